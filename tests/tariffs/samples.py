"""Small meters, tariffs and rate records for the tests of this folder."""

import json

import numpy as np
import pandas as pd

from ces_sim.optimisation.baseline import idle_flows, no_storage_bills
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.shared_bills import bill_day
from ces_sim.scenario.loading import load_scenario
from ces_sim.tariffs.prices import build_prices
from ces_sim.timeseries.series import Meters


def meters(start="2024-01-01", days=7, step=60, names=("A",), zone=None, load=1.0, generation=0.0, **more):
    """2024 starts on a Monday."""
    stamps = pd.date_range(start, periods=days * 1440 // step, freq=f"{step}min", tz=zone)
    shape = (len(names), len(stamps))
    return Meters(tuple(names), stamps, step, np.zeros(shape) + load, np.zeros(shape) + generation, **more)


def scenario(tariff, **sections):
    return load_scenario({"data": {"load": "unread.csv"}, "tariff": tariff, **sections})


def bills(tariff, axis, **sections):
    loaded = scenario(tariff, **sections)
    return no_storage_bills(loaded, axis, build_prices(loaded.tariff, axis))


def total(tariff, axis, **sections):
    return bills(tariff, axis, **sections)["total"].sum()


def lived_with_no_battery(horizon, members):
    position, cost = Position.fresh(len(members)), 0
    for day in horizon.days(range(len(horizon)), members):
        bills, _, position = bill_day(day, idle_flows(day, position), position, shared=False)
        cost += bills.total
    return cost


def lay(tariff, axis=None):
    return build_prices(scenario(tariff).tariff, axis or meters())


def schedule(period=lambda month, hour: 0):
    return [[period(month, hour) for hour in range(24)] for month in range(12)]


def record(**fields):
    """0.10 at night and at weekends, and 0.32 on weekdays from 08:00 to 20:00."""
    return {
        "name": "Day and night",
        "energyratestructure": [[{"rate": 0.1, "unit": "kWh"}], [{"rate": 0.3, "adj": 0.02}]],
        "energyweekdayschedule": schedule(lambda month, hour: int(8 <= hour < 20)),
        "energyweekendschedule": schedule(),
    } | fields


def saved(folder, content, encoding="utf-8"):
    path = folder / "rate.json"
    path.write_text(json.dumps(content), encoding=encoding)
    return path
