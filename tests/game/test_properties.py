import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from ces_sim.game import Game
from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import all_rows, as_masks, as_rows, subset_sums
from ces_sim.game.excess import largest_excess, least_exit_fee, least_subsidy
from ces_sim.game.margins import closest_coalitions
from ces_sim.game.scan import scan
from ces_sim.game.separator import TableGame, TableSeparator
from ces_sim.game.shapley import sampled_shapley_value
from ces_sim.game.span import FixedSpan
from tests.game.kohlberg import is_nucleolus

seeds = st.integers(0, 2**32 - 1)


@st.composite
def cost_tables(draw):
    """Small whole numbers, so that ties are everywhere."""
    size, spread = draw(st.integers(2, 6)), draw(st.sampled_from([2, 4, 50]))
    members = all_rows(size)[1:].sum(axis=1)
    return members * draw(st.integers(0, 3)) + np.random.default_rng(draw(seeds)).integers(
        0, spread, len(members)
    )


@settings(max_examples=80)
@given(cost_tables())
def test_kohlbergs_criterion_accepts_the_nucleolus_and_the_prenucleolus(costs):
    game = Game(costs)
    assert is_nucleolus(costs, game.prenucleolus(), rational=False)
    nucleolus = game.nucleolus()
    if costs[-1] > costs[2 ** np.arange(game.size) - 1].sum():
        assert nucleolus is None
    else:
        assert is_nucleolus(costs, nucleolus, rational=True)


def test_kohlbergs_criterion_rejects_another_point_of_the_least_core():
    talmud_200 = -np.array([0, 0, 0, 0, 0, 100, 200])
    assert is_nucleolus(talmud_200, -np.array([50.0, 75, 75]), rational=True)
    assert not is_nucleolus(talmud_200, -np.array([50.0, 50, 100]), rational=True)


@settings(max_examples=40)
@given(cost_tables(), st.sampled_from([1e-6, 1e7]))
def test_scaling_and_shifting_a_game_moves_its_prenucleolus_along(costs, factor):
    game = Game(costs)
    shift = np.arange(game.size) * 100.0
    moved = Game(factor * (costs + subset_sums(shift)[1:]))
    assert moved.prenucleolus() / factor - shift == pytest.approx(game.prenucleolus(), abs=1e-7)


@settings(max_examples=40)
@given(cost_tables())
def test_dsat_is_the_largest_excess_and_the_least_core_minimises_it(costs):
    game = Game(costs)
    excesses = subset_sums(game.shapley())[1:-1] - costs[:-1]
    value, witness = game.dsat(game.shapley())
    assert value == pytest.approx(excesses.max()) == excesses[sum(1 << i for i in witness) - 1]
    rows = all_rows(game.size)[1:-1]
    plain = linprog(
        np.eye(game.size + 1)[-1], np.column_stack([rows, -np.ones(len(rows))]), costs[:-1],
        [[1] * game.size + [0]], costs[-1:], (None, None),
    )  # fmt: skip
    assert game.least_core().dsat == pytest.approx(plain.fun, abs=1e-8)


@settings(max_examples=40)
@given(cost_tables())
def test_the_price_of_stability_equals_its_definition(costs):
    shares = Game(costs).shapley()
    rows = all_rows(len(shares))[1:-1]
    excesses = rows @ shares - costs[:-1]
    separator = TableSeparator(TableGame(np.append(0.0, costs)))
    assert least_exit_fee(separator, shares) == pytest.approx(
        max(0, (excesses / rows.sum(axis=1)).max()), abs=1e-8
    )
    plain = linprog(np.ones(len(shares)), -1.0 * rows, -excesses)
    assert least_subsidy(separator, shares).sum() == pytest.approx(plain.fun, abs=1e-7)


@settings(max_examples=40)
@given(st.integers(2, 17), st.integers(1, 120), seeds, st.booleans())
def test_a_scan_lists_exactly_the_coalitions_that_pass_every_test(size, tests, seed, whole_numbers):
    generator = np.random.default_rng(seed)
    weights = generator.normal(size=(tests, size))
    levels = weights.sum(axis=1) / 2 - generator.uniform(0.5, 1.5) * np.sqrt(size)
    if whole_numbers:
        weights, levels = weights.round(), levels.round()
    passing = np.all([subset_sums(row) > level for row, level in zip(weights, levels, strict=True)], axis=0)
    found = [mask for rows in scan(weights, levels, Budget()) for mask in as_masks(rows)]
    assert sorted(found) == np.flatnonzero(passing).tolist()


