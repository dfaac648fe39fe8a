"""The kernel against Pyomo's own route, and both against a plain LP."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ces_sim
from ces_sim.commands.allocate import planner_of
from ces_sim.game.coalitions import all_rows, as_masks, everyone, players_in
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.formulation.capital import annuity
from tests.communities import community, meters, plain_cost, planner

OPTIONS = {
    "plain": {},
    "cyclic": {"storage.day_boundary": "cyclic"},
    "carry": {"storage.day_boundary": "carry"},
    "sharing": {"storage.energy_sharing": True},
    "sharing cyclic": {"storage.energy_sharing": True, "storage.day_boundary": "cyclic"},
    "sharing carry": {"storage.energy_sharing": True, "storage.day_boundary": "carry"},
    "export peak": {"tariff.demand_on_export": True},
    "the paper's": {"tariff.demand_on_export": True, "tariff.curtailment": False},
    "no demand charge": {"tariff.demand_charge": 0},
    "monthly peak": {"tariff.demand_period": "month", "tariff.demand_charge": 0.4},
    "limits": {
        "limits.export_kw": 3,
        "limits.import_kw": 45,
        "limits.charge_kw": {"B1": 1},
        "limits.discharge_kw": 2,
    },
    "losses": {"storage.self_discharge": 0.1, "storage.depth_of_discharge": 0.8, "storage.wear_cost": 0.01},
    "lossless": {"storage.charge_efficiency": 1, "storage.discharge_efficiency": 1},
    "paying to export": {"tariff.sell": -0.03},
    "sell equals buy": {"tariff.sell": "buy", "limits.export_kw": 20, "storage.energy_cost": 100},
    "fees": {"policy.network_fee": 0.01, "tariff.fixed_per_day": 2, "storage.upkeep_rate": 0.01},
    "carbon": {"policy.carbon_price": 80, "policy.carbon_intensity": 0.4, "policy.grant": 0.2},
    "own tariffs": {"tariff.buildings.B2.buy": 0.1, "storage.energy_sharing": True},
}
every_option = pytest.mark.parametrize("overrides", OPTIONS.values(), ids=OPTIONS)


@every_option
def test_the_kernel_equals_the_pyomo_model_solved_whole(overrides):
    scenario = community(3, overrides=overrides)
    game = planner_of(scenario)[0].game
    for coalition in (7, 5, 2):
        model = ces_sim.planning_model(scenario, members=[f"B{i + 1}" for i in players_in(coalition)])
        pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(model))
        assert game.cost(coalition) == pytest.approx(pyo.value(model.cost), rel=1e-8)
    assert game.cost(7) < game.no_storage_costs.sum() - 0.01


@pytest.mark.parametrize("step_minutes", [30, 120, 240])
def test_the_planning_cost_equals_a_plain_lp(step_minutes):
    load, generation = meters(3, 2, 5, step_minutes)
    result = ces_sim.allocate(community(3, 2, 5, step_minutes=step_minutes))
    assert result.total_cost == pytest.approx(plain_cost(load, generation) / 2, rel=1e-8)
    alone = plain_cost(load[["B2"]], generation[["B2"]]) / 2
    none = plain_cost(load[["B2"]], generation[["B2"]], (0, 0)) / 2
    assert result.buildings.loc["B2", ["own_battery_cost", "no_storage_cost"]].tolist() == pytest.approx(
        [alone, none]
    )


@every_option
def test_every_cut_is_below_the_true_cost_and_meets_it_where_it_was_made(overrides):
    generator = np.random.default_rng(1)
    block = planner(4, overrides=overrides).blocks[0]
    learner, judge = Subproblem(block), Subproblem(block)
    rows = all_rows(4)[all_rows(4).sum(axis=1) > 1][::-1]
    for row, coalition in zip(rows, as_masks(rows), strict=True):
        size = generator.uniform(0, [150, 20])
        bills = learner.bills(coalition, size)
        assert learner.cuts[-1] @ np.append(row, -size) == pytest.approx(bills, abs=1e-8)
    for row, coalition in zip(rows, as_masks(rows), strict=True):
        size = generator.uniform(0, [300, 40])
        assert (
            learner.cuts @ np.append(row, -size) <= judge.bills(coalition, size, with_cut=False) + 1e-8
        ).all()


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["plain", "sharing", "limits", "monthly peak"]))
def test_the_game_is_subadditive_and_its_bounds_lie_below_it(seed, option):
    game = planner(4, seed=seed, overrides=OPTIONS[option] | {"limits.import_kw": 60}).game
    costs = np.array([0.0, *(game.cost(c) for c in range(1, 16))])
    assert all(costs[a | b] <= costs[a] + costs[b] + 1e-7 for a in range(16) for b in range(16) if not a & b)
    assert (game.bounds.lower_bounds(all_rows(4)) <= costs + 1e-7).all()


def test_a_large_group_started_from_a_sample_costs_the_same():
    load, generation = meters(64, 1, step_minutes=240)
    subproblem = Subproblem(planner(64, 1).blocks[0])
    size = np.array([900.0, 120.0])
    assert subproblem.bills(everyone(64), size) == pytest.approx(plain_cost(load, generation, size), rel=1e-9)


def test_the_annuity_is_numpy_financials():
    import numpy_financial

    assert annuity(0.06, 10) == pytest.approx(-numpy_financial.pmt(0.06, 10, 1))
    assert annuity(0, 8) == 1 / 8


def test_endless_arbitrage_is_refused_and_a_limit_ends_it():
    arbitrage = {"tariff.sell": "buy", "tariff.demand_charge": 0, "storage.energy_cost": 10}
    with pytest.raises(ces_sim.InputError, match=r"larger battery always pays.*limits"):
        ces_sim.allocate(community(2, overrides=arbitrage))
    assert ces_sim.allocate(community(2, overrides=arbitrage | {"limits.export_kw": 50})).energy_kwh > 0


@pytest.mark.parametrize(
    ("terms", "advice", "followed"),
    [
        ({}, "grid_charging = false", {"storage.grid_charging": False}),
        ({}, 'connection = "members"', {"storage.connection": "members"}),
        (
            {"storage.connection": "members", "limits": {"import_kw": {"B1": 90}, "export_kw": {"B1": 90}}},
            'import_kw for "B2" and limits.export_kw for "B2"',
            {"limits": {"import_kw": 90, "export_kw": 90}},
        ),
        (
            {"storage.connection": "members", "limits": {"import_kw": 1e9, "export_kw": 1e9}},
            "Lower limits",
            {"limits": {"import_kw": 90, "export_kw": 90}},
        ),
    ],
)
def test_the_advice_on_an_endless_battery_ends_it(terms, advice, followed):
    endless = {"tariff.sell": "buy", "tariff.demand_charge": 0, "storage.energy_cost": 10}
    endless |= {"storage.connection": "own-meter", "limits": {"import_kw": 90, "export_kw": 90}} | terms
    with pytest.raises(ces_sim.InputError, match=advice):
        ces_sim.allocate(community(2, 1, overrides=endless))
    assert ces_sim.allocate(community(2, 1, overrides=endless | followed)).energy_kwh < 1e4


def test_a_solve_that_is_not_optimal_never_becomes_a_number():
    block = planner(2).blocks[0]
    block.inputs["imported_limit"][:] = 0
    with pytest.raises(ces_sim.SolverError, match="Infeasible"):
        Subproblem(block).bills(3, np.zeros(2))
