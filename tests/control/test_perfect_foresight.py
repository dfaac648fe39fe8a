"""With a perfect forecast, the saving is a ceiling."""

import numpy as np
import pytest

from ces_sim.control import perfect_foresight
from tests.communities import from_meters
from tests.control.sites import EXACT_TARIFFS, drawn, hourly, lived, series

ONE = np.array([[20.0, 10.0]])
DEAR_AFTERNOON = {
    "tariff": {"buy": 0.1, "periods": [{"hours": "12:00-24:00", "buy": 0.4}]},
    "tariff.demand_charge": 20,
    "tariff.demand_period": "month",
    "storage.charge_efficiency": 1,
    "storage.discharge_efficiency": 1,
}


def bills(days):
    return sum(day.bills.total.sum() for day in days)


def february(overrides):
    """1 kW all month. Another kW at night costs 20, and earns 3.60 a day."""
    return hourly(DEAR_AFTERNOON | overrides, minutes=720, start="2021-02-01", A=np.ones(56))


@pytest.mark.parametrize("boundary", ["carry", "empty", "cyclic"])
def test_a_monthly_peak_is_raised_where_the_month_pays_for_it_though_no_day_does(boundary):
    days = lived(february({"storage.day_boundary": boundary}), ONE)
    assert bills(days) == pytest.approx(2 * 20 + 28 * 24 * 0.1)


def test_so_it_is_where_a_month_is_too_long_for_binaries(monkeypatch):
    monkeypatch.setattr(perfect_foresight, "_MAX_MILP_SIZE", 0)
    inverted = {"storage.day_boundary": "carry", "tariff.sell": 0.11}
    days = lived(february(inverted), ONE)
    assert bills(days) == pytest.approx(2 * 20 + 28 * 24 * 0.1)
    assert not any(day.flows.proved for day in days)


def test_a_surplus_is_kept_for_a_need_days_later_and_across_a_months_end():
    load, sun = np.zeros((2, 7, 2))
    sun[0, 0], load[5, 1] = 1, 0.5
    terms = {"storage.day_boundary": "carry", "tariff.sell": 0.01}
    days = lived(hourly(terms, {"A": sun.ravel()}, minutes=720, start="2021-02-25", A=load.ravel()), ONE)
    assert not series(days, "imported").any()
    # What nobody needs is sold at once, so the run's last day leaves nothing behind.
    assert bills(days) == pytest.approx(-0.01 * (12 - 6 / 0.81))
    assert days[-1].flows.stored[0, -1] == 0


@pytest.mark.parametrize("seed", [2, 6, *(pytest.param(s, marks=pytest.mark.slow) for s in (0, 3, 10, 102))])
def test_no_controller_and_no_shorter_plan_beats_it(seed):
    options, readings = drawn(seed, EXACT_TARIFFS)
    options |= {"storage.day_boundary": "carry", "storage.look_ahead_hours": None}
    foresight = {"operation.forecast": "perfect", "operation.controller": "schedule"}
    others = [
        {},
        foresight | {"storage.look_ahead_hours": 48},
        foresight | {"operation.monthly_peak": "spread"},
    ]
    best, *rest = (bills(lived(from_meters(*readings, options | each))) for each in (foresight, *others))
    assert best <= min(rest) + 1e-6


@pytest.mark.parametrize(
    "keys", [{"operation.controller": "reactive"}, {"storage.look_ahead_hours": 24}], ids=str
)
def test_foresight_alone_makes_no_ceiling(run, keys):
    assert not run(hourly(keys, minutes=720, A=np.ones(4))).summary["operation"]["is_ceiling"]
