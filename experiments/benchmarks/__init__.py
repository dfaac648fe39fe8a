"""Speed and memory, as ratios within one run. See `python -m experiments.benchmarks --help`."""
