"""Private: running batteries through real days. Forecasts, controllers, living a day, and ageing."""
