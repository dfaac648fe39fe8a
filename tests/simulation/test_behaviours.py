"""Errors, tastes, consent and walking away, against enumeration and arithmetic."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import ces_sim
from ces_sim.game import Game, cut_separator
from ces_sim.simulation import review
from ces_sim.simulation.network import build_network
from tests.communities import community, from_meters, meters, plain_cost
from tests.simulation.test_dynamics import DAILY, Enumeration, proper

FAIR = {"settlement.period": "day"}


def watched():
    """A kind of building that reports each stance that it takes, and what it saw."""
    seen = {}

    class Watched(ces_sim.Building):
        def take_stance(self, outlook):
            stance = super().take_stance(outlook)
            seen.setdefault((pd.Timestamp(outlook.date), self.name), (stance, outlook))
            return stance

    return Watched, seen


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 9))]
)
def test_with_errors_of_either_sign_the_search_equals_enumeration(run, seed, monkeypatch):
    generator = np.random.default_rng(seed)
    if seed % 2:
        monkeypatch.setattr(cut_separator, "TABLE_PLAYERS", 0)
        monkeypatch.setattr(review, "TABLE_PLAYERS", 0)
    tables, (kind, seen) = meters(4, 4, seed), watched()
    patience = 1 + seed % 3 // 2
    options = FAIR | {
        "settlement.rule": str(generator.choice(["nucleolus", "equal", "dual-price"])),
        "simulation.seed": seed,
        "dynamics.perception_error": generator.uniform(0.1, 0.6),
        "dynamics.switching_cost": generator.uniform(0, 0.2),
        "dynamics.patience": patience,
        "dynamics.merges": False,
        "network.kind": str(generator.choice(["complete", "ring"])),
    }
    result = run(from_meters(*tables, options), building_class=kind)
    graph = build_network(result.scenario.network, list(tables[0]), 0)
    plain, earlier = Enumeration(result, *tables), {}
    errors = [stance.error for stance, _ in seen.values()]
    assert min(errors) < 0 < max(errors)
    for row in result.reviews.itertuples():
        stances = {name: seen[row.date, name][0] for name in row.members}
        margins = {
            group: plain.gain(group, row.date, 1) + sum(stances[n].error - stances[n].hurdle for n in group)
            for group in proper(row.members)
            if nx.is_connected(graph.subgraph(group))
        }
        history = earlier[tuple(row.members)] = [margins, *earlier.get(tuple(row.members), [])]
        ready = [g for g in margins if [m[g] >= 0.01 for m in history[:patience]] == [True] * patience]
        assert (row.action == "breakaway") == bool(ready)
        best = max(margins[group] for group in ready or margins)
        assert row.gain + row.error - row.hurdle == pytest.approx(best, abs=1e-5)
        assert (row.cause == "error") == (bool(ready) and row.gain - row.hurdle < 0.01)
    check = result.summary["dsat_check"]
    assert check["holds"]
    assert check["by_error"] == (result.events["cause"] == "error").sum()


def test_an_errors_spread_is_the_given_fraction_of_the_mean_saving(run):
    kind, seen = watched()
    options = FAIR | {"dynamics.perception_error": 0.5, "dynamics.exit_fee": 1e6}
    shares = run(community(3, 2, overrides=options), building_class=kind).shares
    savings = (shares["no_storage_cost"] - shares["share"]).groupby(shares["end"]).mean()
    for (date, _), (stance, outlook) in seen.items():
        draw = np.random.default_rng(outlook.seed).standard_normal()
        assert stance.error == pytest.approx(0.5 * abs(savings[date]) * draw)
    assert len({outlook.seed for _, outlook in seen.values()}) == 6


def test_an_erratic_payment_pushes_a_member_out_of_a_stable_split(run):
    result = run(community(3, 2, overrides=FAIR | {"dynamics.risk_aversion": 50}))
    (event,) = result.events.itertuples()
    payments = result.shares[result.shares["building"].isin(event.members)].groupby("building")["payment"]
    assert (event.cause, event.date.day) == ("taste", 2)
    assert event.hurdle == pytest.approx(-50 * payments.std(ddof=0).sum())
    assert event.gain < 0.01
    assert result.summary["dsat_check"]["holds"]
    assert result.summary["dsat_check"]["by_taste"] == 1


def test_only_the_neighbours_of_one_who_left_imitate_it(run):
    kind, seen = watched()
    options = {
        "dynamics.imitation": 0.004,
        "network.kind": "path",
        "events": [{"date": "2021-03-02", "leave": ["B1"]}],
    }
    run(community(4, 2, overrides=FAIR | options), building_class=kind)
    tastes = {(date.day, name): stance.taste for (date, name), (stance, _) in seen.items() if stance.taste}
    assert tastes == {(2, "B2"): pytest.approx(0.002)}


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 6))])
def test_under_consent_only_a_subgroup_in_which_each_pays_less_leaves(run, seed):
    tables = meters(4, 1, seed)
    options = {"settlement.rule": "shapley", "dynamics.consent": "each"}

    def shapley_but_unfair_among_four(problem):
        costs = Game.from_function(
            len(problem.names), lambda rows: problem.cost([problem.names[r] for r in rows]), kind="cost"
        )
        return costs.shapley() + (np.array([3, -0.5, -0.5, -2]) if len(problem.names) == 4 else 0)

    result = run(from_meters(*tables, options), rule=shapley_but_unfair_among_four)
    plain, (row,) = Enumeration(result, *tables), result.reviews.itertuples()
    charged = result.shares.set_index("building")["share"]

    def gains(group):
        def cost(rows):
            part = tuple(group[r] for r in rows)
            return charged[list(part)].sum() - plain.gain(part, row.date, 1)

        return charged[list(group)] - Game.from_function(len(group), cost, kind="cost").shapley()

    willing = {g: gains(g).sum() for g in proper(row.members) if gains(g).min() >= 0.01}
    assert (row.action == "breakaway") == bool(willing)
    assert tuple(row.best_able) == max(willing, key=willing.get) if willing else row.reason == "consent"
    assert row.dsat > row.gain + 0.01 or not willing or row.best_able == row.witness


def test_those_who_walk_away_leave_battery_and_debt_behind(run):
    tables = meters(3, 2)
    given = {"storage.energy_kwh": 900.0, "storage.power_kw": 90.0, "dynamics.merges": False}
    result = run(from_meters(*tables, DAILY | given | {"settlement.outside_option": "walk-away"}))
    first, event = result.shares[:3].set_index("building"), result.events.iloc[0]
    alone = {n: plain_cost(*(table[[n]][:6] for table in tables), (0, 0)) for n in first.index}
    gains = {group: sum(first["share"][n] - alone[n] for n in group) for group in proper(list(alone))}
    assert result.reviews["dsat"][0] == event["gain"] == pytest.approx(max(gains.values()), abs=1e-5)
    second = result.shares[3:].set_index("building")
    gone = second.loc[event["members"]]
    assert not gone[["owned_kwh", "capital"]].any(axis=None)
    assert gone["share"].tolist() == pytest.approx(gone["no_storage_cost"].tolist())
    assert second[["owned_kwh", "capital"]].sum().tolist() == pytest.approx([900, first["capital"].sum()])


def test_a_short_first_period_is_reviewed_with_the_next(run):
    options = {"settlement.period": "week", "dynamics.exit_fee": 1e6}
    result = run(community(2, 16, overrides=options, start="2021-03-06", step_minutes=480))
    assert result.settlements["end"].dt.day.tolist() == [7, 14, 21]
    assert result.reviews["window_days"].tolist() == [9, 7]
