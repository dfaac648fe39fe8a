"""Private: what the user writes. Schema, overrides and the bundled scenarios."""
