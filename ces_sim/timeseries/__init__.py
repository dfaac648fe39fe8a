"""Readings and prices on one time axis, the days cut from them, and typical days."""
