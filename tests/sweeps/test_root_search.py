"""The search for a crossing, on functions whose crossings are known."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ces_sim.sweeps.root_search import MAX_EVALUATIONS, RootSearch, SearchResult

# Each with the status at its crossing, which is at 0.
SHAPES = {
    "line": (lambda d: d, "crosses"),
    "curve": (lambda d: math.expm1(3 * d), "crosses"),
    "flat, then rising": (lambda d: max(d, 0), "crosses"),
    "rising, then flat": (lambda d: min(d, 0), "crosses"),
    "flat, a jump, then rising": (lambda d: 0 if d < 0 else 1 + d, "jumps"),
    "a step": (lambda d: -1 if d < 0 else 1, "jumps"),
    "false, then true": (lambda d: -1 if d < 0 else 0, "jumps"),
    "never, then soon": (lambda d: math.inf if d < 0 else -1 - d, "jumps"),
}


def solved(search, function):
    known = {x: function(x) for x in search.scan}
    while not isinstance(step := search.step(known), SearchResult):
        assert search.low < step < search.high
        known[step] = function(step)
    return step, known


@given(
    st.sampled_from(list(SHAPES)),
    st.floats(0.01, 0.99),
    st.sampled_from([0.0, -3.0, 0.123456, 1500.0]),
    st.sampled_from([0.001, 0.07, 0.99, 1.0, 40.0, 9e5]),
    st.sampled_from([1, -1, 1e6]),
)
def test_the_crossing_is_found_to_a_thousandth_of_the_range(shape, place, low, width, scale):
    (function, status), root = SHAPES[shape], low + place * width
    found, known = solved(RootSearch(low, low + width), lambda x: scale * function((x - root) / width))
    assert found.value == pytest.approx(root, abs=1.001e-3 * width)
    assert (found.status, found.crosses_again) == (status, False)
    assert len(known) <= MAX_EVALUATIONS


def test_a_slope_takes_few_values_and_is_interpolated():
    found, known = solved(RootSearch(0.0, 2.0), lambda x: x * x - 2)
    assert found.value == pytest.approx(math.sqrt(2), abs=1e-6)
    assert len(known) <= 9


def test_whole_numbers_stay_whole():
    found, known = solved(RootSearch(1, 30, whole=True), lambda x: x - 17.2)
    assert (found.value, found.bracket) == (18, (17, 18))
    assert {type(x) for x in known} == {int}


@pytest.mark.parametrize(
    ("level", "status"), [(1, "above"), (-1, "below"), (1e-9, "equal"), (None, "unknown")]
)
def test_no_crossing_is_made_up(level, status):
    assert solved(RootSearch(0.0, 1.0), lambda x: level)[0] == SearchResult(status)


def test_a_second_crossing_is_told_of_though_the_ends_are_on_one_side():
    found, _ = solved(RootSearch(0.0, 1.0), lambda x: (x - 0.3) * (x - 0.8))
    assert found.value == pytest.approx(0.3, abs=1e-5)
    assert found.crosses_again


def test_values_with_no_outcome_are_passed_over_but_never_guessed():
    assert solved(RootSearch(0.0, 1.0), lambda x: None if x < 0.1 else x - 0.6)[0].value == pytest.approx(0.6)
    found, _ = solved(RootSearch(0.0, 1.0), lambda x: None if 0.55 < x < 0.7 else x - 0.6)
    assert found == SearchResult("unknown", bracket=(0.5, 0.75))
    assert solved(RootSearch(0.0, 1.0), lambda x: None if x < 0.1 else x)[0].status == "unknown"
