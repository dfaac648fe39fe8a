"""Benders decomposition: cuts from each block, lower bounds for coalitions, and the best size."""
