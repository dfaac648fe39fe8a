"""Private: the parts of a tariff, each laid on the meters' time axis."""
