"""Results in words and pictures: terminal tables, pages, statements and the dashboard."""
