"""Sizing for the controller and the real bills, and planning on another span than the run's."""

import numpy as np
import pytest

import ces_sim
from ces_sim.simulation.plans import plan_start
from ces_sim.simulation.preparation import prepare
from tests.communities import community, from_meters, meters
from tests.control.sites import hourly, lived

CHEAP = {"storage.energy_cost": 120, "storage.power_cost": 100, "operation.forecast": "learned"}


def first_size(scenario):
    planned = plan_start(prepare(scenario)).communities[0]
    return np.array([planned["energy_kwh"], planned["power_kw"]])


# Of 50 days only a sample is rehearsed. With so long a past `reactive` is as good as sized by hindsight here.
@pytest.mark.parametrize(
    ("days", "controller"), [(12, "reactive"), pytest.param(50, "schedule", marks=pytest.mark.slow)]
)
def test_the_controllers_size_is_smaller_than_hindsights_and_costs_less(days, controller):
    terms = CHEAP | {"planning.days": "all", "operation.controller": controller}
    scenario = community(2, days, overrides=terms)
    hindsight = first_size(ces_sim.load_scenario(scenario, {"planning.for_controller": False}))
    suited = first_size(scenario)

    def cost(size):
        bills = sum(day.bills.total.sum() for day in lived(scenario, np.tile(size / 2, (2, 1))))
        return bills + size @ [120, 100] * 0.06 / (1 - 1.06**-10) / 365 * days

    assert (suited <= hindsight).all() and suited.all()
    assert cost(suited) < cost(hindsight)


def test_no_battery_is_bought_for_a_controller_that_would_not_use_it():
    terms = {
        "tariff.periods": [{"hours": "16:00-20:00", "buy": 0.9}],
        "storage.energy_kwh": None,
        "storage.power_kw": None,
    }
    scenario = hourly(terms, minutes=240, A=np.full(12, 3))
    assert first_size(scenario).all()
    assert not first_size(ces_sim.load_scenario(scenario, {"operation.controller": "self-consumption"})).any()


def test_readings_after_the_planning_span_do_not_change_the_plan(run):
    load, generation = meters(2, 6)
    spans = CHEAP | {"planning.end": "2021-03-04", "simulation.start": "2021-03-05", "simulation.days": 2}
    first = run(from_meters(load, generation, spans)).summary
    load.loc["2021-03-05":] *= 3
    assert first_size(from_meters(load, generation, spans))[0] == first["plan"]["energy_kwh"] > 0
    assert first["operation"]["out_of_sample"]
    assert not prepare(from_meters(load, generation, spans | {"planning.end": "2021-03-05"})).is_out_of_sample
    with pytest.raises(ces_sim.InputError, match="no whole day"):
        prepare(from_meters(load, generation, {"planning.start": "2022-01-01"}))


MONTHLY = {"tariff.demand_charge": 0.6, "tariff.demand_period": "month"}
OPTIONS = [
    [{"storage.day_boundary": boundary} for boundary in ("carry", "carry", "cyclic", "empty")],
    [{"planning.days": 1}, {"planning.days": 2, "planning.refine": True}, {"planning.days": "all"}],
    [{}, {"storage.fixed_cost": 300}, {"storage.energy_sharing": True}, {"storage.look_ahead_hours": 24}],
    [
        {},
        MONTHLY,
        MONTHLY | {"tariff.ratchet": {"fraction": 0.9}},
        {"tariff.tiers": [{"above": 60, "unit": "kWh daily", "add": 0.3}]},
        {"tariff.minimum_per_month": 600},
        {"tariff.net_metering": True, "tariff.sell": 0},
        {"tariff.sell": -0.05, "tariff.curtailment": False, "limits.import_kw": 60},
        {"tariff.sell": 0.13, "limits.import_kw": 60, "limits.export_kw": 100},
        {"sharing.regime": "netted", "sharing.key": {"B1": 0.1, "B2": 0.9}},
    ],
]


def drawn_site(seed):
    """Batteries are dear enough that many only just pay, or only seem to."""
    rng = np.random.default_rng(seed)
    terms = {key: value for each in OPTIONS for key, value in each[rng.integers(len(each))].items()}
    terms |= {"storage.energy_cost": rng.uniform(100, 450), "dynamics.enabled": False}
    return community(2, 4, seed, terms, start="2021-03-30")


@pytest.mark.parametrize(
    "seed", [1, 4, 12, 19, 20, 24, 29, *(pytest.param(n, marks=pytest.mark.slow) for n in range(40, 45))]
)
def test_with_foresight_a_planned_battery_never_loses_on_its_planning_days(run, seed):
    summary = run(drawn_site(seed)).summary
    assert summary["outcomes"]["battery_saving"] >= -1e-6
    for building in summary["buildings"].values():
        assert building["own_battery_cost"] <= building["no_storage_cost"] + 1e-6


def test_no_battery_is_bought_for_a_dear_hour_that_it_could_not_be_charged_for(run):
    """A cyclic plan fills it on the last evening for the first morning, but a run starts empty."""
    terms = {"tariff.periods": [{"hours": "00:00-04:00", "buy": 0.9}], "storage.day_boundary": "carry"}
    site = hourly(
        terms | {"storage.energy_kwh": None, "storage.power_kw": None}, minutes=240, A=np.full(6, 3)
    )
    assert first_size(ces_sim.load_scenario(site, {"storage.day_boundary": "cyclic"})).all()
    assert not first_size(site).any()
    assert ces_sim.allocate(site).energy_kwh == 0
