"""A run's answer, and its report."""
