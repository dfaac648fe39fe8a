"""Infer the recipe keys that a file proves, and ask about the rest. Start at `signs`."""
