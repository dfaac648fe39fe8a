"""Coverage of each interval: by enumeration where the outcomes are few, and else by seeded simulation."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from ces_sim.results.sweep.intervals import (
    bounded_difference,
    fraction_interval,
    proportion_interval,
    unbounded_mean,
    yes_no_difference,
)

DRAWS = pytest.mark.parametrize("draws", [3, 10, 30])


def paired(wins, losses, pairs):
    return yes_no_difference(np.repeat([1.0, -1.0, 0.0], [wins, losses, pairs - wins - losses]))


def tables(pairs):
    return [(wins, losses) for wins in range(pairs + 1) for losses in range(pairs + 1 - wins)]


@DRAWS
def test_a_proportion_has_the_exact_interval(draws):
    for count in (0, 1, draws // 2, draws):
        exact = stats.binomtest(count, draws).proportion_ci()
        assert proportion_interval(count, draws) == pytest.approx(tuple(exact))


@DRAWS
def test_a_yes_no_difference_is_in_range_has_width_and_agrees_with_mcnemar(draws):
    for wins, losses in tables(draws):
        found = paired(wins, losses, draws)
        assert -1 <= found.low <= (wins - losses) / draws <= found.high <= 1
        assert found.high - found.low > 0.1
        assert (found.low > 0 or found.high < 0) == (found.p_value < 0.05)
        if 0 < wins + losses <= 10:
            assert found.p_value == pytest.approx(stats.binomtest(wins, wins + losses).pvalue)


@DRAWS
def test_a_yes_no_difference_has_at_least_nominal_coverage(draws):
    counts = np.array([(wins, losses, draws - wins - losses) for wins, losses in tables(draws)])
    low, high = np.array([(found.low, found.high) for found in (paired(w, n, draws) for w, n, _ in counts)]).T
    for win, loss in product(np.linspace(0.001, 0.991, 23), repeat=2):
        if win + loss < 1:
            chances = stats.multinomial.pmf(counts, draws, [win, loss, 1 - win - loss])
            assert chances[(low <= win - loss) & (win - loss <= high)].sum() >= 0.95


def test_a_yes_no_difference_is_that_of_rs_exact2x2():
    found = paired(1, 13, 30)
    assert (found.low, found.high) == pytest.approx((-0.6080, -0.1313), abs=1e-4)


@DRAWS
def test_a_bounded_mean_is_covered_even_if_its_large_values_are_rare(draws):
    days, chances = np.array([-300.0, 0, 30]), np.array([0.05, 0.55, 0.4])
    generator, covered = np.random.default_rng(draws), []
    for _ in range(100):
        found = bounded_difference(generator.choice(days, draws, p=chances), 365)
        assert -365 <= found.low < found.high <= 365
        assert (found.low > 0 or found.high < 0) == (found.p_value < 0.05)
        covered.append(found.low <= days @ chances <= found.high)
    assert np.mean(covered) >= 0.95


def test_fractions_near_0_and_1_get_the_binomial_interval():
    exact = stats.binomtest(7, 20).proportion_ci()
    assert fraction_interval(np.repeat([1e-9, 1], [13, 7])) == pytest.approx(tuple(exact), abs=0.01)


@pytest.mark.parametrize(
    ("draw", "mean", "most_misses"),
    [
        (lambda rng, n: rng.normal(size=n), 0, {3: 0.06, 10: 0.06, 30: 0.06}),
        (lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.2), 0.2, {3: 0.05, 10: 0.05, 30: 0.05}),
        # Few draws cannot show a skew. The reference gives these rates.
        (lambda rng, n: rng.lognormal(size=n), np.exp(0.5), {3: 0.22, 10: 0.14, 30: 0.05}),
    ],
    ids=["normal", "rare events", "lognormal"],
)
@DRAWS
def test_how_often_an_amount_gets_an_interval_that_misses(draws, draw, mean, most_misses):
    generator = np.random.default_rng(draws)
    found = [unbounded_mean(draw(generator, draws), 1e-9) for _ in range(1000)]
    given = [each for each in found if each.withheld is None]
    assert sum(not each.low <= mean <= each.high for each in given) <= 1000 * most_misses[draws]
    assert mean or len(given) > 900


@pytest.mark.parametrize(
    ("values", "is_count", "reason", "p_value"),
    [
        ([5, 5 + 1e-12, 5], False, "the same difference in all pairs", None),
        ([0, 0, 70], False, "the same difference in most pairs", 1),
        ([1, 2, 4], True, "too few pairs for a count", 2 / 2**3),
        ([*range(1, 10), 500], False, "skewed", 2 / 2**10),
        # Most pairs go against the mean, so they are no evidence for it.
        ([*range(1, 10), -500], False, "skewed", 1),
    ],
)
def test_an_interval_that_would_mislead_is_withheld(values, is_count, reason, p_value):
    found = unbounded_mean(np.array(values, dtype=float), 1e-9, is_count=is_count)
    assert (found.low, found.high, found.withheld) == (None, None, reason)
    assert found.p_value == pytest.approx(p_value)
