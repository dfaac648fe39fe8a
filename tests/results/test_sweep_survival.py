import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ces_sim.results.sweep.ranking import leaders, longest_lasting
from ces_sim.results.sweep.survival import half_point, half_survival, kaplan_meier, survival
from tests.results.lifetimes import lasting

ERROR = "dynamics.perception_error"


def test_a_run_that_ended_whole_counts_only_while_it_lasted():
    curve = kaplan_meier([*lasting("a", [10, 30, 30, None], days=40), *lasting("a", [None] * 5, days=20)[4:]])
    assert [(p["day"], p["at_risk"], p["breakaways"]) for p in curve] == [
        (0, 5, 0),
        (10, 5, 1),
        (30, 3, 2),
        (40, 1, 0),
    ]
    assert [point["surviving"] for point in curve] == pytest.approx([1, 4 / 5, 4 / 15, 4 / 15])
    assert curve[-1]["mean_days"] == pytest.approx(10 + 20 * 4 / 5 + 10 * 4 / 15)
    for point, (whole, long_enough) in zip(curve, [(5, 5), (4, 5), (1, 4), (1, 4)], strict=True):
        exact = stats.binomtest(whole, long_enough).proportion_ci()
        assert (point["low"], point["high"]) == pytest.approx(tuple(exact))


def test_more_seeds_of_the_same_samples_do_not_narrow_the_band():
    once = [run | {"sample": run["seed"] + 1, "seed": 0} for run in lasting("a", [10, None, None, 20])]
    thrice = [run | {"seed": seed} for run in once for seed in range(3)]
    assert [(p["low"], p["high"]) for p in kaplan_meier(thrice)] == [
        (p["low"], p["high"]) for p in kaplan_meier(once)
    ]


@pytest.mark.parametrize("draws", [3, 10, 30])
def test_the_band_covers_the_truth_under_censoring(draws):
    generator, covered = np.random.default_rng(draws), []
    for _ in range(100):
        times, lengths = 10 * generator.geometric(0.2, draws), generator.choice([20, 40], draws)
        runs = [
            lasting("a", [time if time <= days else None], days=days)[0] | {"seed": seed}
            for seed, (time, days) in enumerate(zip(times, lengths, strict=True))
        ]
        end = kaplan_meier(runs)[-1]
        covered.append(end["low"] <= 0.8 ** (end["day"] / 10) <= end["high"])
    assert np.mean(covered) >= 0.95


def test_a_curve_is_marked_if_a_run_rests_on_estimates():
    runs = [*lasting("a", [None]), *(run | {"estimated": True} for run in lasting("b", [None]))]
    assert {(row["variant"], row["estimated"]) for row in survival(runs)} == {("a", False), ("b", True)}


@pytest.mark.parametrize(
    ("fractions", "rising", "point"),
    [
        ([0, 0.25, 0.75, 1], True, 1.5),
        ([1, 0.9, 0.8, 0.2], False, 2.5),
        ([0, 0.6, 0.4, 1], True, 1.5),
        ([0, 0, 0.1, 0.4], True, np.inf),
        ([0.4, 0.1, 0, 0], False, -np.inf),
    ],
)
def test_half_is_found_on_the_closest_monotone_curve(fractions, rising, point):
    assert half_point(np.arange(4.0), np.array(fractions), np.ones(4), rising=rising) == pytest.approx(point)


def erring(bearable, errors, day=30):
    """Runs that break up on `day` once the error reaches what their seed can bear."""
    return [
        run | {ERROR: error}
        for error in errors
        for run in lasting(str(error), [None if error < most else day for most in bearable])
    ]


def test_the_error_that_half_survive_is_the_median_of_what_each_draw_bears():
    bearable, errors = np.random.default_rng(1).uniform(0, 1, 101), np.linspace(0, 1, 51).tolist()
    runs = [run | {"rule": "frail"} for run in erring(bearable, errors)]
    runs += [run | {"rule": "firm"} for run in erring(bearable + 2, errors)]
    frail, firm = half_survival(runs, ["rule", ERROR], ["rule", ERROR])
    assert (frail["among"], frail["draws"]) == ("rule=frail", 101)
    assert frail["value"] == pytest.approx(np.median(bearable), abs=0.02)
    exact = stats.quantile_test(bearable).confidence_interval()
    assert exact.low - 0.02 <= frail["low"] <= exact.low and exact.high <= frail["high"] <= exact.high + 0.02
    assert (firm["value"], firm["outside"]) == (None, "above")


@pytest.mark.parametrize("draws", [3, 10, 30])
def test_the_limits_of_half_survival_cover_the_median(draws):
    generator, misses = np.random.default_rng(draws), 0
    for _ in range(100):
        (row,) = half_survival(erring(generator.random(draws), [0.1, 0.4, 0.6, 0.9], 15), [ERROR], [ERROR])
        misses += not (row["low"] or 0) < 0.5 < (row["high"] or 1)
        assert draws > 3 or row["low"] is row["high"] is None
    assert misses <= 5


def test_by_time_held_a_breakaway_on_the_last_day_is_not_one_on_the_first():
    early, late = (next(half_survival(erring([0.5], [0, 1], day), [ERROR], [ERROR])) for day in (6, 30))
    assert early["value"] == late["value"] == 0.5
    assert early["time_value"] == pytest.approx(0.5 / (1 - 6 / 30))
    assert (late["time_value"], late["time_outside"]) == (None, "above")


@pytest.mark.parametrize(
    ("days", "best", "are_equal"),
    [
        ({"early": [1], "late": [30], "later": [30]}, ["late", "later"], True),
        ({"sometimes whole": [None] * 5 + [1] * 25, "late": [29] * 30}, ["late"], True),
        ({"a": [None, None, 10], "b": [None, 10, 10]}, ["a", "b"], False),
        ({"a": [None] * 18 + [30] * 12, "b": [None] * 13 + [30] * 17}, ["a", "b"], False),
        ({"a": [None] * 29 + [30], "b": [None] * 21 + [30] * 9}, ["a"], True),
    ],
)
def test_the_longest_lasting_are_all_that_no_test_sets_apart(days, best, are_equal):
    found = longest_lasting(pd.DataFrame([run for name, own in days.items() for run in lasting(name, own)]))
    assert (found.variants, found.are_equal) == (best, are_equal)


def test_amounts_within_a_cent_tie():
    runs = pd.DataFrame({"variant": list("abc"), "seed": 0, "days": 1, "cost": [5.009, 5.0, 5.011]})
    assert leaders(runs, "cost", 0.01, highest=False).variants == ["b", "a"]