@settings(max_examples=30)
@given(st.lists(st.integers(1, 127), max_size=6))
def test_the_span_agrees_with_the_rank_of_a_matrix(fixed):
    span = FixedSpan(7)
    for coalition in fixed:
        span.add(coalition)
    matrix = as_rows([127, *fixed], 7).astype(float)
    rank = np.linalg.matrix_rank(matrix)
    outside = [np.linalg.matrix_rank(np.vstack([matrix, row])) > rank for row in all_rows(7)]
    assert span.admits(all_rows(7)).tolist() == outside


def test_bitmasks_survive_past_64_players():
    coalitions = [1, 1 << 63, (1 << 100) - 1, 5 << 70]
    assert as_masks(as_rows(coalitions, 100)) == coalitions


@settings(max_examples=40)
@given(cost_tables(), seeds)
def test_each_players_closest_coalitions_are_those_of_the_full_table(costs, seed):
    game = TableGame(np.append(0.0, costs))
    shares, separator = np.random.default_rng(seed).uniform(0, 5, game.size), TableSeparator(game)
    excesses, rows = (subset_sums(shares) - game.costs)[1:-1], all_rows(game.size)[1:-1]
    closest = closest_coalitions(separator, shares, largest_excess(separator, shares))
    for player, inside in np.ndindex(game.size, 2):
        assert rows[closest[player, inside] - 1, player] == inside
        assert excesses[closest[player, inside] - 1] == pytest.approx(
            excesses[rows[:, player] == inside].max()
        )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_names_choose_the_witness_among_many_ties(unit):
    # Each of the 126 coalitions of 4 gains as much as each of the 126 of 5, and no other gains.
    costs = unit * np.array([0, 1, 2, 3, 3, 4, 6, 7, 8, 9.0])[all_rows(9).sum(axis=1)]
    for seed in range(4):
        names = np.random.default_rng(seed).permutation(list("ABCDEFGHI"))
        witness = largest_excess(
            TableSeparator(TableGame(costs, names=list(names))), np.full(9, unit)
        ).witness
        assert sorted(names[as_rows([witness], 9)[0]]) == list("ABCD")


def test_the_sampled_shapley_value_treats_twins_alike_in_any_order():
    weights = dict(zip("ABCDEFG", [3.0, 1, 3, 7, 2, 3, 7], strict=True))

    def estimate(names):
        costs = np.sqrt(subset_sums(np.array([weights[name] for name in names])))
        shares, _ = sampled_shapley_value(costs.__getitem__, 7, 5, np.random.default_rng(0), names, 1e-12)
        return dict(zip(names, shares, strict=True))

    shares = estimate("ABCDEFG")
    assert estimate("GCAEFBD") == pytest.approx(shares)
    assert shares["A"] == shares["C"] == shares["F"] != shares["D"] == shares["G"]
    assert sum(shares.values()) == pytest.approx(26**0.5)


def test_the_sampled_shapley_value_adds_up_and_its_errors_are_honest():
    costs = np.sqrt(subset_sums(np.arange(1.0, 9) ** 2))
    exact = Game(costs[1:]).shapley()
    scores = []
    for seed in range(40):
        shares, errors = sampled_shapley_value(costs.__getitem__, 8, 30, np.random.default_rng(seed))
        assert shares.sum() == pytest.approx(costs[-1])
        scores.append((shares - exact) / errors)
    assert 0.8 < np.std(scores) < 1.25


@pytest.mark.parametrize("seed", range(3))
def test_a_second_package_finds_the_same_nucleolus(seed):
    from experiments.benchmarks.rival import coopgame_nucleolus

    costs = np.sqrt(subset_sums(np.random.default_rng(seed).uniform(1, 50, 5)))[1:]
    assert Game(costs).nucleolus() == pytest.approx(coopgame_nucleolus(costs), abs=1e-6)
