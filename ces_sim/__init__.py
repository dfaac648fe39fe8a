"""Size a shared battery, split its cost, and see whether the group holds together."""
