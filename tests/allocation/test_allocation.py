import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ces_sim
from ces_sim.allocation.allocator import RULES, Allocator
from ces_sim.allocation.comparison import split_plan
from ces_sim.allocation.cost_games import TakeShareGame, least_throughput_bills
from ces_sim.game import Game, cut_separator
from ces_sim.game.budget import Budget
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.scenario.coalitions import Settlement
from tests.communities import community, from_meters, meters, planner
from tests.game.kohlberg import is_nucleolus
from tests.optimisation.test_model import OPTIONS

seeds = st.integers(0, 10**6)
HARD_OPTIONS = {"fixed cost": {"storage.fixed_cost": 2500}, "heavy fee": {"policy.network_fee": 0.06}}


def table_of(game):
    return [game.cost(coalition, with_cut=False) for coalition in range(1, 1 << game.size)]


def take_share(size, seed):
    parts = np.random.default_rng(seed).dirichlet(np.ones(size))
    subproblems = [Subproblem(block) for block in planner(size, 1, seed).blocks]
    return TakeShareGame(subproblems, np.outer(parts, [18 * size, 2.5 * size])[None], parts * size)


@pytest.mark.parametrize("option", ["plain", "sharing", "limits", "monthly peak", *HARD_OPTIONS])
def test_the_three_separators_find_the_nucleolus(option):
    scenario = community(4, 2, 3, (OPTIONS | HARD_OPTIONS)[option])
    costs = table_of(planner(4, 2, 3, (OPTIONS | HARD_OPTIONS)[option]).game)
    for method in ("cuts", "enumerate", "milp"):
        result = ces_sim.allocate(scenario, method=method)
        shares = result.shares.to_numpy()
        assert result.exact
        assert is_nucleolus(costs, shares, rational=result.rule == "nucleolus", tolerance=1e-6), method
        assert result.dsat == pytest.approx(Game(costs).dsat(shares).value, abs=1e-6)


def test_the_three_separators_agree_on_a_take_share_game():
    splits = [
        Allocator(take_share(5, 0), Settlement(method=m)).split("nucleolus", None, Budget())
        for m in ("cuts", "enumerate", "milp")
    ]
    assert splits[0].shares == pytest.approx(splits[1].shares, abs=1e-6)
    assert splits[2].shares == pytest.approx(splits[1].shares, abs=1e-6)
    assert splits[1].dsat.high < 0


@pytest.mark.parametrize(
    ("size", "kind"),
    [
        *((size, kind) for size in (3, 7) for kind in ("take-share", "rebuild", "fixed cost")),
        (10, "take-share"),
        *(pytest.param(10, kind, marks=pytest.mark.slow) for kind in ("rebuild", "fixed cost")),
    ],
)
def test_the_table_and_the_branching_search_equal_enumeration(size, kind, monkeypatch):
    def new_game():
        return (
            take_share(size, size)
            if kind == "take-share"
            else planner(size, 1, size, HARD_OPTIONS.get(kind)).game
        )

    plain = Game(table_of(new_game()))
    for table_players in (13, 0):
        monkeypatch.setattr(cut_separator, "TABLE_PLAYERS", table_players)
        game = new_game()
        assert Allocator(game, Settlement()).split("nucleolus", None, Budget()).shares == pytest.approx(
            plain.nucleolus(), abs=1e-6
        )
        assert size < 7 or len(game.solved) < 2**size / 2
        dsat = Allocator(new_game(), Settlement()).dsat(plain.shapley(), Budget())
        assert dsat.exact
        assert dsat.high == pytest.approx(plain.dsat(plain.shapley()).value, abs=1e-6)


