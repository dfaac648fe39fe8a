"""The scenario file: its schema, loading and overrides, and the bundled scenarios."""
