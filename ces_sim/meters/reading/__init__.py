"""Meter files to readings on one time axis: file, cells, recipe, series, checks."""
