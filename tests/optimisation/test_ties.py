"""What is chosen where costs tie. It never hangs on the unit of money or the order of the buildings."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import ces_sim
from ces_sim.commands.allocate import planner_of
from ces_sim.optimisation.dispatch import dispatch, dispatch_privately
from ces_sim.optimisation.formulation.block import make_block
from ces_sim.optimisation.formulation.matching import best_matching
from ces_sim.optimisation.solvers import compiled
from tests.communities import from_meters

LOSSLESS = {"storage.charge_efficiency": 1.0, "storage.discharge_efficiency": 1.0}
HOURS, STEPS = 3, 8


def site(load, night=0.1, day=0.3, sell=0.0, more=None):
    """`load` is by building and step. The night is the first three steps."""
    times = pd.date_range("2021-03-01", periods=len(next(iter(load.values()))), freq="3h")
    tariff = {"buy": day, "sell": sell, "periods": [{"hours": "00:00-09:00", "buy": night}]}
    return from_meters(pd.DataFrame(load, times, dtype=float), None, {"tariff": tariff} | (more or {}))


def block_of(scenario):
    return make_block(planner_of(scenario)[0].days, boundary="opening")


def net_import(flows):
    return (flows.imported - flows.exported).sum(axis=0)


@pytest.fixture(params=["simplex", "interior"])
def either_solver(request, monkeypatch):
    if request.param == "interior":
        monkeypatch.setattr(compiled, "LONG_STEPS", 0)
        monkeypatch.setattr(compiled, "LONG_WORK", 0)


def plain_least(load, buy, energy, power):
    """The least cost, and at that cost the least peak. It shares no code with the package."""
    count, steps = load.shape
    each, sums = np.eye(load.size), np.tile(np.eye(steps), count)
    net = np.hstack([each, -each])
    stored = HOURS * np.kron(np.eye(count), np.tri(steps)) @ np.hstack([0.9 * each, -each / 0.9])
    rows = np.vstack([-net, -stored, sums @ stored, np.kron(np.eye(2), sums)])
    sides = np.concatenate([load.ravel(), 0 * load.ravel(), [energy] * steps, [power] * 2 * steps])
    costs = HOURS * np.tile(buy, count) @ net
    least = linprog(costs, rows, sides).fun
    rows = np.vstack([rows, costs, sums @ net])
    peak_column = np.append(np.zeros(len(rows) - steps), -np.ones(steps))
    sides = np.concatenate([sides, [least + 1e-10], -load.sum(axis=0)])
    peak = linprog(np.append(0 * costs, 1), np.column_stack([rows, peak_column]), sides).fun
    return least + HOURS * buy @ load.sum(axis=0), peak


@pytest.mark.parametrize("seed", range(4))
def test_the_dispatch_has_the_least_cost_and_at_that_cost_the_least_peak(seed, either_solver):
    load = np.random.default_rng(seed).uniform(1, 6, (3, 2 * STEPS)).round(1)
    buy = np.tile(np.where(np.arange(STEPS) < 3, 0.1, 0.3), 2)
    flows, _ = dispatch(block_of(site(dict(zip("ABC", load, strict=True)))), np.array([40.0, 12.0]))
    found = HOURS * buy @ flows.imported.sum(axis=0), net_import(flows).max()
    assert found == pytest.approx(plain_least(load, buy, 40, 12), abs=1e-6)


def test_a_high_peak_on_one_day_does_not_excuse_another(either_solver):
    block = block_of(site({"A": [2] * STEPS + [2] * 7 + [30]}, more=LOSSLESS))
    size = np.array([18.0, 10.0])
    # 18 kWh come in over 9 hours, on top of 2 kW. They go out over the 3 hours of the second day's peak.
    for flows in (dispatch(block, size)[0], dispatch_privately(block, size[None, :])):
        assert net_import(flows).reshape(2, -1).max(axis=1) == pytest.approx([4, 24])


@pytest.mark.parametrize(("night", "peak"), [([5, 1, 1], 5), ([1, 7, 1], 5), ([1, 1, 7], 3)], ids=str)
def test_the_peak_is_least_too_where_binaries_choose_the_directions(night, peak):
    # At night A fills the battery and sells it all in any later step. B may not charge.
    resale = {"tariff.periods.1.sell": 0.4, "tariff.allow_sell_above_buy": True}
    terms = LOSSLESS | resale | {"limits.charge_kw": {"B": 0}}
    block = block_of(site({"A": [0] * STEPS, "B": night + [1] * 5}, more=terms))
    flows, _ = dispatch(block, np.array([12.0, 4.0]))
    assert flows.exported.sum() == pytest.approx(4)
    assert net_import(flows).max() == pytest.approx(peak)


@pytest.mark.parametrize("prices", [(0.1, 0.3, 0.0), (-0.1, 0.3, -0.1), (0.1, 0.3, 0.2)], ids=str)
def test_a_dispatch_treats_twins_alike_in_any_order_and_unit_of_money(prices):
    twin, other = np.random.default_rng(0).integers(1, 5, (2, STEPS))
    load = {"A": twin, "B": other, "C": twin, "D": other[::-1]}

    def flows(order, factor):
        scenario = site({name: load[name] for name in order}, *(factor * price for price in prices))
        found, _ = dispatch(block_of(scenario), np.array([30.0, 6.0]))
        return (found.charge - found.discharge)[np.argsort(list(order))]

    first = flows("ABCD", 1)
    assert first.any()
    assert first[0] == pytest.approx(first[2], abs=1e-8)
    for order, factor in (("DCBA", 1e-3), ("BDAC", 1e5)):
        assert flows(order, factor) == pytest.approx(first, abs=1e-6)


@pytest.mark.parametrize("factor", [1e-3, 1, 10, 1e5])
@pytest.mark.parametrize(("power_cost", "energy_cost"), [(0, 36.5), (36.5, 0)])
def test_of_sizes_that_cost_the_same_the_smallest_is_bought(factor, power_cost, energy_cost):
    terms = LOSSLESS | {
        "storage.energy_cost": energy_cost * factor,
        "storage.power_cost": power_cost * factor,
    }
    # The day needs 18 kWh, which the night's 9 hours supply at 2 kW.
    plan = ces_sim.allocate(
        site({"A": [0.7] * STEPS, "B": [0.5] * STEPS}, 0.1 * factor, 0.3 * factor, more=terms)
    )
    assert (plan.energy_kwh, plan.power_kw) == pytest.approx((18, 2))


@pytest.mark.parametrize("factor", [1e-3, 1, 1e5])
def test_meters_that_gain_the_same_by_sharing_tie_whatever_rounding_says(factor):
    buy = factor * np.array([[0.31], [0.77], [1.93]])
    limits = np.vstack([buy - (buy - 0.07 * factor), [0.0]])
    taken, _ = best_matching(np.array([[2.0], [2.0], [2.0], [-3.0]]), limits)
    assert taken.ravel() == pytest.approx([1, 1, 1, 0])
