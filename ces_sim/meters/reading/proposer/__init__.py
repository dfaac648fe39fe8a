"""Fills the keys of a recipe that the file proves, and asks about the rest. `signs` is the way in."""
