import numpy as np
import pytest
from scipy import stats

from ces_sim.results.sweep.survival import half_point, half_survival, kaplan_meier


def test_a_run_that_ended_whole_counts_only_while_it_lasted():
    curve = kaplan_meier([10, 20, 30, 30, 40], [True, False, True, True, False])
    assert [(p["day"], p["at_risk"], p["breakaways"]) for p in curve] == [
        (0, 5, 0),
        (10, 5, 1),
        (30, 3, 2),
        (40, 1, 0),
    ]
    assert [point["surviving"] for point in curve] == pytest.approx([1, 4 / 5, 4 / 15, 4 / 15])
    reach = np.exp(stats.norm.ppf(0.975) * np.sqrt(1 / (5 * 4)) / -np.log(0.8))
    assert (curve[1]["low"], curve[1]["high"]) == pytest.approx((0.8**reach, 0.8 ** (1 / reach)))


@pytest.mark.parametrize("broke", [False, True])
def test_where_all_or_none_last_the_band_is_the_exact_binomial_one(broke):
    end = kaplan_meier([30] * 12, [broke] * 12)[-1]
    exact = stats.binomtest(0 if broke else 12, 12).proportion_ci()
    assert (end["low"], end["high"]) == pytest.approx(tuple(exact))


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


def test_the_error_that_half_survive_is_the_median_of_what_each_draw_bears():
    key, bearable = "dynamics.perception_error", np.random.default_rng(1).uniform(0, 1, 101)
    runs = [
        {key: error, "rule": rule, "sample": None, "seed": seed, "exact": True, "unproved_reviews": 0}
        | {"held_together": rule == "firm" or error < most}
        for rule in ("frail", "firm")
        for error in np.linspace(0, 1, 51).tolist()
        for seed, most in enumerate(bearable)
    ]
    frail, firm = half_survival(runs, ["rule", key], ["rule", key])
    assert (frail["among"], frail["draws"]) == ("rule=frail", 101)
    assert frail["value"] == pytest.approx(np.median(bearable), abs=0.02)
    exact = stats.quantile_test(bearable).confidence_interval()
    assert (frail["low"], frail["high"]) == pytest.approx(tuple(exact), abs=0.04)
    assert (firm["value"], firm["outside"]) == (None, "above")
