"""Private: files to tidy time series, tariffs to prices, and the days that a run covers."""
