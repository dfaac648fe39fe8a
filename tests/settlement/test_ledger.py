"""Money in whole cents."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ces_sim
from ces_sim.settlement.ledger import pay_in_cents, split_cents
from tests.results.test_folder import Interrupted, interrupt_after
from tests.settlement.test_monthly_peaks import half_days


@settings(max_examples=50)
@given(st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=30))
def test_cents_add_up_and_each_is_within_a_cent(amounts):
    total = round(sum(amounts) * 100)
    cents = split_cents(np.array(amounts), total)
    assert sum(cents) == total
    assert np.abs(np.array(cents) / 100 - amounts).max() <= 0.0100001


def test_names_decide_the_odd_cent():
    assert split_cents(np.array([1 / 3 + 1e-11, 1 / 3, 1 / 3]), 100, ["C", "A", "B"]) == [33, 34, 33]


@pytest.mark.parametrize("seed", range(5))
def test_rounding_never_adds_up_through_changes_of_company_and_transfers(seed):
    generator, names = np.random.default_rng(seed), np.array(["Twin 1", "Twin 2", "C", "D", "E"])
    unpaid = np.array([{} for _ in names])
    exact, paid = np.zeros((2, 5)), np.zeros((2, 5))
    for _ in range(300):
        rows, kind = [0, 1, *np.flatnonzero(generator.random(3) < 0.7) + 2], int(generator.random() < 0.3)
        amounts = generator.uniform(-3, 3, 4)[[0, 0, 1, 2, 3]][rows]
        exact[kind, rows] += amounts
        paid[kind, rows] += np.array(pay_in_cents(str(kind), amounts, list(names[rows]), unpaid[rows])) / 100
        assert np.abs(paid - exact).max() < 0.01
        assert abs(paid[:, 0].sum() - paid[:, 1].sum()) < 0.0100001
        assert abs((paid - exact)[kind, rows].sum()) < 0.0050001


def test_twins_repay_the_capital_in_equal_parts_through_a_resume(tmp_path, monkeypatch):
    battery = {"energy_kwh": 6, "power_kw": 3, "energy_cost": 630, "power_cost": 0, "interest_rate": 0}
    terms = {f"storage.{key}": value for key, value in battery.items()} | {"settlement.period": "day"}
    scenario = half_days("2021-02-01", 12, terms, C=[1, 1], A=[1, 1], B=[1, 1])
    for _ in range(3):
        with monkeypatch.context() as patch, pytest.raises(Interrupted):
            interrupt_after(patch, 3)
            ces_sim.run(scenario, out=tmp_path, resume=True)
    payments = ces_sim.run(out=tmp_path, resume=True).buildings["payments"]
    # 6 kWh at 630 over 3,650 days cost 12.427 in 12 days. Each day's 1.0356 by itself would round to 1.04.
    assert payments.to_dict() == {"A": 4.15, "B": 4.14, "C": 4.14}
