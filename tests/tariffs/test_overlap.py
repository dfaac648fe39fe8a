"""A meter that imports and exports within one step is billed for both."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ces_sim
from ces_sim.horizon.dataset import billed_flows
from ces_sim.horizon.horizon import Horizon
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.formulation.block import hindsight_block
from tests.tariffs.samples import lay, lived_with_no_battery, meters, saved, scenario, total

HOURS, STEPS = 4, 6
PLAIN = {"buy": 0.4, "sell": 0.05, "demand_period": "month"}
EVENING = np.arange(STEPS) >= 4


def readings(days, seed=0):
    """Import and export, by day and step. The highest import comes with much export."""
    imported, exported = np.random.default_rng(seed).uniform(0, 2, (2, days, STEPS))
    imported[1, 4], exported[1, 4] = 6, 5.5
    return imported, exported


def axis_of(imported, exported, start="2021-04-01", names="A"):
    """The first building has these readings. Any other draws 1 kW."""
    load, generation = np.ones((len(names), imported.size)), np.zeros((len(names), imported.size))
    load[0], generation[0] = imported.ravel(), exported.ravel()
    days, overlap = len(imported), np.minimum(load, generation)
    return meters(start, days, 60 * HOURS, names, load=load, generation=generation, overlap=overlap)


def energy(i, e):
    return HOURS * (0.4 * i.sum() - 0.05 * e.sum())


TARIFFS = {
    "plain": ({}, energy),
    "daily peak": (
        {"demand_charge": 2, "demand_period": "day"},
        lambda i, e: energy(i, e) + 2 * i.max(axis=1).sum(),
    ),
    "monthly peak": ({"demand_charge": 9}, lambda i, e: energy(i, e) + 9 * i.max() * len(i) / 30),
    "evening peak": (
        {"periods": [{"hours": "16-24", "demand_charge": 9}]},
        lambda i, e: energy(i, e) + 9 * i[:, EVENING].max() * len(i) / 30,
    ),
    "tiers": (
        {"tiers": [{"above": 10, "unit": "kWh daily", "add": 0.2}]},
        lambda i, e: energy(i, e) + 0.2 * (HOURS * i.sum() - 10 * len(i)),
    ),
    "demand tiers": (
        {"demand_tiers": [{"above": 3, "demand_charge": 9}]},
        lambda i, e: energy(i, e) + 9 * (i.max() - 3) * len(i) / 30,
    ),
    "minimum": ({"minimum_per_day": 50}, lambda i, e: 50 * len(i)),
    "net metering": (
        {"net_metering": True, "sell": None},
        lambda i, e: 0.4 * HOURS * max(i.sum() - e.sum(), 0),
    ),
}


@pytest.mark.parametrize("name", TARIFFS)
def test_the_bill_with_no_battery_is_the_meters_in_a_check_a_run_a_game_and_a_plan(name):
    (terms, bill), (imported, exported) = TARIFFS[name], readings(4)
    policy = {"carbon_price": 100, "carbon_intensity": 0.5}
    expected = bill(imported, exported) + 0.05 * HOURS * imported.sum()
    axis = axis_of(imported, exported)
    assert total(PLAIN | terms, axis, policy=policy) == pytest.approx(expected)
    horizon = Horizon(scenario(PLAIN | terms, policy=policy), axis_of(imported, exported, names="AB"))
    assert lived_with_no_battery(horizon, [0, 1])[0] == pytest.approx(expected)
    for days in (horizon.days(range(4), [0]), [day.of([0]) for day in horizon.planning_days()]):
        assert Subproblem(hindsight_block(days)).bills(1, np.zeros(2)) == pytest.approx(expected)


@pytest.mark.parametrize("regime", ["netted", "virtual", "one-meter"])
def test_the_overlap_costs_the_same_under_every_regime_and_nobody_takes_it(regime):
    imported, exported = readings(3)
    both, net = np.minimum(imported, exported), imported - exported
    terms = scenario(PLAIN | {"demand_charge": 9}, sharing={"regime": regime, "reward": 0.1})
    metered, netted = (
        lived_with_no_battery(Horizon(terms, axis_of(*kw, names="AB")), [0, 1])
        for kw in ((imported, exported), (imported - both, exported - both))
    )
    assert metered - netted == pytest.approx([energy(both, both) + 0.9 * (imported.max() - net.max()), 0])


def test_the_overlap_changes_no_size_and_no_saving(tmp_path):
    times = pd.date_range("2021-04-01", periods=3 * STEPS, freq=f"{HOURS}h", name="time")
    files, extra = {}, {}
    for seed, name in enumerate("AB"):
        imported, exported = readings(3, seed)
        files[name] = tmp_path / f"{name}.csv"
        pd.DataFrame({"Import (kW)": imported.ravel(), "Export (kW)": exported.ravel()}, times).to_csv(
            files[name]
        )
        both = np.minimum(imported, exported)
        extra[name] = energy(both, both) + 0.9 * (imported.max() - (imported - exported).max())
    site = {
        "data": {"load": files, "stamps": "start", "wind": True},
        "tariff": PLAIN | {"demand_charge": 9},
        "storage": {"energy_cost": 150, "power_cost": 150},
    }
    metered, netted = (
        ces_sim.run(site, {"data.net_within_steps": nets}, out=tmp_path / str(nets)) for nets in (False, True)
    )
    assert metered.summary["outcomes"]["saving"] == pytest.approx(netted.summary["outcomes"]["saving"])
    assert metered.summary["outcomes"]["saving"] > 1
    for name in "AB":
        costs = [run.summary["buildings"][name]["share"] for run in (metered, netted)]
        assert costs[0] - costs[1] == pytest.approx(extra[name], abs=0.011)
    audits = [ces_sim.audit(tmp_path / str(nets)).to_dict()["dsat"] for nets in (False, True)]
    assert audits[0] == pytest.approx(audits[1], abs=0.011)


def test_a_month_has_the_peak_of_the_days_that_are_lived_in_it():
    imported, exported = readings(6)
    terms = scenario(PLAIN | {"demand_charge": 9}, simulation={"start": dt.date(2021, 4, 3), "days": 3})
    lived = lived_with_no_battery(Horizon(terms, axis_of(imported, exported)), [0])
    assert lived == pytest.approx([TARIFFS["monthly peak"][1](imported[2:5], exported[2:5])])


@pytest.mark.parametrize(
    ("rule", "bill"),
    [
        ("Net Billing Instantaneous", 24 * (0.2 * 3 - 0.05)),
        ("Net Billing Hourly", 24 * 0.2 * 2),
        ("Buy All Sell All", 24 * (0.2 * 3 - 0.05)),
    ],
)
def test_a_records_rule_says_what_is_netted(tmp_path, rule, bill):
    content = {"energyratestructure": [[{"rate": 0.2, "sell": 0.05}]], "dgrules": rule}
    axis = meters(days=1, load=3, generation=1, overlap=np.ones((1, 24)))
    tariff = {"urdb": saved(tmp_path, content)}
    imported, exported = billed_flows(axis, lay(tariff, axis))
    assert [total(tariff, axis), 0.2 * imported.sum() - 0.05 * exported.sum()] == pytest.approx([bill] * 2)


def test_where_all_generation_is_sold_a_battery_stores_none(tmp_path):
    content = {"energyratestructure": [[{"rate": 0.2, "sell": 0.05}]], "dgrules": "Buy All Sell All"}
    times = pd.date_range("2021-04-01", periods=2 * STEPS, freq=f"{HOURS}h", name="time")
    load, generation = (pd.DataFrame({"A": kw}, times) for kw in (1.0, [0, 0, 4, 4, 0, 0] * 2))
    run = ces_sim.run(
        {
            "data": {"load": load, "generation": generation, "unit": "kW", "stamps": "start"},
            "tariff": {"urdb": saved(tmp_path, content)},
            "storage": {"energy_cost": 1, "power_cost": 1},
        },
        out=tmp_path / "run",
    )
    assert run.summary["buildings"]["A"]["no_storage_cost"] == pytest.approx(0.2 * 48 - 0.05 * 64)
    assert run.summary["outcomes"]["saving"] == pytest.approx(0, abs=1e-9)
    flows = run.dispatch[["generation_kw", "import_kw", "export_kw"]].sum() * HOURS
    assert flows.tolist() == pytest.approx([64, 48, 64])
