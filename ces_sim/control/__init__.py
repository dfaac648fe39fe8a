"""Private: battery operation. Forecasts, controllers, the physics of a day, closed-loop sizing and ageing."""
