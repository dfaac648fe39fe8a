"""The model of a battery and its buildings: the equations, their data, and what flows cost."""
