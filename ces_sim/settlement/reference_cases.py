"""The cases that a run is compared with: no battery, sharing with no battery, and a battery each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ces_sim.control.simulate_day import Operator
from ces_sim.errors import UnboundedSizeError
from ces_sim.horizon.horizon import Horizon
from ces_sim.optimisation.baseline import idle_flows
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.shared_bills import bill_day
from ces_sim.settlement.books import BookedDay, Books
from ces_sim.settlement.life_cycle import LifeCycle
from ces_sim.settlement.stakes import Holding, buy
from ces_sim.timeseries.series import Floats

OwnSizes = Callable[[Sequence[int], int], Floats]
"""The kWh and kW that each of some buildings would install by itself on a day."""


class StandaloneCase:
    """Simulates every building by itself, with the run's days, forecasts, ageing and prices.

    `holdings` and `position` are as of the last closing of the books, so that a resume can replay the days
    since.
    """

    def __init__(self, horizon: Horizon, sizes: list[list[float]] | None, best_sizes: OwnSizes) -> None:
        """Without `sizes`, nobody ever has a battery."""
        self._horizon, self._invests, self._best_sizes = horizon, sizes is not None, best_sizes
        self.holdings = [Holding() for _ in horizon.names]
        self.position = Position.fresh(len(horizon.names))
        self.books: Books
        if sizes is not None:
            for holding, size in zip(self.holdings, sizes, strict=True):
                buy([holding], np.ones(1), np.array(size), 0, horizon)

    def open_day(self, day: int, game_days: range) -> None:
        """Open new books at the start of `game_days`, and whenever a battery is bought or scrapped."""
        if day == game_days.start:
            holdings, position = [holding.copy() for holding in self.holdings], self.position
        else:
            holdings, position = self.books.holdings, self.books.operator.position
        if self._advance(holdings, day) or day == game_days.start:
            days = range(day, game_days.stop)
            self.books = Books(self._horizon, range(len(holdings)), holdings, days, position, private=True)

    def close_books(self) -> None:
        self.holdings, self.position = self.books.holdings, self.books.operator.position

    def _advance(self, holdings: Sequence[Holding], day: int) -> bool:
        """Take each battery through this morning's `LifeCycle`, and say whether any changed."""
        if not self._invests:
            return False
        # A resize to a given size applies only to the community. A resize to "best" applies here too.
        resizes = self._horizon.resize(day) == "best"
        best_sizes = cache(lambda: self._best_sizes(deciding, day))

        def plan(member: int) -> tuple[Floats, Floats]:
            return best_sizes()[deciding.index(member)], np.ones(1)

        life_cycles = [
            LifeCycle(self._horizon, [own], day, partial(plan, m)) for m, own in enumerate(holdings)
        ]
        deciding: list[int] = [
            member for member, life_cycle in enumerate(life_cycles) if resizes or life_cycle.may_change
        ]
        changes = [life_cycles[member].advance("best" if resizes else None) for member in deciding]
        return any(change.kind for change in changes)


class SharingOnly:
    """Bills the run's communities with sharing but no battery, to separate the two sources of saving."""

    def __init__(self, horizon: Horizon) -> None:
        self._horizon = horizon
        self._ever_shares = any(each.scenario.sharing.regime != "none" for each in horizon.datasets)
        self.position = Position.fresh(len(horizon.names))

    def simulate(self, number: int, communities: Sequence[Sequence[int]], alone: Floats) -> Floats:
        """Each building's bill for the day. `alone` is its bill with no battery and no sharing."""
        if not self._ever_shares:
            return alone
        whole, costs, positions = self._horizon.day(number), alone.copy(), []
        for members in communities:
            day, before = whole.of(members), self.position.of(members)
            bills, _, position = bill_day(day, idle_flows(day, before), before, shared=False)
            costs[list(members)] = bills.total
            positions.append(position)
        self.position = Position.gathered(communities, positions)
        return costs


@dataclass(frozen=True, eq=False)
class ReferenceDay:
    """One day of all the buildings, each by itself."""

    no_storage: BookedDay
    own_battery_cost: Floats


class ReferenceCases:
    """The three cases, simulated in step with the run."""

    def __init__(self, horizon: Horizon, own_sizes: list[list[float]] | None, best_sizes: OwnSizes) -> None:
        self._horizon = horizon
        self.no_storage = StandaloneCase(horizon, None, best_sizes)
        self.sharing_only = SharingOnly(horizon)
        self.own_batteries = StandaloneCase(horizon, own_sizes, best_sizes)
        self.own_batteries_missing: str | None = None
        """Why the cost with a battery each is unknown from some day on. It is NaN from then."""

    def open_day(self, day: int, game_days: range) -> None:
        try:
            for case in self._known_cases:
                case.open_day(day, game_days)
        except UnboundedSizeError as error:
            self.own_batteries_missing = (
                f"From {self._horizon.dates[day]}, the comparison with a battery each is missing. {error}"
            )

    @property
    def operators(self) -> list[Operator]:
        return [case.books.operator for case in self._known_cases]

    def simulate(self, day: int) -> ReferenceDay:
        no_storage = self.no_storage.books.simulate(day)
        if self.own_batteries_missing:
            return ReferenceDay(no_storage, np.full(len(no_storage.members), np.nan))
        return ReferenceDay(no_storage, self.own_batteries.books.simulate(day).cost)

    def close_books(self) -> None:
        for case in self._known_cases:
            case.close_books()

    @property
    def _known_cases(self) -> list[StandaloneCase]:
        return [self.no_storage] if self.own_batteries_missing else [self.no_storage, self.own_batteries]
