"""Files as people save them, to readings on one time axis."""
