"""Every day of a run, made on demand from the meters, the tariff and the events."""
