"""A monthly peak is paid once, whatever the period, the span and the events."""

import numpy as np
import pandas as pd
import pytest

import ces_sim
from tests.communities import community, from_meters
from tests.results.test_folder import Interrupted, assert_same, interrupt_after

MONTHLY = {"tariff.demand_period": "month", "tariff.demand_charge": 6}
GIVEN = {
    "storage.energy_kwh": 60.0,
    "storage.power_kw": 8.0,
    "storage.ownership": {"B1": 0.5, "B2": 0.3, "B3": 0.2},
}
NO_BATTERY = {"storage.energy_kwh": 0, "storage.power_kw": 0}
EVENING = {"hours": "12:00-24:00", "demand_charge": 10, "demand_period": "month"}
MORNING = {"hours": "00:00-12:00", "demand_charge": 3, "demand_period": "month"}
CHOICES = {
    "storage.day_boundary": ["empty", "cyclic", "carry"],
    "storage.energy_sharing": [False, True],
    "settlement.rule": ["nucleolus", "shapley", "proportional", "dual-price", "ownership", "equal"],
    "settlement.outside_option": ["take-share", "take-share", "rebuild"],
    "operation.forecast": ["perfect", "persistence", "noisy"],
    "operation.monthly_peak": ["full", "spread"],
    "ageing": [{}, {"enabled": True, "cycle_life": 3}],
    "events": [
        [],
        [{"date": "2021-03-30", "set": {"tariff.demand_charge": 9}}],
        [{"date": "2021-03-30", "leave": ["B2"]}],
        [{"date": "2021-03-29", "resize": {"energy_kwh": 30, "power_kw": 5}}],
    ],
}


def drawn(seed, overrides):
    """Three buildings from Saturday 27 March to 2 April, under a seeded combination of options."""
    generator = np.random.default_rng(seed)
    options = {key: values[generator.integers(len(values))] for key, values in CHOICES.items()}
    return community(3, 7, seed, MONTHLY | GIVEN | options | overrides, start="2021-03-27")


def seeds(quick, every):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, every))]


def half_days(start, days, overrides, **kw):
    """Loads that are the same each morning and each evening, or given by half day."""
    times = pd.date_range(start, periods=2 * days, freq="12h")
    load = pd.DataFrame(
        {name: np.resize(values, len(times)) for name, values in kw.items()}, times, dtype=float
    )
    return from_meters(load, None, {"data.step_minutes": 720, "tariff": {"buy": 0.1}} | overrides)


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_a_months_shares_are_the_same_whatever_the_period(run, seed):
    scenario = drawn(seed, {"dynamics.enabled": False})
    once, *others = (run(scenario, {"settlement.period": period}) for period in ("month", "week", "day"))

    def by_month(result):
        money = [
            "share",
            "bill",
            "payment",
            "operating_gap",
            "outside_cost",
            "no_storage_cost",
            "own_battery_cost",
        ]
        return result.shares.groupby([result.shares["start"].dt.month, "building"])[money].sum().to_numpy()

    for often in others:
        assert by_month(often) == pytest.approx(by_month(once), abs=1e-6)
        last = often.settlements.groupby(["since", "community"])["dsat"].last()
        assert last.tolist() == pytest.approx(once.settlements["dsat"].tolist(), abs=1e-6)
        assert (often.settlements["start"].dt.month == often.settlements["end"].dt.month).all()


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_money_adds_up_through_regrouping_and_a_resume_in_mid_month(run, seed, tmp_path, monkeypatch):
    dynamics = {"dynamics.memory": 1 + seed % 3, "dynamics.patience": 1 + seed // 3 % 2}
    scenario = drawn(100 + seed, {"settlement.period": "day", "settlement.rule": "equal"} | dynamics)
    unbroken = run(scenario)
    settlements, shares = unbroken.settlements, unbroken.shares.groupby("settlement")
    assert shares["share"].sum().tolist() == pytest.approx(settlements["total_cost"].tolist())
    assert unbroken.bills[["bill", "wear", "capital"]].sum().sum() == pytest.approx(
        settlements["total_cost"].sum()
    )
    assert not unbroken.ledger.groupby(["date", "kind"])["cents"].sum().any()
    assert unbroken.summary["dsat_check"]["holds"]
    for periods in (2, 2, 2):
        with monkeypatch.context() as patch, pytest.raises(Interrupted):
            interrupt_after(patch, periods)
            ces_sim.run(scenario, out=tmp_path / "broken", resume=True)
    assert_same(ces_sim.run(out=tmp_path / "broken", resume=True), unbroken)


@pytest.mark.parametrize("period", ["week", "month"])
def test_one_saving_on_the_peak_is_sold_once(run, period):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "energy_cost": 0, "power_cost": 0}
    storage = lossless | {"energy_kwh": 48, "power_kw": 4, "ownership": {"Peaky": 0.5, "Flat": 0.5}}
    terms = MONTHLY | {"storage": storage, "settlement.period": period, "limits.import_kw": 50}
    shares = run(half_days("2021-02-01", 28, terms, Peaky=[0, 20], Flat=[5, 5])).buildings["share"]
    # Its own half takes 2 kW off Peaky's peak, and Flat's half 2 kW more. They split that gain of 12.
    assert shares.tolist() == pytest.approx([28 * 24 + 6 * 18 - 6, 28 * 12 + 6 * 5 - 6])


