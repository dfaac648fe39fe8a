"""Draws, newcomers and buy-ins, and what every change of members conserves."""

import datetime as dt
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import ces_sim
from ces_sim.meters import participants
from ces_sim.meters.participants import meters_of
from ces_sim.results.folder import RunFolder
from tests.communities import community, from_meters, meters
from tests.sharing.draws import OWN_METER, REGIMES

GIVEN = {"storage.energy_kwh": 120.0, "storage.power_kw": 15.0, "settlement.period": "day"}


def drawn(count, seed):
    return meters_of(community(6, 1, overrides={"data.draw": count, "simulation.seed": seed})).names


def test_a_draw_follows_the_seed_and_cannot_exceed_the_data():
    assert drawn(3, 1) == drawn(3, 1)
    assert set(drawn(2, 1)) < set(drawn(3, 1))
    assert len({drawn(3, seed) for seed in range(5)}) > 2
    with pytest.raises(ces_sim.InputError, match=r"data\.draw: 7 buildings cannot be drawn from 6"):
        drawn(7, 0)


@pytest.mark.parametrize("source", ["edges", "file", "coordinates"])
def test_a_scenario_may_speak_of_every_building_that_could_be_drawn_or_move_in(source, tmp_path):
    names = [f"B{number}" for number in range(1, 9)]
    links, parts = list(pairwise(names)), {name: int(name[1]) / 36 for name in names}
    (tmp_path / "links.txt").write_text("\n".join(map(" ".join, links)))
    networks = {
        "edges": links,
        "file": tmp_path / "links.txt",
        "coordinates": {n: (int(n[1]), 0) for n in names},
    }
    options = GIVEN | {
        "data.draw": 3,
        "dynamics.turnover": 0.7,
        "simulation.years": 1,
        "network": {source: networks[source], "radius": 1},
        "storage.ownership": parts,
        "sharing": {"regime": "netted", "key": parts},
        "dynamics.start": [names[:4], names[4:]],
        "events": [{"date": dt.date(2021, 3, 2), "set": {"dynamics.exit_fee": parts}}],
    }
    model = ces_sim.CommunityModel(community(8, 1, overrides=options))
    present, place = [building.name for building in model.buildings], dict(model.graph.nodes("place"))
    assert 3 < len(present) < 8
    assert {frozenset(link) for link in model.graph.edges} == {
        frozenset((a, b)) for a in present for b in present if (place[a], place[b]) in links
    }
    whole = sum(parts[name] for name in present)
    assert model.terms.sharing.key == pytest.approx({name: parts[name] / whole for name in present})
    owned = np.array([building.holding.size()[0] for building in model.buildings])
    first = np.array([parts[name] * (place[name] == name) for name in present])
    assert owned == pytest.approx(120 * first / first.sum())


def test_an_event_for_a_building_that_is_not_drawn_says_so():
    events = [{"date": dt.date(2021, 3, 2), "leave": ["B1", "B2"]}]
    with pytest.raises(ces_sim.InputError, match=r'events\[1\]: "B." takes no part under seed 0'):
        ces_sim.CommunityModel(community(2, 2, overrides={"data.draw": 1, "events": events}))


def test_members_move_at_the_yearly_chance():
    dates = [dt.date(2021, 1, 1) + dt.timedelta(day) for day in range(366)]
    moves = participants._moves({f"B{i}": 0 for i in range(2000)}, [], dates, 0.3, 0)
    assert len(moves) == pytest.approx(600, abs=4 * np.sqrt(2000 * 0.3 * 0.7))


@pytest.mark.parametrize("seed", range(5))
def test_no_newcomer_is_kept_for_one_that_an_event_has_put_outside(seed):
    away = [
        {"date": dt.date(2021, 3, 1), "leave": ["B1", "B2"]},
        {"date": dt.date(2022, 3, 1), "join": ["B2"]},
    ]
    options = {"data.buildings": ["B1", "B2", "B3"], "dynamics.turnover": 1, "simulation.seed": seed}
    moves = meters_of(community(4, 1, overrides=options | {"simulation.years": 3, "events": away})).moves
    assert (moves[0].mover, moves[0].newcomer) == ("B3", "B4")
    days = {move.mover: move.day for move in moves}
    assert "B1" not in days and days["B2"] > 365


