import csv
import io

import pyarrow as pa
import pytest
from scipy import stats

from ces_sim.results.sweep.csv_files import csv_bytes
from ces_sim.results.sweep.differences import differences
from ces_sim.results.sweep.tables import to_table, value_type
from tests.results.lifetimes import lasting

BASELINES = {"today": "today", "cut": "today"}


def runs(variant, costs, sample=None, exact=True):
    return [
        {"variant": variant, "sample": sample, "seed": seed, "cost": cost, "exact": exact, "estimated": False}
        for seed, cost in enumerate(costs)
    ]


def test_the_interval_is_that_of_a_paired_t_test():
    today, cut = [100.0, 140.0, 90.0, 121.0], [103.0, 141.5, 95.0, 123.0]
    (row,) = differences(runs("today", today) + runs("cut", cut)[::-1], BASELINES, ["cost"])
    assert (row["low"], row["high"]) == pytest.approx(
        tuple(stats.ttest_rel(cut, today).confidence_interval())
    )
    assert (row["difference"], row["baseline_value"], row["pairs"]) == (2.875, 112.75, 4)
    assert row["p_value"] == pytest.approx(stats.ttest_rel(cut, today).pvalue)


def test_only_whole_pairs_count_and_one_gives_no_interval():
    rows = runs("today", [1.0]) + runs("cut", [3.0, 50.0, 70.0], exact=False)
    (row,) = differences(rows, BASELINES, ["cost"])
    assert [row[key] for key in ("difference", "low", "high", "pairs", "exact")] == [2, None, None, 1, False]
    assert row["withheld"] == "one pair"


def test_an_outcome_that_some_runs_lack_has_no_interval():
    rows = runs("today", [1.0, None, 2.0, 4.0]) + runs("cut", [3.0, 50.0, 7.0, 6.0])
    (row,) = differences(rows, BASELINES, ["cost"])
    assert (row["difference"], row["pairs"], row["low"], row["withheld"]) == (
        3,
        3,
        None,
        "missing in some pairs",
    )


def test_18_against_13_of_30_is_no_established_difference():
    rows = lasting("today", [None] * 13 + [30] * 17) + lasting("cut", [None] * 18 + [30] * 12)
    (row,) = differences(rows, BASELINES, ["held_together"])
    assert (row["difference"], row["p_value"]) == pytest.approx((5 / 30, 2 / 2**5))
    assert row["low"] < 0 < row["high"]


def test_survival_is_compared_over_the_days_that_both_runs_have():
    rows = lasting("today", [None, None, 7], days=14) + lasting("cut", [None, 21, 14], days=28)
    held, days = differences(rows, BASELINES, ["held_together", "days_together"])
    assert (held["difference"], days["difference"]) == (0, pytest.approx(7 / 3))
    assert -14 <= days["low"] < 0 < days["high"] <= 14


def test_the_seeds_of_a_sample_are_one_observation():
    rows = [row for n in (1, 2) for row in runs("today", [0, 0], n) + runs("cut", [n, 3 * n], n)]
    (row,) = differences(rows, BASELINES, ["cost"])
    assert row["pairs"] == 2
    assert (row["low"], row["high"]) == pytest.approx(
        tuple(stats.ttest_1samp([2, 4], 0).confidence_interval())
    )


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-1+A1", "'-1+A1"),
        ("a;=1", "a;'=1"),
        ("tariff.sell=-0.1", "tariff.sell=-0.1"),
        ("-0.05", "-0.05"),
        (-1e-7, "-1e-07"),
        (0.1 + 0.2, "0.30000000000000004"),
        (False, "false"),
    ],
)
def test_text_is_never_a_formula_and_numbers_stay_numbers(value, cell):
    content = csv_bytes(pa.table({"=key": [value]}))
    assert content.startswith(b"\xef\xbb\xbf")
    text = content[3:].decode()
    assert list(csv.reader(io.StringIO(text))) == [["'=key"], [cell]]


@pytest.mark.parametrize(
    ("values", "stored"),
    [
        ([0, 0.5, None], [0.0, 0.5, None]),
        ([True, False], [True, False]),
        ([10, "all"], ["10", "all"]),
        ([["A"], {"B": 1}], ['["A"]', '{"B": 1}']),
        ([10**30], [str(10**30)]),
    ],
)
def test_any_varied_values_make_a_column(values, stored):
    assert to_table([{"k": v} for v in values], {"k": value_type(values)})["k"].to_pylist() == stored
