"""From a scenario's tariff to prices by step, and from flows to bills."""
