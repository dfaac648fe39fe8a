"""From meter files to every building's load and generation on one time axis."""
