"""Three buildings with a given battery, under seeded combinations of options."""

import numpy as np
import pandas as pd

from ces_sim.control.batteries import Batteries
from ces_sim.control.simulate_day import Operator
from ces_sim.optimisation.formulation.block import Position
from ces_sim.simulation.preparation import prepare
from tests.communities import from_meters, meters

BATTERY = {
    "storage.energy_kwh": 80.0,
    "storage.power_kw": 12.0,
    "storage.ownership": {"B1": 0.5, "B2": 0.3, "B3": 0.2},
    "dynamics.enabled": False,
    "planning.for_controller": False,
    "planning.days": 1,
}
OWNED = np.outer([0.5, 0.3, 0.2], [80, 12])
EXACT_TARIFFS = [
    {},
    {"tariff.demand_charge": 0},
    {"tariff.demand_charge": 3, "tariff.demand_period": "month"},
    {"tariff.demand_on_export": True},
]
TARIFFS = [
    *EXACT_TARIFFS,
    {"tariff.sell": -0.03, "tariff.curtailment": False},
    {"tariff.sell": 0.15},
    {
        "tariff.periods": [{"hours": "08:00-16:00", "buy": -0.02}],
        "tariff.sell": -0.03,
        "limits.import_kw": 70,
    },
    {"tariff": {"buy": 0.1, "periods": [{"hours": "08:00-20:00", "buy": 0.3}], "net_metering": True}},
]
CHOICES = [
    [{"storage.day_boundary": boundary} for boundary in ("empty", "cyclic", "carry")],
    [{"operation.forecast": forecast} for forecast in ("learned", "learned", "persistence")],
    [{"operation.controller": name} for name in ("reactive", "reactive", "schedule", "self-consumption")],
    [{}, {"storage.energy_sharing": True}],
    [{}, {"storage.self_discharge": 0.05, "storage.depth_of_discharge": 0.8, "storage.wear_cost": 0.01}],
    [{}, {"limits.charge_kw": 5, "limits.discharge_kw": 4}, {"limits.import_kw": 70}],
    [{}, {"storage.look_ahead_hours": 36}],
]
OWN_METER = {"storage.connection": "own-meter"}
SHARING = [
    {"sharing.regime": "netted", "sharing.fee": 0.03},
    {"sharing.regime": "netted", "sharing.fee": 0.03} | OWN_METER,
    {"sharing.regime": "one-meter"},
    {"sharing.regime": "virtual", "sharing.reward": 0.05} | OWN_METER,
    {"sharing.regime": "virtual", "sharing.reward": 0.05, "sharing.key": {"B1": 0.6, "B2": 0.4}},
    {"sharing.regime": "one-meter"} | OWN_METER,
    {"sharing.regime": "netted", "sharing.fee": 0.03, "storage.grid_charging": False},
]
TIERS = [
    {"tariff.tiers": [{"above": 40, "unit": "kWh daily", "add": 0.1}], "tariff.minimum_per_month": 700},
    {
        "tariff.demand_charge": 2,
        "tariff.demand_period": "month",
        "tariff.demand_tiers": [{"above": 12, "demand_charge": 9}],
        "tariff.ratchet": {"fraction": 0.9},
    },
]
# From these seeds on, meters share, and then the tariff has tiers.
WITH_SHARING, WITH_TIERS = 100, 200


def drawn(seed, tariffs=TARIFFS):
    """The options, and the readings of five days over a month's end."""
    if seed >= WITH_TIERS:
        tariffs = TIERS
    elif seed >= WITH_SHARING:
        plain = [tariff for tariff in tariffs if "tariff" not in tariff]
        tariffs = [plain[seed % len(plain)] | SHARING[seed % len(SHARING)]]
    generator = np.random.default_rng([12, seed])
    options = BATTERY | tariffs[seed % len(tariffs)]
    for choices in CHOICES:
        options = options | choices[generator.integers(len(choices))]
    step = int(generator.choice([240, 240, 240, 30]))
    if step == 30 and seed >= WITH_SHARING:
        # Meters that share are planned for anew at each step, which takes long over two days.
        options["storage.look_ahead_hours"] = 24
    return options, meters(3, 5, seed, step_minutes=step, start="2021-02-26")


def lived(scenario, owned=OWNED, private=False):
    """Every day of the scenario with these batteries, and no settlement."""
    horizon = prepare(scenario)
    days, count = range(len(horizon)), len(horizon.names)
    operator = Operator(horizon, range(count), Batteries(owned, private), days, Position.fresh(count))
    return [operator.simulate(number) for number in days]


def series(days, name):
    return np.hstack([getattr(day.flows, name) for day in days])


def hourly(overrides, generation=None, minutes=60, start="2024-01-01", **loads):
    """A site with a flat price, and a battery of 20 kWh and 10 kW."""
    times = pd.date_range(start, periods=len(next(iter(loads.values()))), freq=f"{minutes}min")
    base = {"tariff": {"buy": 0.2}, "storage.energy_kwh": 20, "storage.power_kw": 10, "planning.days": 1}
    generated = None if generation is None else pd.DataFrame(generation, times, dtype=float)
    return from_meters(pd.DataFrame(loads, times, dtype=float), generated, base | overrides)


EVENING = {"tariff.periods": [{"hours": "16:00-20:00", "buy": 0.5}]}
