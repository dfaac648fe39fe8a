"""Private: terminal tables, figures, the report, statements and the dashboard."""
