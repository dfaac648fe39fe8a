"""Homes so simple that every figure can be worked out by hand."""

import pandas as pd

from ces_sim import load_scenario
from ces_sim.commands.run import RunOptions, summary_of_run
from ces_sim.meters.participants import meters_of

# Each kWh of a lossless battery earns 0.25 a day, up to the 12 kWh that a load of 1 kW takes after noon.
TERMS = {
    "tariff": {"buy": 0.1, "periods": [{"hours": "12:00-24:00", "buy": 0.35}]},
    "planning": {"days": 1, "refine": False},
    "storage": {
        "day_boundary": "empty",
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
        "interest_rate": 0,
        "energy_cost": 100,
        "power_cost": 0.01,
    },
    "dynamics": {"enabled": False},
}
GIVEN = {"storage.energy_kwh": 10.0, "storage.power_kw": 5.0, "storage.power_cost": 0}


def homes(overrides, kw=None, start="2025-01-01"):
    """Steady loads on one day, which a run repeats."""
    load = pd.DataFrame(kw or {"A": 1.0}, pd.date_range(start, periods=2, freq="12h"))
    data = {"load": load, "unit": "kW", "stamps": "start", "step_minutes": 720}
    return load_scenario({"data": data} | TERMS, overrides)


def summary_of(*arguments, **options):
    scenario = homes(*arguments, **options)
    return summary_of_run(scenario, RunOptions(), meters_of(scenario))


def happenings(summary):
    """What befell the batteries: each time the date, the kind and the kWh after it."""
    kinds = ("purchase", "replacement", "retirement", "resize")
    return [
        (e["date"], e["kind"], round(e["energy_kwh"], 6)) for e in summary["events"] if e["kind"] in kinds
    ]
