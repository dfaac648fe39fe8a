"""Changes of membership, and the money that they move: breakaways, merges, joining and leaving."""

from collections.abc import Callable, Sequence
from itertools import combinations, takewhile

import numpy as np

from ces_sim.allocation.allocator import Rule
from ces_sim.control.batteries import Batteries
from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import players_in
from ces_sim.horizon.horizon import Horizon
from ces_sim.scenario.horizon import Event
from ces_sim.settlement.ledger import to_cents
from ces_sim.settlement.split_accounts import accounts_after_split, stored_kwh_price
from ces_sim.settlement.window import Window
from ces_sim.simulation.building import Building, transfer_cents
from ces_sim.simulation.communities import Communities
from ces_sim.simulation.coordinator import Coordinator
from ces_sim.simulation.hypothetical_shares import HypotheticalShares
from ces_sim.simulation.investment import Investments
from ces_sim.simulation.merges import MergeCandidate, find_merges
from ces_sim.simulation.network import Graph
from ces_sim.simulation.record import Record
from ces_sim.simulation.review import Review
from ces_sim.timeseries.series import Floats


class Regrouping:
    """Changes membership. Breakaways and merges happen at the end of `day`, and the rest at its start."""

    def __init__(
        self, horizon: Horizon, communities: Communities, investments: Investments, record: Record
    ) -> None:
        self._horizon, self._communities = horizon, communities
        self._investments, self._record = investments, record
        self._admitted: dict[int, float] = {}
        """This period's newcomers, each with the fraction of its holding that it bought."""

    def break_away(self, old: Coordinator, outcome: Review, day: int) -> None:
        """Move the review's subgroup into a new community, and settle its fees, stakes and stored energy."""
        new = self._communities.split_off(old, [old.members[row] for row in players_in(outcome.best)])
        fees = [to_cents(building.exit_fee) for building in new.buildings]
        each = -sum(fees) / 100 / len(old.members)
        received = transfer_cents(old.buildings, np.full(len(old.members), each))
        self._record.payments(day, "exit_fee", new.names + old.names, fees + received)
        self._pay_for_switching(new, day)
        option = self._horizon.terms(day).settlement.outside_option
        if option != "take-share":
            self._investments.transfer(new.buildings, old.buildings, day + 1)
        self._split_accounts(new.buildings, old.buildings, day, day)
        if option == "rebuild" and day + 1 < len(self._horizon):
            self._investments.install(new, day + 1)
        self._record.event(
            day, "breakaway", new, gain=outcome.gain, hurdle=outcome.hurdle, other=old, cause=outcome.cause
        )

    def merge_willing(self, graph: Graph, rule: Rule, budget: Callable[[], Budget], day: int) -> None:
        """Merge linked communities that would each have paid less together, unless one has just changed."""
        candidates = [c for c in self._communities if c.memory.can_review and not c.is_outside]
        memory = self._horizon.terms(day).dynamics.memory
        sides = [
            MergeCandidate(c.memory.recent(0, memory), sum(b.switching_cost for b in c.buildings))
            for c in candidates
        ]
        pairs = [
            (first, second)
            for first, second in combinations(range(len(candidates)), 2)
            if any(graph.has_edge(a, b) for a in candidates[first].names for b in candidates[second].names)
        ]
        for first, second, gain in find_merges(self._horizon, sides, pairs, rule, budget):
            kept, absorbed = candidates[first], candidates[second]
            self._communities.absorb(kept, absorbed)
            self._pay_for_switching(kept, day)
            hurdle = sides[first].switching_cost + sides[second].switching_cost
            self._record.event(day, "merge", kept, gain=gain, hurdle=hurdle, other=absorbed)

    def convert_accounts(self, day: int) -> None:
        """Redivide the stored energy, with payment, if the day's new terms end overdrafts or accounts."""
        before, after = self._horizon.terms(day - 1), self._horizon.terms(day)
        for community in self._communities:
            accounts = np.array([building.account_kwh for building in community.buildings])
            converted = Batteries(community.sizes()).converted(accounts, before, after)
            if (converted != accounts).any():
                self._move_accounts(community.buildings, converted, day - 1, day)

    def apply_events(self, events: Sequence[Event], day: int) -> None:
        """Apply each event's leaves and then its joins. Consecutive leaves are applied as one."""
        leavers: list[int] = []
        for event in events:
            leavers += self._by_name(event.leave)
            if event.join:
                self._leave(leavers, day)
                self._join(self._by_name(event.join), event.buy_in, day)
                leavers = []
        self._leave(leavers, day)

    def _leave(self, members: Sequence[int], day: int, kind: str = "leave") -> None:
        """Put members outside, and sell their stakes to those who stay. If none stay, each keeps its debt."""
        for old in self._communities:
            leavers = [building for building in old.buildings if self._number(building) in members]
            if old.is_outside or not leavers:
                continue
            old.close_books()
            stayers = [building for building in old.buildings if building not in leavers]
            for leaver in sorted(leavers, key=lambda building: building.name):
                self._admitted.pop(self._number(leaver), None)
                if len(old.members) > 1:
                    self._communities.split_off(old, [self._number(leaver)], is_outside=True)
                else:
                    old.is_outside = True
            if stayers:
                self._investments.transfer(leavers, old.buildings, day)
            self._split_accounts(leavers, stayers, day - 1, day)
            for leaver in sorted(leavers, key=lambda building: building.name):
                self._record.event(day, kind, self._communities.of(self._number(leaver)), other=old)

    def _join(self, members: Sequence[int], buy_in: bool | float, day: int) -> None:
        """Add members to the largest community. Each buys the fraction `buy_in`, or an equal part if True."""
        host = self._communities.largest()
        if buy_in and host and (buyers := [m for m in members if m not in host.members]):
            part = 1 / (len(host.members) + len(buyers)) if buy_in is True else buy_in
            self._buy_in(host.buildings, buyers, part * len(buyers), day)
        for member in members:
            current, host = self._communities.of(member), self._communities.largest()
            current.is_outside = False
            self._record.event(day, "join", current, other=host)
            if host is not None and host is not current:
                self._communities.absorb(host, current)
                self._admitted.setdefault(member, 0.0)

    def apply_moves(self, day: int) -> None:
        """Apply the moves due by `day`. A newcomer buys the mover's stake, or the others take it over."""
        communities, names = self._communities, self._horizon.names
        for move in takewhile(lambda move: move.day <= day, self._horizon.moves[communities.moves_made :]):
            communities.moves_made += 1
            member = names.index(move.mover)
            host, mover = communities.of(member), communities.buildings[member]
            if host.is_outside:
                continue
            newcomer = names.index(move.newcomer) if move.newcomer else None
            energy, power = mover.holding.size().tolist()
            if newcomer is None or not communities.buildings[newcomer].buys_in(
                energy, power, mover.holding.balance(day)
            ):
                self._leave([member], day, "move")
                host.former_members.discard(member)
                continue
            communities.swap(member, newcomer)
            self._admitted.pop(member, None)
            self._buy_in([mover], [newcomer], 1.0, day)
            self._split_accounts([mover], host.buildings, day - 1, day)
            self._record.event(day, "move", communities.of(member), other=host)
            self._record.event(day, "buy-in", host, members=[names[newcomer]], detail=mover.name)

    def record_admissions(
        self, community: Coordinator, window: Window, hypothetical: HypotheticalShares
    ) -> None:
        """At a newcomer's first settlement, record what each member would have been charged without it."""
        if bought := {m: self._admitted.pop(m) for m in community.members if m in self._admitted}:
            newcomers = [self._horizon.names[member] for member in bought]
            without = hypothetical.without_admitting(window, bought)
            self._record.admission(community.community, window, newcomers, without)

    def _buy_in(self, sellers: Sequence[Building], members: Sequence[int], sold: float, day: int) -> None:
        buyers = [self._communities.buildings[member] for member in members]
        before = [buyer.holding.size().sum() for buyer in buyers]
        self._investments.transfer(sellers, buyers, day, sold)
        for member, buyer, owned in zip(members, buyers, before, strict=True):
            self._admitted[member] = float(1 - owned / buyer.holding.size().sum()) if owned else 1.0

    def _split_accounts(
        self, leavers: Sequence[Building], stayers: Sequence[Building], last_day: int, day: int
    ) -> None:
        """Divide the stored energy as it stood after `last_day`, and enter on `day` what is paid for it."""
        buildings = [*leavers, *stayers]
        accounts = np.array([building.account_kwh for building in buildings])
        if not accounts.any():
            return
        usable = self._horizon.terms(last_day).storage.depth_of_discharge
        room = usable * np.array([building.holding.size()[0] for building in buildings])
        divided = accounts_after_split(accounts, room, np.arange(len(buildings)) < len(leavers))
        self._move_accounts(buildings, divided, last_day, day)

    def _move_accounts(
        self, buildings: Sequence[Building], accounts: Floats, last_day: int, day: int
    ) -> None:
        """Set the accounts. Members who gain kWh pay those who lose them, at `last_day`'s prices."""
        gained = accounts - [building.account_kwh for building in buildings]
        for building, kwh in zip(buildings, accounts.tolist(), strict=True):
            building.account_kwh = kwh
        names = [building.name for building in buildings]
        price = stored_kwh_price(self._horizon.day(last_day).of(self._by_name(names)))
        self._record.payments(day, "account", names, transfer_cents(buildings, price * gained))

    def _number(self, building: Building) -> int:
        return self._horizon.names.index(building.name)

    def _by_name(self, names: Sequence[str]) -> list[int]:
        return [self._horizon.names.index(name) for name in sorted(names)]

    def _pay_for_switching(self, movers: Coordinator, day: int) -> None:
        cents = [to_cents(building.switching_cost) for building in movers.buildings]
        self._record.payments(day, "switching_cost", movers.names, cents)
