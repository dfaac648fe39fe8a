"""Experiments that test the paper. Run one from the checkout: `python -m experiments.NAME --help`."""
