"""Small seeded communities, and a second opinion on their costs."""

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from ces_sim import load_scenario
from ces_sim.commands.allocate import planner_of

TARIFF = {
    "buy": 0.12,
    "periods": [{"hours": "08:00-20:00", "buy": 0.22}],
    "sell": 0.02,
    "demand_charge": 0.15,
    "demand_period": "day",
}
BATTERY = {"energy_cost": 150.0, "power_cost": 450.0, "day_boundary": "empty"}


def meters(buildings=4, days=2, seed=0, step_minutes=240, start="2021-03-01"):
    """Loads that peak at different hours, with sun for some buildings and wind for others."""
    generator = np.random.default_rng(seed)
    times = pd.date_range(start, periods=days * 1440 // step_minutes, freq=f"{step_minutes}min", name="time")
    hour = (times.hour + times.minute / 60 + step_minutes / 120).to_numpy()[:, None]
    shape = (len(times), buildings)
    scale = generator.uniform(5, 20, buildings)
    rhythm = 1 + 0.6 * np.cos((hour - generator.uniform(0, 24, buildings)) * np.pi / 12)
    load = scale * rhythm * generator.uniform(0.6, 1.4, shape)
    sun = np.maximum(np.cos((hour - 12) * np.pi / 12), 0) * generator.uniform(0.5, 4, shape)
    wind = generator.exponential(0.8, shape)
    generation = scale * np.where(np.arange(buildings) % 2, wind, sun)
    names = [f"B{i + 1}" for i in range(buildings)]
    return pd.DataFrame(load.round(2), times, names), pd.DataFrame(generation.round(2), times, names)


def from_meters(load, generation, overrides=None):
    table = {
        "data": {"load": load, "generation": generation, "unit": "kW", "wind": True, "stamps": "start"},
        "tariff": TARIFF,
        "storage": BATTERY,
        "planning": {"days": 3, "refine": False},
    }
    return load_scenario(table, overrides)


def community(buildings=4, days=2, seed=0, overrides=None, **options):
    return from_meters(*meters(buildings, days, seed, **options), overrides)


def planner(*arguments, **options):
    return planner_of(community(*arguments, **options))[0]


def write_community(folder, buildings=3, days=2, seed=0, extra=""):
    """The same as files, for the command line."""
    for name, table in zip(("load", "generation"), meters(buildings, days, seed), strict=True):
        table.to_csv(folder / f"{name}.csv")
    path = folder / "site.toml"
    path.write_text(
        'currency = "EUR"\n'
        'storage.energy_cost = 150\nstorage.power_cost = 450\nstorage.day_boundary = "empty"\n'
        '[data]\nload = "load.csv"\ngeneration = "generation.csv"\n'
        'unit = "kW"\nwind = true\n'
        '[tariff]\nbuy = 0.12\nperiods = [{ hours = "08:00-20:00", buy = 0.22 }]\ndemand_charge = 0.15\n'
        'demand_period = "day"\n'
        f"[planning]\ndays = 3\nrefine = false\n{extra}"
    )
    return path


def plain_cost(load, generation, size=None):
    """Least bills of these buildings under TARIFF and BATTERY, over all the days.

    It shares no code with the package. Without `size` the battery is sized too, and its capital added.
    """
    hours = (load.index[1] - load.index[0]).seconds / 3600
    steps, count = round(24 / hours), load.shape[1]
    days = len(load) // steps
    buy = np.where((load.index.hour >= 8) & (load.index.hour < 20), 0.22, 0.12)
    columns = np.arange(6 * load.size).reshape(6, len(load), count)
    imported, exported, curtailed, charge, discharge, stored = columns
    peak = columns.size + np.arange(days * count).reshape(days, count)
    energy, power = peak.max() + 1, peak.max() + 2
    cost, bounds = np.zeros(power + 1), [(0, None)] * (power + 1)
    cost[imported], cost[exported], cost[peak] = hours * buy[:, None], -hours * 0.02, 0.15
    if size is None:
        cost[[energy, power]] = np.array([150, 450]) * 0.06 / (1 - 1.06**-10) / 365 * days
    else:
        bounds[energy], bounds[power] = (size[0], size[0]), (size[1], size[1])

    def row(*terms):
        values = np.zeros(len(cost))
        for column, coefficient in terms:
            values[column] = coefficient
        return values

    equal, sides, at_most = [], [], []
    for t, b in np.ndindex(load.shape):
        bounds[curtailed[t, b]] = (0, generation.iat[t, b])
        equal.append(row(*zip(columns[:5, t, b], [1, -1, -1, -1, 1], strict=True)))
        before = [(stored[t - 1, b], -1)] if t % steps else []
        equal.append(
            row((stored[t, b], 1), (charge[t, b], -0.9 * hours), (discharge[t, b], hours / 0.9), *before)
        )
        sides += [load.iat[t, b] - generation.iat[t, b], 0]
        at_most.append(row((imported[t, b], 1), (peak[t // steps, b], -1)))
    for t in range(len(load)):
        at_most += [
            row((use[t], 1), (most, -1))
            for use, most in [(stored, energy), (charge, power), (discharge, power)]
        ]
    return linprog(cost, at_most, np.zeros(len(at_most)), equal, sides, bounds).fun