@pytest.mark.parametrize("rule", ["nucleolus", pytest.param("equal", marks=pytest.mark.slow)])
@pytest.mark.parametrize("table_players", [13, 0])
@pytest.mark.slow
def test_the_true_dsat_lies_inside_the_bounds_wherever_the_search_stops(rule, table_players, monkeypatch):
    monkeypatch.setattr(cut_separator, "TABLE_PLAYERS", table_players)
    plain = Game(table_of(planner(7, 1, 2).game))
    labels = set()
    for steps in (0, 20, 50, 100, 200, 300, 400, 500, 600, 700, 850, 10**6):
        plan = planner(7, 1, 2)
        split = split_plan(plan, Allocator(plan.game, Settlement()), rule, Budget(steps=steps))
        assert split.dsat.low - 1e-7 <= plain.dsat(split.shares).value <= split.dsat.high + 1e-7
        labels.add((split.rule, split.exact and split.dsat.exact))
        assert rule != "nucleolus" or split.dsat.high <= 0
    if rule == "nucleolus":
        assert labels == {("dual-price", False), ("least-core", False), ("nucleolus", True)}
    else:
        assert labels == {("equal", False), ("equal", True)}


@settings(max_examples=6)
@given(st.integers(2, 5), seeds, st.sampled_from(["plain", "sharing", "cyclic", "export peak"]))
def test_shares_add_up_and_no_rule_has_a_lower_dsat_than_the_nucleolus(size, seed, option):
    result = ces_sim.allocate(community(size, 2, seed, OPTIONS[option]), compare=True)
    rules, plain = result.rules, Game(result.to_dict()["coalition_costs"])
    assert list(rules.index) == [rule for rule in RULES if rule != "contract"]
    assert rules["shares"].sum(axis=1).to_numpy() == pytest.approx(result.total_cost)
    assert rules["dsat"].tolist() == pytest.approx(
        [plain.dsat(x).value for x in rules["shares"].to_numpy()], abs=1e-6
    )
    assert (rules["dsat"] >= result.dsat - 1e-7).all()
    assert rules["dsat"]["dual-price"] <= 0


def test_the_formula_rules_follow_their_definitions():
    ownership = {"B1": 0.5, "B2": 0.3, "B3": 0.2}
    result = ces_sim.allocate(community(3, overrides={"storage.ownership": ownership}), compare=True)
    shares, baseline, capital = (
        result.rules["shares"],
        result.buildings["no_storage_cost"],
        result.to_dict()["capital"],
    )
    assert (baseline - shares.loc["equal"]).tolist() == pytest.approx(
        [(baseline.sum() - result.total_cost) / 3] * 3
    )
    bills = shares.loc["ownership"] - capital * pd.Series(ownership)
    falls = baseline - bills
    assert shares.loc["proportional"].tolist() == pytest.approx(
        (bills + capital * falls / falls.sum()).tolist()
    )
    values = result.value_of_storage
    assert values.loc["shared", "value_of_storage"] == pytest.approx(falls.sum() / capital)
    assert values["total_cost"].is_monotonic_decreasing


@settings(max_examples=5)
@given(
    seeds,
    st.permutations(range(4)),
    st.sampled_from([0.01, 1.0, 1500.0]),
    st.sampled_from([0.001, 1.0, 1000.0]),
)
def test_reordering_or_scaling_changes_the_shares_only_as_it_should(seed, order, price, power):
    load, generation = meters(4, 2, seed)
    prices = {
        "tariff.buy": 0.12,
        "tariff.periods.1.buy": 0.22,
        "tariff.sell": 0.02,
        "tariff.demand_charge": 0.15,
        "storage.energy_cost": 150,
        "storage.power_cost": 450,
    }
    before = ces_sim.allocate(from_meters(load, generation), compare=True).rules["shares"]
    scaled = from_meters(
        load.iloc[:, order] * power, generation * power, {key: value * price for key, value in prices.items()}
    )
    after = ces_sim.allocate(scaled, compare=True).rules["shares"][before.columns] / (price * power)
    # Dual prices need not be unique, and other units of power may lead HiGHS to other ones.
    rules = [rule for rule in after.index if power == 1 or rule != "dual-price"]
    assert after.loc[rules].to_numpy() == pytest.approx(before.loc[rules].to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    "option", [{}, {"storage.day_boundary": "cyclic"}, {"storage.energy_sharing": True}], ids=str
)
def test_tied_capacity_goes_to_the_same_buildings_whatever_the_rounding_or_the_start(option):
    plan = planner(6, 3, overrides=option, step_minutes=60)
    warm = plan.bills
    for error in (0, 1e-10, -1e-10):
        cold = [Subproblem(block) for block in plan.blocks]
        sizes = np.tile(plan.best_size * (1 + error), (len(cold), 1))
        assert least_throughput_bills(cold, sizes) == pytest.approx(warm, abs=1e-6)


