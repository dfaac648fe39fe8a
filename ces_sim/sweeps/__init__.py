"""Many runs of one scenario, on local processes or a Dask cluster.

`command.sweep` tells the story. `design` lists the runs, `jobs` checks them and packs a `payload` for each,
and `scheduling` hands them to an `executor`, whose workers call `tasks`. `break_even` adds rounds of runs.
"""
