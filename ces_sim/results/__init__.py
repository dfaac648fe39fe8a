"""Private: the run folder. Write, read and resume."""
