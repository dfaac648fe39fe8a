"""A community small enough to sweep in a moment."""

import numpy as np
import pandas as pd

from ces_sim.results.sweep.reading import SWEEP_TABLES

SCENARIO = """
currency = "EUR"

[data]
load = "load.csv"
generation = "generation.csv"
unit = "kW"

[tariff]
buy = 0.1
periods = [{ hours = "16:00-22:00", buy = 0.5 }]
sell = 0.02

[storage]
energy_cost = 150
power_cost = 450
day_boundary = "empty"

[settlement]
period = "week"
"""
TIMES = pd.date_range("2024-06-01", periods=4 * 24, freq="h", name="time")
SMALL = {"data.end": "2024-06-02", "data.step_minutes": 240, "planning.days": 1, "planning.refine": "false"}
GRID = (
    *("--vary", "policy.grant=0,0.2", "--vary", "limits.import_kw=100,0.1"),
    *("--vary", "simulation.seed=1,2", "--set", "operation.forecast=noisy"),
    *("--set", 'tariff.buy={file="prices.csv"}'),
)


def write_site(folder):
    """Three buildings for four days, and a price series. Returns the scenario file."""
    folder.mkdir(parents=True, exist_ok=True)
    generator, names = np.random.default_rng(1), ["Mill", "School", "Shop"]
    sun = np.clip(np.sin((TIMES.hour.to_numpy() - 6) * np.pi / 12), 0, None)
    load = pd.DataFrame(generator.uniform(2, 10, (len(TIMES), 3)), TIMES, names)
    generation = pd.DataFrame(sun[:, None] * [20, 4, 12], TIMES, names)
    load.round(2).to_csv(folder / "load.csv")
    generation.round(2).to_csv(folder / "generation.csv")
    prices = pd.DataFrame({"price per kWh": np.where(TIMES.hour < 12, 0.12, 0.3)}, TIMES)
    prices.to_csv(folder / "prices.csv")
    (folder / "site.toml").write_text(SCENARIO)
    return folder / "site.toml"


def tables(folder):
    return {name: (folder / f"{name}.csv").read_text() for name in SWEEP_TABLES}
