"""The sweep folder: its tables, and the statistics in them."""
