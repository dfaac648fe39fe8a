"""A sweep's answer, its tables, its figures and its report."""