def test_communities_whose_months_began_apart_merge_for_a_real_gain_only(run):
    def favours_the_first(problem):
        shares = np.array([problem.cost([name]) for name in problem.names])
        shares[0] += problem.total_cost - shares.sum()
        return shares + np.array([-1, 1]) * (problem.names == ("B", "C")) if len(shares) == 2 else shares

    terms = MONTHLY | NO_BATTERY | {"settlement.period": "day", "dynamics.start": [["A"], ["B", "C"]]}
    result = run(half_days("2021-03-01", 4, terms, A=[5, 9], B=[7, 1], C=[2, 3]), rule=favours_the_first)
    last = result.settlements[result.settlements["end"] == "2021-03-04"]
    assert last["since"].dt.day.tolist() == [1, 2, 2]
    assert result.events["kind"].tolist() == ["breakaway"]


def test_a_part_month_bears_its_part_in_runs_planning_and_check(run):
    scenario = half_days("2021-06-03", 14, MONTHLY | NO_BATTERY, A=[4, 10])
    energy, demand = 14 * 12 * 14 * 0.1, 6 * 10 * 14 / 30
    assert run(scenario).summary["total_cost"] == pytest.approx(energy + demand)
    assert run(scenario, {"simulation.days": 7}).summary["total_cost"] == pytest.approx((energy + demand) / 2)
    assert ces_sim.check(scenario).buildings["no_storage_cost"].sum() == pytest.approx(energy + demand)
    for days in ("all", 3):
        planned = ces_sim.allocate(scenario, {"planning.days": days}).buildings["no_storage_cost"]
        assert planned.sum() == pytest.approx((energy + demand) / 14)


@pytest.mark.slow
def test_a_year_from_mid_month_bears_twelve_charges_and_audits_as_it_was_billed(run):
    terms = MONTHLY | NO_BATTERY | {"settlement.period": "week", "storage.energy_cost": 1e5}
    result = run(half_days("2021-06-03", 400, terms, A=[4, 10]))
    assert result.bills["demand_charge"].sum() == pytest.approx(60 * (28 / 30 + 12 + 7 / 31))
    assert ces_sim.audit(result).years["sizing_regret"].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert run(result.scenario, {"simulation.years": 1}).bills["demand_charge"].sum() == pytest.approx(
        12 * 60
    )


@pytest.mark.parametrize(
    ("changes", "demand"),
    [
        ([[{"hours": "00:00-12:00", "buy": 0.1}, EVENING]], 100),
        ([[MORNING, EVENING]], 100 + 12),
        ([[MORNING, EVENING], [EVENING, MORNING]], 100 + 12),
        ([[], [{"hours": "00:00-12:00", "buy": 0.1}, EVENING]], 100),
        ([[{"hours": "00:00-12:00", "buy": 0.1}, EVENING | {"days": "weekdays"}]], 100),
    ],
    ids=["moved", "another in its place", "swapped", "dropped and restored", "moved and narrowed"],
)
def test_a_demand_charge_keeps_its_peak_when_an_event_rewrites_the_periods(run, changes, demand):
    events = [{"date": f"2021-02-{10 + 5 * n}", "set": {"tariff.periods": p}} for n, p in enumerate(changes)]
    terms = NO_BATTERY | {"tariff.periods": [EVENING], "events": events, "storage.energy_cost": 1e5}
    result = run(half_days("2021-02-01", 28, terms, A=[4, 10]))
    assert result.bills["demand_charge"].sum() == pytest.approx(demand)
    assert ces_sim.audit(result).sizing_regret == pytest.approx(0, abs=1e-6)