def test_one_building_pays_for_its_own_battery():
    result = ces_sim.allocate(community(1), compare=True)
    assert result.shares["B1"] == result.total_cost == result.buildings["own_battery_cost"]["B1"]
    assert (result.dsat, result.witness, result.exact) == (0, [], True)


def test_two_identical_buildings_pay_the_same_under_every_rule():
    load, generation = (table[["B1", "B1"]].set_axis(["A", "B"], axis=1) for table in meters())
    result = ces_sim.allocate(from_meters(load, generation), compare=True)
    assert result.rules["shares"].to_numpy() == pytest.approx(
        result.buildings["own_battery_cost"]["A"], abs=1e-6
    )
    assert result.dsat == 0


def test_a_building_with_no_load_pays_nothing_and_changes_nothing():
    load, generation = meters(3)
    without = ces_sim.allocate(from_meters(load, generation))
    result = ces_sim.allocate(from_meters(load.assign(Empty=0.0), generation))
    assert result.shares.tolist() == pytest.approx([*without.shares, 0], abs=1e-6)


@pytest.mark.parametrize("dear", [{"storage.energy_cost": 1e5}, {"storage.fixed_cost": 1e6}])
@pytest.mark.parametrize("size", [3, 16])
def test_a_battery_too_dear_is_not_built(dear, size):
    result = ces_sim.allocate(community(size, overrides=dear))
    assert (result.energy_kwh, result.power_kw, result.dsat) == (0, 0, 0)
    assert result.shares.tolist() == pytest.approx(result.buildings["no_storage_cost"].tolist())


def test_a_fee_that_makes_sharing_a_loss_gives_the_prenucleolus_and_says_so():
    result = ces_sim.allocate(community(3, overrides={"policy.network_fee": 0.5}))
    assert (result.rule, result.energy_kwh) == ("prenucleolus", 0)
    assert result.dsat > 0
    assert "prenucleolus" in result.to_dict()["note"]


def test_a_large_group_gets_a_sampled_shapley_value_with_errors():
    result = ces_sim.allocate(community(11, 1, overrides={"settlement.shapley_samples": 3}), rule="shapley")
    assert (result.rule, result.exact) == ("sampled-shapley", False)
    assert (result.buildings["standard_error"] > 0).all()
    assert result.shares.sum() == pytest.approx(result.total_cost)


@pytest.mark.parametrize("options", [{"method": "enumerate"}, {"method": "milp"}, {}])
def test_a_request_that_cannot_finish_is_refused_with_the_ones_that_can(options):
    with pytest.raises(ces_sim.InputError, match=r"40 buildings.*dual-price.*--time-limit"):
        ces_sim.allocate(community(40, 1), **options)


def test_a_search_out_of_time_is_never_called_the_nucleolus():
    result = ces_sim.allocate(community(40, 1), time_limit=0.001)
    assert not result.exact
    assert result.dsat_bounds[0] <= result.dsat == result.dsat_bounds[1] == 0
    assert "nucleolus" not in json.dumps(result.to_dict()) + repr(result)


@pytest.mark.parametrize("answer", [[1.0, 2.0], {"B1": 1.0}, [0.0, 0.0, 0.0], [np.nan] * 3])
def test_a_rule_of_ones_own_must_split_the_total(answer):
    with pytest.raises(ces_sim.InputError, match="The rule custom:"):
        ces_sim.allocate(community(3), rule=lambda problem: answer)


def test_a_rule_of_ones_own_can_ask_for_coalitions_costs():
    def by_own_cost(problem):
        alone = np.array([problem.cost([name]) for name in problem.names])
        return alone * problem.total_cost / alone.sum()

    result = ces_sim.allocate(community(3), rule=by_own_cost)
    ratios = result.shares / result.buildings["own_battery_cost"]
    assert result.rule == "custom:by_own_cost"
    assert ratios.tolist() == pytest.approx([ratios.iloc[0]] * 3)
