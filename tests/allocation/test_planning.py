from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ces_sim
from ces_sim.allocation import planning
from ces_sim.commands.allocate import planner_of
from ces_sim.game.budget import Budget
from ces_sim.optimisation.baseline import idle_flows
from ces_sim.optimisation.dispatch import dispatch_privately
from ces_sim.optimisation.formulation.block import Position, make_block
from ces_sim.optimisation.formulation.flows import charge_day
from ces_sim.simulation.plans import LaterPlans, plan_start
from ces_sim.simulation.preparation import prepare
from ces_sim.timeseries.peak_days import month_samples
from ces_sim.timeseries.typical_days import sample_with_rare, spread_sample, typical_days
from tests.communities import community, from_meters, meters, planner


def test_typical_days_find_the_kinds_of_day_that_there_are():
    load, generation = meters(3, 3)
    kinds = [0, 1, 0, 0, 2, 1, 0, 0]
    rows = np.concatenate([np.arange(6) + 6 * kind for kind in kinds])
    tables = [table.iloc[rows].set_axis(meters(3, 8)[0].index) for table in (load, generation)]
    days, weights = typical_days(planner_of(from_meters(*tables))[0].days, 3)
    assert ([day.date.day for day in days], weights.tolist()) == ([1, 2, 5], [5 / 8, 2 / 8, 1 / 8])
    typical, every = (ces_sim.allocate(from_meters(*tables), {"planning.days": n}) for n in (3, "all"))
    assert typical.shares.tolist() == pytest.approx(every.shares.tolist())


@pytest.fixture
def as_if_large(monkeypatch):
    """Too large for the whole game on all days."""
    monkeypatch.setattr(planning, "_MOST_WORK_ON_ALL_DAYS", 0)


def test_refining_brings_the_size_to_the_best_on_all_days(as_if_large):
    best = planner(3, 40, overrides={"planning.days": "all"})
    rough = planner(3, 40, overrides={"planning.days": 2, "planning.refine": True})
    least, capital = best.cost_with(best.best_size), best.price.of(best.best_size)
    assert best.cost_with(rough.best_size) - least > 5e-4 * capital
    assert best.cost_with(rough.shared.sizes.ravel()) - least <= 5e-4 * capital


def test_ownership_is_in_proportion_to_the_nucleoluss_savings():
    result = ces_sim.allocate(community(4))
    savings = result.buildings["no_storage_cost"] - result.shares
    assert planner(4).ownership(Budget()) == pytest.approx((savings / savings.sum()).to_numpy())
    assert planner(4, overrides={"storage.energy_cost": 1e5}).ownership(Budget()).tolist() == [0.25] * 4


def test_a_monthly_charge_on_typical_days_is_spread_over_the_month():
    load, _ = meters(1, 1)
    every_day = load.iloc[np.tile(np.arange(6), 365)].set_axis(meters(1, 365, start="2021-01-01")[0].index)
    monthly = {"tariff.demand_period": "month", "tariff.demand_charge": 9.0}
    daily = {"tariff.demand_charge": 9.0 * 12 / 365}
    first, second = (ces_sim.allocate(from_meters(every_day, None, charge)) for charge in (monthly, daily))
    assert first.total_cost == pytest.approx(second.total_cost)


@pytest.mark.parametrize("seed", range(12))
def test_the_flows_with_no_battery_cost_what_the_optimiser_finds(seed):
    generator = np.random.default_rng(seed)
    overrides = {"tariff.demand_charge": 0.1 * (seed % 2), "tariff.demand_on_export": seed % 3 == 0}
    day = planner(3, 1, seed, overrides | {"limits.export_kw": 6, "limits.import_kw": 40}).days[0]
    day = replace(day, buy=generator.normal(0.05, 0.1, (3, 6)), sell=generator.normal(0, 0.1, (3, 6)))
    fresh = Position.fresh(3)
    optimised = dispatch_privately(make_block([day]), np.zeros((3, 2)))
    quick, slow = (
        charge_day(day, f, fresh, shared=False)[0].total for f in (idle_flows(day, fresh), optimised)
    )
    assert quick == pytest.approx(slow, abs=1e-5)


