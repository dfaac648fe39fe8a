"""The battery as an investment: net present value, rate of return and payback."""

import datetime as dt

import numpy as np
import numpy_financial
import pytest

from ces_sim.reports.run.answer import RunAnswer
from ces_sim.results.finance import break_even_rates, net_present_value, payback_day, rate_of_return
from tests.simulation.homes import GIVEN, homes, summary_of

YEAR = {"simulation.years": 1, "settlement.period": "year"}


@pytest.mark.parametrize("seed", range(5))
def test_finance_figures_equal_numpy_financials(seed):
    flows = np.append(-100.0, np.random.default_rng(seed).uniform(2, 30, 4 + 5 * seed))
    years = np.arange(len(flows), dtype=float)
    assert net_present_value(0.07, flows, years) == pytest.approx(numpy_financial.npv(0.07, flows))
    assert break_even_rates(flows, years) == pytest.approx([numpy_financial.irr(flows)], abs=1e-10)


@pytest.mark.parametrize(
    ("roots", "discount_rate", "given"),
    [
        ([0.0], 0.05, 0.0),
        ([-0.6, 0.7], 0.05, 0.7),
        ([0.1, 0.2], 0.15, None),
        ([0.1, 0.2], 0.05, None),
        ([-0.6, 0.03], 0.05, None),
    ],
)
def test_of_several_rates_of_return_one_is_given_only_if_it_alone_agrees(roots, discount_rate, given):
    flows, years = -100 * np.poly(1 + np.array(roots)), np.arange(len(roots) + 1.0)
    found = break_even_rates(flows, years)
    assert found == pytest.approx(roots, abs=1e-9)
    npv = net_present_value(discount_rate, flows, years)
    assert rate_of_return(found, npv, discount_rate) == pytest.approx(given, abs=1e-9)


def test_a_pure_loss_has_no_rate_of_return():
    assert break_even_rates(np.array([-1.0, -1.0]), np.arange(2.0)) == []
    assert rate_of_return([], -2.0, 0.0) is None


@pytest.mark.parametrize(
    ("paid", "day"),
    [
        ([100, 0, 0, 0], 2.5),
        ([100, 0, 0, 100], 2.5),
        ([100, 0, 40, 0], 3.5),
        ([80, 0, 80, 0], 2),
        ([161, 0, 0, 0], None),
    ],
)
def test_payback_counts_every_purchase_up_to_its_day_and_no_later_one(paid, day):
    assert payback_day(np.full(4, 40.0), np.array(paid, dtype=float), 0) == day


def test_a_late_purchase_is_discounted_and_paid_back_from_its_date():
    grant = {"date": dt.date(2025, 3, 15), "set": {"policy.grant": 0.95}}
    options = {"storage.energy_cost": 1000, "simulation.discount_rate": 0.1, "events": [grant]}
    figures = summary_of(YEAR | options)["finance"]["community"]
    price, bought = 0.05 * 12000.01, 73 / 365
    at_the_end = 3 * 292 + price * (1 - 292 / 3650)
    assert figures["npv"] == pytest.approx(at_the_end / 1.1 - price / 1.1**bought)
    assert figures["irr"] == pytest.approx((at_the_end / price) ** (1 / (1 - bought)) - 1)
    assert figures["payback_years"] == pytest.approx(bought + price / 3 / 365)


def test_a_rate_of_return_that_is_withheld_says_why():
    # The flows are -1,000 now, 912.5 less upkeep after a year, and then a year's upkeep for nothing.
    flat = {"year": 2, "set": {"tariff.periods.1.buy": 0.1}}
    options = {"storage.lifetime_years": 2, "storage.upkeep_rate": 0.1, "simulation.years": 2}
    summary = summary_of(GIVEN | YEAR | options | {"events": [flat]})
    assert summary["finance"]["community"]["irr"] is None
    low, high = sorted(np.roots([-1000, 812.5, -100]) - 1)
    assert any("the community" in w and f"{low:.1%}, {high:.1%}" in w for w in summary["warnings"])


@pytest.mark.parametrize(
    ("options", "payback"),
    [
        ({}, "about 4.0 years"),
        ({"storage.lifetime_years": 3}, "never"),
        ({"ageing.enabled": True, "ageing.cycle_life": 3 * 365}, "never"),
        ({"events": [{"date": dt.date(2025, 12, 1), "leave": ["A"]}]}, "never"),
    ],
)
@pytest.mark.slow
def test_a_payback_past_the_run_is_expected_only_within_the_batterys_life(options, payback, run):
    answer = RunAnswer(run(homes(GIVEN | YEAR | {"storage.energy_cost": 365} | options)))
    assert answer.purchase.whole.yearly_return > 800
    assert answer.purchase.whole.payback == answer.purchase.stakes["A"].payback == payback
    assert answer.purchase.outlasts_the_battery == (payback == "never") == ("never" in answer.battery)