def test_a_newcomer_with_a_short_series_buys_in_and_cuts_nobodys_data(run):
    load, generation = meters(3, 4)
    load.loc[:"2021-03-02", "B3"] = generation.loc[:"2021-03-02", "B3"] = np.nan
    events = [{"date": dt.date(2021, 3, 3), "join": ["B3"], "buy_in": True}]
    result = run(from_meters(load, generation, GIVEN | {"events": events}))
    assert result.summary["days"] == 4
    assert result.shares.query("building == 'B3'")["owned_kwh"].tolist() == pytest.approx([0, 0, 40, 40])
    paid = result.investments.query("kind == 'transfer'").set_index("building")["amount"]
    assert paid["B3"] == pytest.approx((120 * 150 + 15 * 450) / 3, rel=1e-3)
    assert paid.sum() == pytest.approx(0, abs=1e-6)
    without = run(from_meters(*(table[["B1", "B2"]] for table in (load, generation)), GIVEN)).shares
    admitted = result.admissions.set_index("building")
    assert admitted["share_without"][:2].tolist() == pytest.approx(without["share"][4:6].tolist())
    assert admitted["share"].tolist() == pytest.approx(result.shares["share"][6:9].tolist())
    assert admitted["gain"].sum() > 0


def restless(seed, monkeypatch):
    """A random combination of options. Members move within days, as if years were that short."""
    generator, moves = np.random.default_rng(seed), participants._moves

    def hurried(members, unused, dates, chance, seed, changes):
        found = moves(members, unused, [None] * 365 * 2, chance, seed)
        sooner = [replace(m, day=1 + max(m.day // 180, members.get(m.mover, 0))) for m in found]
        return sorted(sooner, key=lambda move: move.day)

    monkeypatch.setattr(participants, "_moves", hurried)

    def any_of(*values):
        return values[generator.integers(len(values))]

    options = GIVEN | {
        "simulation.seed": seed,
        "data.draw": 3,
        "events": [{"date": dt.date(2021, 3, 3), "join": ["B6"], "buy_in": any_of(True, 0.1, False)}],
        "settlement.outside_option": ("walk-away", "take-share")[seed % 2],
        "settlement.rule": any_of("nucleolus", "equal", "ownership", "dual-price"),
        "storage.day_boundary": any_of("empty", "carry"),
        "tariff.demand_period": any_of("day", "month"),
        "dynamics.turnover": any_of(0.4, 0.9),
        "dynamics.perception_error": any_of(0.0, 1.0),
        "dynamics.risk_aversion": any_of(0.0, 0.5),
        "dynamics.imitation": any_of(0.0, 0.3),
        "dynamics.consent": any_of("group", "each"),
        "dynamics.exit_fee": any_of(0.0, 0.05),
        "dynamics.memory": any_of(1, 2),
        "dynamics.patience": any_of(1, 2),
        "network.kind": any_of("complete", "ring"),
    }
    if seed > 1:
        options |= REGIMES[seed % 3] | any_of({}, OWN_METER)
        options |= {"operation.forecast": any_of("perfect", "learned"), "planning.days": 1}
    return community(6, 6, seed, options, step_minutes=360)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 6))])
def test_money_debt_and_capacity_are_conserved_and_a_resume_changes_nothing(run, seed, monkeypatch, tmp_path):
    scenario = restless(seed, monkeypatch)
    result = run(scenario)
    assert "move" in set(result.events["kind"])
    days = result.shares.groupby("start")[["owned_kwh", "owned_kw", "repayment", "payment", "share"]].sum()
    # One that was by itself and finds no newcomer takes its stake outside, where it is scrapped.
    unsold = result.events.query("kind == 'move'").groupby("date")[["energy_kwh", "power_kw"]].sum()
    scrapped = unsold.reindex(days.index, fill_value=0).cumsum().to_numpy()
    assert days.iloc[:, :2].to_numpy() + scrapped == pytest.approx(np.tile([120, 15], (6, 1)))
    assert days["repayment"].to_numpy() == pytest.approx(days["repayment"].iloc[0])
    assert days["payment"].sum() == pytest.approx(
        days["repayment"].sum() + result.bills["battery_bill"].sum(), abs=0.005 * len(result.settlements)
    )
    assert days["share"].sum() == pytest.approx(
        result.bills[["bill", "wear", "capital", "battery_bill"]].sum().sum()
    )
    assert not result.ledger.groupby(["date", "kind"])["cents"].sum().any()
    assert result.investments.query("kind == 'transfer'")["amount"].sum() == pytest.approx(0, abs=1e-6)
    assert result.summary["dsat_check"]["holds"]

    save, saves = RunFolder.save, iter(range(99))

    def save_and_stop(*arguments):
        save(*arguments)
        if next(saves) == 1 + seed % 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(RunFolder, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        ces_sim.run(scenario, out=tmp_path / "broken")
    resumed = ces_sim.run(scenario, out=tmp_path / "broken", resume=True)
    assert resumed.summary["events"] == result.summary["events"]
    assert resumed.shares.equals(result.shares)
