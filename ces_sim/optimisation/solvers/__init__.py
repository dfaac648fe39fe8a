"""Solvers for one block's LP: the simplex method, an interior-point method, and closed forms."""
