"""Readings that were never metered: members with no file, and long gaps."""
