"""Sharing through a run's whole life: regrouping, events, real tariffs, a resume, the audit and a sweep."""

import numpy as np
import pandas as pd
import pytest

import ces_sim
from ces_sim.scenario.coalitions import Settlement
from tests.communities import community
from tests.results.test_folder import Interrupted, assert_same, interrupt_after
from tests.sharing.books import assert_books
from tests.sharing.draws import BATTERY, CHEAP, OWN_METER, REGIMES, drawn, seeds

START = "2021-02-26"
DAILY = {"dynamics.enabled": True, "settlement.period": "day"}
DYNAMICS = [
    {"settlement.rule": "equal"},
    {"dynamics.start": "alone"},
    {"dynamics.start": [["B1", "B2"], ["B3", "B4"]], "dynamics.memory": 2},
    {"settlement.rule": "ownership", "dynamics.consent": "each"},
    {"settlement.rule": "shapley", "ageing.enabled": True},
]
EVENTS = [
    {"leave": ["B2"]},
    {"join": ["B4"], "buy_in": True},
    {"resize": "best"},
    {"resize": {"energy_kwh": 0, "power_kw": 0}},
    {"add_solar": {"building": "B3", "peak_kw": 20}},
    {"set": {"sharing.regime": "none"}},
    {"set": {"sharing.regime": "netted", "sharing.fee": 0.01}},
    {"set": {"sharing.key": {"B3": 0.5, "B4": 0.5}}},
]
MONTHLY = {"tariff.demand_period": "month", "tariff.demand_charge": 2.0}
NONLINEAR = [
    {"tariff.tiers": [{"above": 40, "unit": "kWh daily", "add": 0.1}]},
    {"tariff.net_metering": True, "tariff.sell": None},
    MONTHLY | {"tariff.ratchet": {"fraction": 0.9}, "tariff.minimum_per_month": 700},
]


def eventful(seed):
    generator = np.random.default_rng([seed, 1])
    terms = drawn(seed, lived=True) | CHEAP | DAILY | DYNAMICS[generator.integers(len(DYNAMICS))]
    event = EVENTS[generator.integers(len(EVENTS))]
    if "dynamics.start" not in terms:
        terms |= BATTERY if generator.random() < 0.6 else {}
    elif "join" in event:
        event = EVENTS[0]
    terms["events"] = [event | {"date": "2021-02-28"}]
    has_one_linear_tariff = terms["sharing.regime"] == "one-meter" or "storage.connection" in terms
    if not has_one_linear_tariff and generator.random() < 0.6:
        terms |= NONLINEAR[generator.integers(len(NONLINEAR))]
    return community(4, 5, seed, terms, start=START)


@pytest.mark.parametrize("seed", seeds(0, 3))
def test_the_books_hold_through_regrouping_events_a_resume_and_the_audit(run, seed, tmp_path, monkeypatch):
    scenario = eventful(seed)
    unbroken = run(scenario)
    assert_books(unbroken)
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        interrupt_after(patch, 2 + seed % 3)
        ces_sim.run(scenario, out=tmp_path / "broken")
    assert_same(ces_sim.run(out=tmp_path / "broken", resume=True), unbroken)
    by_cuts = ces_sim.audit(unbroken).dsat
    monkeypatch.setattr("ces_sim.commands.audit.Settlement", lambda: Settlement(method="enumerate"))
    assert by_cuts == pytest.approx(ces_sim.audit(unbroken).dsat, abs=1e-5)


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_a_fee_too_high_to_pay_changes_nothing(run, seed):
    terms = {
        key: value for key, value in drawn(2 * seed, lived=True).items() if not key.startswith("sharing.")
    }
    terms |= CHEAP | (NONLINEAR[seed // 3 % 3] if seed % 3 == 2 else {})
    plain, dear = (
        run(community(3, 3, seed, terms | sharing, start=START))
        for sharing in ({}, {"sharing.regime": "netted", "sharing.fee": 0.9})
    )
    for table in ("dispatch", "bills", "shares", "settlements", "days"):
        pd.testing.assert_frame_equal(getattr(plain, table), getattr(dear, table))
    assert plain.summary["outcomes"] == dear.summary["outcomes"]


@pytest.mark.parametrize("seed", seeds(2, 6))
def test_what_sharing_alone_saves_is_the_saving_of_a_run_with_no_battery(run, seed):
    terms = drawn(seed, lived=True) | {"dynamics.enabled": False}
    with_battery, without = (
        run(community(3, 3, seed, terms | size, start="2021-02-27")).summary["outcomes"]
        for size in (BATTERY, dict.fromkeys(BATTERY, 0.0))
    )
    assert with_battery["sharing_saving"] == pytest.approx(without["saving"], abs=0.02)
    assert without["battery_saving"] == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_a_sweep_over_regimes_equals_its_runs(run, tmp_path):
    scenario = community(3, 2, 0, BATTERY | {"sharing.fee": 0.03, "sharing.reward": 0.02})
    regimes = ["none", "netted", "virtual", "one-meter"]
    table = ces_sim.sweep(
        scenario, vary={"sharing.regime": regimes}, out=tmp_path / "sweep", workers=1
    ).results
    for regime, row in zip(regimes, table.itertuples(), strict=True):
        outcomes = run(scenario, {"sharing.regime": regime}).summary["outcomes"]
        assert (row.sharing_saving, row.battery_saving) == pytest.approx(
            (outcomes["sharing_saving"], outcomes["battery_saving"])
        )
        assert (row.sharing_saving > 0) == (regime != "none")


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2, 4)])
def test_replaying_a_controllers_flows_gives_its_bills(run, seed, tmp_path):
    terms = REGIMES[seed] | OWN_METER | BATTERY | MONTHLY | {"storage.day_boundary": "carry"}
    scenario = community(3, 3, seed, terms | {"operation.forecast": "noisy"}, start="2021-02-27")
    controlled = run(scenario, {"dynamics.enabled": False})
    kw = controlled.dispatch.groupby("time")[["charge_kw", "discharge_kw"]].sum()
    assert kw.max().min() > 1
    kw.to_csv(tmp_path / "battery.csv")
    readings = {"file": tmp_path / "battery.csv", "stamps": "start"}
    replayed = run(scenario, {"dynamics.enabled": False, "operation.readings": readings})
    for bill in ("bill", "battery_bill"):
        assert replayed.bills[bill].to_numpy() == pytest.approx(controlled.bills[bill].to_numpy())
