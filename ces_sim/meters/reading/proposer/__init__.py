"""Infer the recipe keys that a file determines, and ask about the rest. `signs` lists the rules."""
