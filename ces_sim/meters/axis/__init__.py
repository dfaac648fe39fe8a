"""The time axis that all the buildings share, and the resampling of each series to it."""
