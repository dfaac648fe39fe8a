"""Reviews against plain enumeration, and what splits and merges conserve."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import ces_sim
from ces_sim.game import cut_separator
from ces_sim.simulation import review, subgroups
from ces_sim.simulation.network import build_network
from tests.communities import community, from_meters, meters, plain_cost

DAILY = {"settlement.period": "day", "settlement.rule": "equal"}
CAPITAL = np.array([150, 450]) * 0.06 / (1 - 1.06**-10) / 365


class Enumeration:
    """Every subgroup's gain at a review, from the run's tables and the plain LP alone."""

    def __init__(self, result, load, generation):
        self.result, self.load, self.generation, self.daily = result, load, generation, {}
        self.shares = result.shares.set_index(["start", "building"])

    def gain(self, group, date, days):
        dates = pd.date_range(end=date, periods=days)
        if self.result.scenario.settlement.outside_option == "rebuild":
            rows = self.load.index.normalize().isin(dates)
            charged = sum(self.shares.loc[day].loc[list(group), "share"].sum() for day in dates)
            return charged - plain_cost(
                self.load.loc[rows, list(group)], self.generation.loc[rows, list(group)]
            )
        return sum(self.on_day(group, day) for day in dates)

    def on_day(self, group, day):
        if (group, day) not in self.daily:
            own = self.shares.loc[day].loc[list(group), ["share", "capital", "owned_kwh", "owned_kw"]].sum()
            tables = (table.loc[f"{day:%Y-%m-%d}", list(group)] for table in (self.load, self.generation))
            bills = plain_cost(*tables, (own["owned_kwh"], own["owned_kw"]))
            self.daily[group, day] = own["share"] - own["capital"] - bills
        return self.daily[group, day]


def proper(members):
    return [group for size in range(1, len(members)) for group in combinations(members, size)]


@pytest.mark.parametrize(
    ("seed", "rule", "option"),
    [
        (0, "equal", "take-share"),
        (1, "shapley", "take-share"),
        (2, "nucleolus", "take-share"),
        (3, "nucleolus", "rebuild"),
        (4, "proportional", "rebuild"),
    ],
)
def test_with_no_friction_a_witness_leaves_exactly_when_dsat_is_positive(run, seed, rule, option):
    tables = meters(4, 4, seed)
    result = run(from_meters(*tables, DAILY | {"settlement.rule": rule, "settlement.outside_option": option}))
    plain = Enumeration(result, *tables)
    for row in result.reviews.itertuples():
        dsat = max(plain.gain(group, row.date, 1) for group in proper(row.members))
        assert row.dsat == pytest.approx(dsat, abs=1e-5)
        assert (row.action == "breakaway") == (dsat >= 0.01)
        assert plain.gain(tuple(row.best_able), row.date, 1) == pytest.approx(dsat, abs=1e-5)
    check = result.summary["dsat_check"]
    assert check["holds"]
    assert check["predicted"] == check["reviews"] == len(result.reviews) > 0
    assert (check["breakaways"] == 0) == (rule == "nucleolus" and option == "take-share") or rule == "shapley"


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 9))]
)
def test_the_restricted_search_equals_enumeration_on_random_networks(run, seed, monkeypatch):
    generator = np.random.default_rng(seed)
    if seed % 3:
        monkeypatch.setattr(cut_separator, "TABLE_PLAYERS", 0)
        monkeypatch.setattr(review, "TABLE_PLAYERS", 0)
        monkeypatch.setattr(subgroups, "_LONGEST_LISTING", 10**4 * (seed % 3 - 1))
    tables = meters(5, 5, seed)
    names = list(tables[0])
    hurdle = dict(zip(names, generator.uniform(0, 0.15, 5).tolist(), strict=True))
    patience = dict(zip(names, generator.integers(1, 3 + seed % 2, 5).tolist(), strict=True))
    memory, most = int(generator.integers(1, 4)), int(generator.integers(2, 5))
    frictions = {
        "network.kind": "erdos-renyi",
        "network.probability": 0.5,
        "network.seed": seed,
        "dynamics.max_group": most,
        "dynamics.switching_cost": hurdle,
        "dynamics.patience": patience,
        "dynamics.memory": memory,
    }
    result = run(from_meters(*tables, DAILY | frictions))
    graph, plain = build_network(result.scenario.network, names, 0), Enumeration(result, *tables)
    earlier = {}
    for row in result.reviews.itertuples():
        key = tuple(row.members)
        past = earlier.get((key, row.date - pd.Timedelta(days=1)), [])
        assert row.window_days == min(memory, len(past) + 1)
        gains = {group: plain.gain(group, row.date, row.window_days) for group in proper(key)}
        able = [g for g in gains if len(g) <= most and nx.is_connected(graph.subgraph(g))]
        margins = {group: gains[group] - sum(hurdle[name] for name in group) for group in able}
        history = earlier[key, row.date] = [margins, *past]
        if row.action == "breakaway":
            del earlier[key, row.date]
        waits = {group: max(patience[name] for name in group) for group in able}
        ready = [
            g for g in able if len(history) >= waits[g] and all(m[g] >= 0.01 for m in history[: waits[g]])
        ]
        assert row.dsat == pytest.approx(max(gains.values()), abs=1e-5)
        assert (row.action == "breakaway") == bool(ready)
        assert row.gain - row.hurdle == pytest.approx(max(margins[g] for g in ready or able), abs=1e-5)
        assert row.action == "none" or row.dsat > 0
        assert bool(row.reason) == (row.dsat >= 0.01 and not ready)
    assert result.summary["dsat_check"]["holds"]


@pytest.mark.parametrize(
    ("friction", "reason"),
    [
        ({"dynamics.exit_fee": 100}, "hurdle"),
        ({"dynamics.patience": 2}, "patience"),
        ({"dynamics.max_group": 1}, "size"),
        ({"network.kind": "empty"}, "network"),
        ({"dynamics.enabled": False}, "disabled"),
    ],
)
def test_a_review_says_why_nobody_left(run, friction, reason):
    def favours_the_last(problem):
        alone = np.array([problem.cost([name]) for name in problem.names])
        return np.append(alone[:-1], problem.total_cost - alone[:-1].sum())

    reviews = run(community(4, 1, overrides=friction), rule=favours_the_last).reviews
    assert reviews["dsat"][0] > 0.01
    assert reviews[["action", "reason"]].iloc[0].tolist() == ["none", reason]


@pytest.mark.parametrize("option", ["take-share", pytest.param("rebuild", marks=pytest.mark.slow)])
def test_splits_merges_and_fees_conserve_money_and_capacity(run, option):
    fees = {"dynamics.exit_fee": 0.03, "dynamics.switching_cost": 0.01, "settlement.outside_option": option}
    result = run(community(5, 10, 1, DAILY | fees), counterfactual=True)
    stability, events, ledger = result.summary["stability"], result.events, result.ledger
    assert stability["breakaways"] > 1
    assert stability["merges"] > 0
    days = result.settlements.groupby("start")[["energy_kwh", "power_kw", "capital"]].sum()
    bought = (
        events[(events["kind"] == "breakaway") & (option == "rebuild")]
        .groupby("date")[["energy_kwh", "power_kw"]]
        .sum()
    )
    grown = bought.reindex(days.index, fill_value=0).cumsum().shift(fill_value=0).to_numpy()
    assert days[["energy_kwh", "power_kw"]].to_numpy() == pytest.approx(days.iloc[0, :2].to_numpy() + grown)
    assert days["capital"].to_numpy() == pytest.approx(days[["energy_kwh", "power_kw"]].to_numpy() @ CAPITAL)
    assert (result.partitions.notna()).all(axis=None)
    assert not ledger.groupby(["date", "kind"])["cents"].sum().any()
    paid = ledger[ledger["kind"] == "exit_fee"]
    assert paid["building"].notna().all()
    assert (
        paid["cents"].clip(lower=0).sum()
        == 3 * events[events["kind"] == "breakaway"]["members"].map(len).sum()
    )

    together = run(community(5, 10, 1, DAILY | fees | {"dynamics.enabled": False}))
    lost = (
        result.summary["total_cost"]
        + result.buildings["switching_costs"].sum()
        - together.summary["total_cost"]
    )
    assert stability["money_lost"] == pytest.approx(lost)
    first = stability["leavers"][0]
    stayed = together.shares[
        together.shares["building"].isin(first["members"]) & (together.shares["start"] > first["date"])
    ]
    assert first["had_nobody_left"] == pytest.approx(stayed["share"].sum())
    assert run(community(5, 10, 1, DAILY | fees)).summary["stability"]["money_lost"] == pytest.approx(lost)


def test_a_run_that_splits_and_merges_again_and_again_says_that_it_cycled(run):
    summary = run(community(3, 16, 2, DAILY | {"settlement.rule": "ownership"})).summary
    assert summary["stability"]["cycled"]
    assert any("cycled" in warning for warning in summary["warnings"])


def test_buildings_that_start_alone_merge_along_their_links_if_it_pays(run):
    scenario = community(4, 6, overrides={"settlement.period": "day", "dynamics.start": "alone"})
    result = run(scenario, {"network.edges": [["B1", "B2"], ["B2", "B3"], ["B4"]]})
    partitions = result.summary["stability"]["partitions"]
    assert partitions[0]["communities"] == [["B1"], ["B2"], ["B3"], ["B4"]]
    assert partitions[-1]["communities"] == [["B1", "B2", "B3"], ["B4"]]
    merge, tables = result.events.iloc[0], meters(4, 6)
    assert merge["gain"] == pytest.approx(
        Enumeration(result, *tables).gain(tuple(merge["members"]), merge["date"], 1), abs=1e-5
    )
    assert not run(scenario, {"dynamics.switching_cost": 50}).summary["events"]


def test_a_given_battery_is_divided_among_a_given_partition(run):
    overrides = {
        "dynamics.start": [["B3", "B1"], ["B2"]],
        "storage.energy_kwh": 100.0,
        "storage.power_kw": 10.0,
        "storage.ownership": {"B1": 0.5, "B2": 0.3, "B3": 0.2},
    }
    settlements = run(community(3, overrides=overrides)).settlements
    assert settlements["members"].tolist() == [["B1", "B3"], ["B2"]]
    assert settlements["energy_kwh"].tolist() == pytest.approx([70, 30])


def test_the_same_seed_gives_the_same_events_and_another_seed_others(run):
    scenario = community(
        6,
        6,
        overrides=DAILY | {"dynamics.search": "local", "dynamics.local_tries": 1, "network.kind": "ring"},
    )
    first, again, other = (run(scenario, {"simulation.seed": seed}) for seed in (1, 1, 2))
    assert first.summary["events"] == again.summary["events"] != []
    assert first.reviews["best_able"].tolist() != other.reviews["best_able"].tolist()
    ring = nx.relabel_nodes(nx.cycle_graph(6), lambda i: f"B{i + 1}")
    assert all(nx.is_connected(ring.subgraph(group)) for group in first.reviews["best_able"])


def test_a_subclass_of_building_decides_for_itself(run):
    class Loyal(ces_sim.Building):
        def hurdle(self):
            return 1e6 if len(self.history) < 3 else 0.0

    class Perverse(ces_sim.Building):
        def hurdle(self):
            return float("nan")

    scenario = community(4, 4, overrides=DAILY)
    assert run(scenario).summary["stability"]["days_to_first_breakaway"] < 3
    assert run(scenario, building_class=Loyal).summary["stability"]["days_to_first_breakaway"] >= 3
    with pytest.raises(ces_sim.InputError, match='"B1" has a hurdle of nan'):
        run(scenario, building_class=Perverse)


def test_the_model_can_be_stepped_by_hand():
    model = ces_sim.CommunityModel(community(3, 3, overrides={"network.kind": "path"}))
    model.step()
    building = model.buildings[0]
    assert building.meter["load_kw"].tolist() == meters(3, 3)[0]["B1"][:6].tolist()
    assert building.bill > 0
    assert [neighbour.name for neighbour in building.cell.neighborhood.agents] == ["B2"]
    model.run_model()
    assert model.communities == [["B1", "B2", "B3"]]
    assert len(model.datacollector.get_model_vars_dataframe()) == 3
    assert building.history[-1].share <= building.history[-1].outside_cost


def test_a_large_group_says_when_it_could_not_prove_that_nobody_would_leave(run):
    scenario = community(36, 1, overrides={"settlement.rule": "dual-price"})
    proved = run(scenario).summary
    low, high = proved["settlements"][0]["dsat_bounds"]
    assert low < high == 0
    assert proved["settlements"][0]["witness"]
    assert proved["dsat_check"]["unproved"] == 0
    hurried = run(
        scenario, {"settlement.time_limit": 1e-6, "dynamics.switching_cost": 0.4}, rule="equal"
    ).summary
    assert not hurried["exact"]
    assert any("could not prove" in warning for warning in hurried["warnings"])
