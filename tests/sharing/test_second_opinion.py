"""Costs and bills with sharing, against plain calculations that share no code with the package."""

import numpy as np
import pytest
from scipy.optimize import linprog

import ces_sim
from ces_sim.commands.allocate import planner_of
from ces_sim.game.coalitions import everyone, players_in
from tests.communities import from_meters, meters
from tests.sharing.draws import CHEAP, seeds
from tests.tariffs.test_runs_under_tiers import billed_afresh, site, tariff

HOURS, BUY, SELL, DEMAND = 4, np.array([0.12, 0.12, 0.22, 0.22, 0.22, 0.12]), 0.02, 0.15
DAILY = 0.06 / (1 - 1.06**-10) / 365


def plain_cost(needs, generation, regime, fee, reward, *, own_meter, grid_charging):
    """One day's least cost, with the best battery. Arrays are by step and building."""
    steps, count = needs.shape
    own_meter &= count > 1
    if own_meter:
        needs, generation = (np.column_stack([kw, np.zeros(steps)]) for kw in (needs, generation))
    columns = np.arange(10 * needs.size).reshape(10, *needs.shape)
    imported, exported, curtailed, taken, given, charge, discharge, stored, passed, fresh = columns
    *peak, energy, power = columns.size + np.arange(needs.shape[1] + 2)
    cost, most = np.zeros(power + 1), np.full(power + 1, np.inf)
    cost[imported], cost[exported], cost[peak] = HOURS * BUY[:, None], -HOURS * SELL, DEMAND
    cost[[energy, power]] = DAILY * np.array(list(CHEAP.values()))
    cost[taken[:, :count]] = -HOURS * reward
    cost[passed[:, :count]] = HOURS * reward
    most[fresh] = (-needs).clip(0)
    if regime != "virtual":
        cost[taken] += HOURS * (fee * (regime == "netted") - BUY[:, None])
        cost[given] = HOURS * SELL
    most[curtailed] = generation
    if own_meter:
        most[charge[:, :count]] = most[discharge[:, :count]] = 0
        most[taken[:, :count]], most[given[:, :count]] = needs[:, :count].clip(0), (-needs[:, :count]).clip(0)
    equal, at_most = [], []

    def add(rows, side, *terms):
        rows.append(np.append(np.zeros(len(cost)), side))
        for column, coefficient in terms:
            rows[-1][column] = coefficient

    for at in np.ndindex(needs.shape):
        t, b = at
        flows = (imported[at], 1), (exported[at], -1), (curtailed[at], -1)
        add(equal, needs[at], *flows, (charge[at], -1), (discharge[at], 1))
        before = [(stored[t - 1, b], -1)] if t else []
        add(equal, 0, (stored[at], 1), (charge[at], -0.9 * HOURS), (discharge[at], HOURS / 0.9), *before)
        add(at_most, 0, (taken[at], 1), (imported[at], -1))
        add(at_most, 0, (given[at], 1), (exported[at], -1))
        add(at_most, 0, (passed[at], 1), (taken[at], -1))
        add(at_most, 0, (passed[at], 1), (charge[at], -1))
        # What is given comes fresh from the roof, or out of the battery.
        add(at_most, 0, (given[at], 1), (fresh[at], -1), (discharge[at], -1))
        if b == count:
            add(equal, 0, (imported[at], 1), (charge[at], -1))
        if regime != "one-meter":
            add(at_most, 0, (imported[at], 1), (peak[b], -1))
    for t in range(steps):
        add(equal, 0, (taken[t], 1), (given[t], -1))
        for use, size in [(stored, energy), (charge, power), (discharge, power)]:
            add(at_most, 0, (use[t], 1), (size, -1))
        if regime == "one-meter":
            add(at_most, 0, (imported[t], 1), (exported[t], -1), (peak[0], -1))
        if not grid_charging:
            add(at_most, (-needs[t]).clip(0).sum(), (charge[t], 1))
            add(at_most, (-needs[t]).clip(0).sum(), (charge[t], 1), (fresh[t], 1), (passed[t], -1))
    (a, b), (c, d) = ((np.array(rows)[:, :-1], np.array(rows)[:, -1]) for rows in (at_most, equal))
    return linprog(cost, a, b, c, d, [(0, kw) for kw in most]).fun


@pytest.mark.parametrize("seed", seeds(6, 18))
def test_every_coalitions_cost_is_that_of_a_plain_lp(seed):
    generator = np.random.default_rng(seed)
    regime = ("netted", "virtual", "one-meter")[seed % 3]
    own_meter, grid_charging = bool(seed % 2), bool(generator.random() < 0.5)
    fee = generator.uniform(0, 0.16)
    reward = generator.uniform(0, {"netted": fee, "virtual": 0.1, "one-meter": 0}[regime])
    terms = {
        "sharing": {"regime": regime, "fee": fee, "reward": reward},
        "storage.connection": "own-meter" if own_meter else "members",
        "storage.grid_charging": grid_charging,
    }
    load, generation = meters(3, 1, seed)
    game = planner_of(from_meters(load, generation, terms | CHEAP))[0].game
    assert not game.is_approximate
    for coalition in range(1, everyone(3) + 1):
        readings = (kw.to_numpy()[:, players_in(coalition)] for kw in (load - generation, generation))
        plain = plain_cost(*readings, regime, fee, reward, own_meter=own_meter, grid_charging=grid_charging)
        assert game.cost(coalition) == pytest.approx(plain, rel=1e-7)


@pytest.mark.parametrize("name", ["rising", pytest.param("net metering", marks=pytest.mark.slow)])
@pytest.mark.parametrize("regime", ["netted", "virtual"])
def test_tiers_and_net_metering_count_only_what_is_bought_and_sold(run, name, regime):
    result = run(site(name, {"sharing.regime": regime, "sharing.reward": 0.01}))
    steps = result.dispatch.merge(result.sharing).pivot(index="time", columns="building")
    assert steps["taken_kw"].sum().sum() > 10
    billed = (
        steps[whole] - steps[part] * (regime == "netted")
        for whole, part in (("import_kw", "taken_kw"), ("export_kw", "given_kw"))
    )
    expected = billed_afresh(tariff(name), *billed) - 0.01 * HOURS * steps["taken_kw"].sum()
    assert result.bills.groupby("building")["bill"].sum().to_numpy() == pytest.approx(expected.to_numpy())
    assert not result.summary["exact"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["italy", "austria", "flats", "neighbourhood-battery"])
def test_in_each_bundled_scenario_sharing_pays_and_the_game_is_exact(name):
    plan = ces_sim.allocate(name, {"planning.days": 2, "data.end": "2017-03-31"}, rule="dual-price").to_dict()
    assert plan["total_cost"] <= plan["sharing_only_cost"] < sum(plan["no_storage_cost"].values())
    assert plan["exact"]
    assert not ces_sim.check(name).warnings
