"""Each member's statements, as a page and as spreadsheets."""
