"""Private: each verb from end to end, and sweeps of runs."""