def test_a_sample_of_days_has_no_weekly_rhythm():
    sample = spread_sample(range(364), 52)
    assert [day // 7 for day in sample] == list(range(52))
    assert np.bincount(np.array(sample) % 7).min() >= 6


MONTHLY = {"tariff.demand_period": "month", "tariff.demand_charge": 20.0, "planning.days": 1}


def test_the_day_that_sets_a_months_peak_is_planned_on():
    load, _ = meters(2, 90, start="2021-01-01")
    spikes = {"2021-01-19 12:00": "B1", "2021-02-03 08:00": "B2", "2021-03-27 16:00": "B1"}
    for moment, name in spikes.items():
        load.loc[moment, name] = 200.0
    plan = planner_of(from_meters(load, None, MONTHLY | {"planning.days": 2}))[0]
    dates = {str(day.date) for month in month_samples(plan.days, 2) for day in month.days}
    assert {moment[:10] for moment in spikes} <= dates
    assert plan.day_count == len(dates) < 20
    every = planner_of(from_meters(load, None, MONTHLY | {"planning.days": "all"}))[0]
    assert plan.best_size == pytest.approx(every.best_size, rel=0.1)


@pytest.mark.parametrize("boundary", ["empty", "carry"])
def test_a_sample_bears_each_months_charges_in_full(boundary):
    """Also one that falls on weekdays only, and those of a month that the data cover in part."""
    load, _ = meters(2, 1)
    alike = load.iloc[np.tile(np.arange(6), 100)].set_axis(meters(2, 100, start="2021-01-20")[0].index)
    weekdays = [{"days": "mon-fri", "hours": "08:00-16:00", "demand_charge": 7.0, "demand_period": "month"}]
    options = MONTHLY | {"tariff.periods": weekdays, "storage.day_boundary": boundary}
    few, every = (
        planner_of(from_meters(alike, None, options | {"planning.days": days}))[0] for days in (1, "all")
    )
    assert few.day_count < 30
    assert few.game.no_storage_costs == pytest.approx(every.game.no_storage_costs)


def test_a_few_days_under_a_monthly_peak_are_all_planned_on():
    assert planner(2, 14, overrides=MONTHLY | {"planning.days": 10}).uses_all_days


def mill_and_hall(overrides=None, hall_days=(4, 13), mill_kw=1.0):
    """On each of 20 evenings one of them draws 1 kW for four dear hours. The mill's mornings vary widely."""
    load = np.zeros((20, 6, 2))
    load[:, 1, 0] = np.resize([10, 50, 90], 20)
    load[:, 4, 0], load[hall_days, 4] = mill_kw, (0, 1)
    table = pd.DataFrame(load.reshape(-1, 2), meters(2, 20)[0].index, ["Mill", "Hall"])
    terms = {
        "tariff": {"buy": 0.1, "periods": [{"hours": "16:00-20:00", "buy": 0.6}]},
        "storage.energy_cost": 365,
        "storage.power_cost": 0.365,
        "storage.interest_rate": 0,
        "storage.charge_efficiency": 1,
        "storage.discharge_efficiency": 1,
        "planning.refine": True,
    }
    return from_meters(table, None, terms | (overrides or {}))


# An evening saves 2, and the battery costs 8 in all. The hall adds two evenings, of which it gets half.
HALLS_PART = 2 / (20 * 2 - 8.002)


@pytest.mark.parametrize(
    "terms", [{}, {"storage.day_boundary": "carry"}, {"storage.energy_kwh": 9, "storage.power_kw": 2}]
)
def test_a_member_whose_busy_days_are_rare_owns_its_part(terms):
    typical = planner_of(mill_and_hall(terms | {"planning.refine": False}))[0]
    assert typical.ownership(Budget())[1] == 0
    horizon = prepare(mill_and_hall(terms))
    assert plan_start(horizon, compare=False).communities[0]["ownership"][1] == pytest.approx(HALLS_PART)
    assert LaterPlans(horizon).ownership([0, 1], 10)[1] == pytest.approx(HALLS_PART)


def test_in_a_large_group_that_part_is_estimated(as_if_large):
    assert planner_of(mill_and_hall())[0].ownership(Budget())[1] == pytest.approx(HALLS_PART, abs=0.01)


@pytest.mark.parametrize("is_large", [False, True])
def test_what_only_rare_days_pay_for_is_bought_and_owned_by_their_member(request, is_large):
    if is_large:
        request.getfixturevalue("as_if_large")
    site = mill_and_hall({"storage.energy_cost": 36.5}, mill_kw=0)
    plan = planner_of(site)[0]
    assert not plan.best_size.any()
    assert plan.shared.sizes.ravel()[0] == pytest.approx(4, rel=1e-3)
    assert plan.ownership(Budget()).tolist() == pytest.approx([0, 1], abs=1e-6)
    assert ces_sim.allocate(site).shares["Hall"] == pytest.approx((8 * 0.1 + 0.802) / 20, rel=0.01)


def test_allocate_gives_the_real_saving_beside_that_of_typical_days():
    """They take the mill's 18 evenings for 20, and miss the hall's 1 kW beside the mill's 3."""
    plan = ces_sim.allocate(mill_and_hall({"planning.refine": False}, mill_kw=3)).to_dict()
    assert plan["sharing_only_cost"] - plan["total_cost"] == pytest.approx(6 - 1.2003)
    assert plan["saving_on_all_days"] == pytest.approx((18 * 6 + 2 * 2) / 20 - 1.2003)


def test_a_sample_keeps_a_members_rare_days_and_still_stands_for_all():
    days = planner_of(mill_and_hall())[0].days
    weights = {day.date.day: weight for (day,), weight in sample_with_rare([[day] for day in days], 6)}
    assert len(weights) == 6 and sum(weights.values()) == pytest.approx(1)
    assert weights[5] == weights[14] == 1 / 20


def test_twins_own_alike_in_any_order_of_the_buildings(as_if_large):
    load, generation = (table.assign(Twin=table["B1"]) for table in meters(3, 12))
    parts = []
    for names in (list(load), ["B3", "Twin", "B2", "B1"]):
        plan = planner_of(from_meters(load[names], generation[names], {"planning.refine": True}))[0]
        parts.append(dict(zip(names, plan.ownership(Budget()), strict=True)))
    assert parts[0] == pytest.approx(parts[1], abs=1e-9)
    assert parts[0]["B1"] == parts[0]["Twin"] > 0
