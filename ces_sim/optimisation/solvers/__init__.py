"""From the equations to numbers: dispatches, shadow prices, cuts and best sizes."""
