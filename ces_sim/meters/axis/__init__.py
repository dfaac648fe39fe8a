"""The time axis that all the buildings share, and what was read, laid on it."""
