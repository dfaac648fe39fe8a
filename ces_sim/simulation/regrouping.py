"""Changes of who is with whom: breakaways, merges, joining and leaving."""

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ces_sim.game.coalitions import players_in
from ces_sim.game.rules import parts_of
from ces_sim.simulation.coordinator import Coordinator
from ces_sim.simulation.investment import install, sell_out
from ces_sim.simulation.ledger import split_cents, to_cents
from ces_sim.simulation.merges import Side, find_merges
from ces_sim.simulation.review import Review

if TYPE_CHECKING:
    from ces_sim.simulation.model import CommunityModel


def review_communities(model: "CommunityModel") -> None:
    """At most one breakaway from each community. Then those that are unchanged may merge."""
    for coordinator in list(model.coordinators):
        if len(coordinator.members) > 1 and (outcome := coordinator.review()).leaves and model._breakaways:
            _break_away(model, coordinator, outcome)
    if model.terms.dynamics.enabled and model.terms.dynamics.merges:
        _merge_willing(model)
    model.coordinators.do("forget")


def _break_away(model: "CommunityModel", old: Coordinator, outcome: Review) -> None:
    leavers = [old.members[position] for position in players_in(outcome.best)]
    old.regroup([member for member in old.members if member not in leavers])
    new = model._found_community(leavers)
    fees = [to_cents(building.exit_fee) for building in new.buildings]
    received = split_cents(parts_of(np.ones(len(old.members))) * sum(fees) / 100, sum(fees))
    model._record.payments("exit_fee", new.names + old.names, fees + [-cents for cents in received])
    _pay_for_switching(model, new)
    if model.terms.settlement.outside_option == "rebuild":
        day = min(model.today + 1, len(model._horizon) - 1)
        sell_out(model, new, old, day)
        size, ownership = model._plans.shared(new.members, day)
        install(model, new, size, ownership, day)
    model._record.event("breakaway", new, gain=outcome.gain, hurdle=outcome.hurdle, other=old)


def _merge_willing(model: "CommunityModel") -> None:
    candidates = [c for c in model.coordinators if c.history and not c.outside]
    memory = model.terms.dynamics.memory
    sides = [Side(c.history[-memory:], sum(b.switching_cost for b in c.buildings)) for c in candidates]
    pairs = [
        (first, second)
        for first, second in combinations(range(len(candidates)), 2)
        if any(model.graph.has_edge(a, b) for a in candidates[first].names for b in candidates[second].names)
    ]
    for first, second, gain in find_merges(model._horizon, sides, pairs, model._rule, model._budget):
        kept, gone = candidates[first], candidates[second]
        _absorb(kept, gone)
        _pay_for_switching(model, kept)
        hurdle = sides[first].switching_cost + sides[second].switching_cost
        model._record.event("merge", kept, gain=gain, hurdle=hurdle, other=gone)


def _absorb(kept: Coordinator, gone: Coordinator) -> None:
    kept.regroup(kept.members + gone.members)
    gone.remove()


def _pay_for_switching(model: "CommunityModel", movers: Coordinator) -> None:
    model._record.payments(
        "switching_cost", movers.names, [to_cents(b.switching_cost) for b in movers.buildings]
    )


def largest_community(model: "CommunityModel") -> Coordinator | None:
    inside = [coordinator for coordinator in model.coordinators if not coordinator.outside]
    return max(inside, key=lambda coordinator: len(coordinator.members), default=None)


def leave(model: "CommunityModel", members: Sequence[int]) -> None:
    """Each sells its part to those who stay. One that was by itself has no buyer, and keeps its battery."""
    for member in members:
        old = model.buildings[member]._coordinator
        if len(old.members) == 1:
            old.outside, new = True, old
        else:
            old.regroup([other for other in old.members if other != member])
            new = model._found_community([member], outside=True)
            sell_out(model, new, old, model.today)
        model._record.event("leave", new, other=old)


def join(model: "CommunityModel", members: Sequence[int]) -> None:
    """Each joins the largest community, and owns no part of its battery."""
    for member in members:
        own, host = model.buildings[member]._coordinator, largest_community(model)
        own.outside = False
        model._record.event("join", own, other=host)
        if host is not None:
            _absorb(host, own)
