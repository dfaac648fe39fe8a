"""Many runs of one scenario: their design, and their execution on local processes or a Dask cluster."""
