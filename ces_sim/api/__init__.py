"""Private: the Python verbs and their results. `ces_sim` exports the public names."""
