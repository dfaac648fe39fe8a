"""What each building would have paid with no battery, and with one of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ces_sim.control.simulate_day import Operator
from ces_sim.errors import UnboundedSizeError
from ces_sim.horizon.horizon import Horizon
from ces_sim.optimisation.formulation.block import Position
from ces_sim.settlement.books import BookedDay, Books
from ces_sim.settlement.life_cycle import LifeCycle
from ces_sim.settlement.sharing_only import SharingOnly
from ces_sim.settlement.stakes import Holding, buy
from ces_sim.timeseries.series import Floats

OwnSizes = Callable[[Sequence[int], int], Floats]
"""The kWh and kW that each of some buildings would install by itself on a day."""


class Alternative:
    """Every building by itself, living the same days with the same forecasts, ageing and prices.

    `holdings` and `position` are as the last stretch left them, so the open one can be lived again.
    """

    def __init__(self, horizon: Horizon, sizes: Floats | None, best_sizes: OwnSizes) -> None:
        """Without `sizes`, nobody ever has a battery."""
        self._horizon, self._invests, self._best_sizes = horizon, sizes is not None, best_sizes
        self.holdings = [Holding() for _ in horizon.names]
        self.position = Position.fresh(len(horizon.names))
        self._tally: Books
        if sizes is not None:
            for holding, size in zip(self.holdings, sizes, strict=True):
                buy([holding], np.ones(1), size, 0, horizon)

    def open_day(self, day: int, stretch: range) -> None:
        """Its books also open anew within a stretch, when a battery is bought or scrapped."""
        if day == stretch.start:
            holdings, position = [holding.copy() for holding in self.holdings], self.position
        else:
            holdings, position = self._tally.holdings, self.operator.position
        if self._advance(holdings, day) or day == stretch.start:
            days = range(day, stretch.stop)
            self._tally = Books(self._horizon, range(len(holdings)), holdings, days, position, private=True)

    @property
    def operator(self) -> Operator:
        return self._tally.operator

    def live(self, day: int) -> BookedDay:
        return self._tally.live(day)

    def close_books(self) -> None:
        self.holdings, self.position = self._tally.holdings, self.operator.position

    def _advance(self, holdings: Sequence[Holding], day: int) -> bool:
        """Take each battery through its morning, and say whether any changed."""
        if not self._invests:
            return False
        # A size that an event gives is the community's. A call for the best size goes to everyone.
        resizes = self._horizon.resize(day) == "best"
        best_sizes = cache(lambda: self._best_sizes(deciding, day))

        def plan(member: int) -> tuple[Floats, Floats]:
            return best_sizes()[deciding.index(member)], np.ones(1)

        lives = [LifeCycle(self._horizon, [own], day, partial(plan, m)) for m, own in enumerate(holdings)]
        deciding: list[int] = [member for member, life in enumerate(lives) if resizes or life.may_change]
        changes = [lives[member].advance("best" if resizes else None) for member in deciding]
        return any(change.kind for change in changes)


@dataclass(frozen=True, eq=False)
class ComparedDay:
    """One day of all the buildings, had there been no community."""

    no_storage: BookedDay
    own_battery_cost: Floats


class Alternatives:
    """The lives that every result is compared with."""

    def __init__(self, horizon: Horizon, own_sizes: Floats | None, best_sizes: OwnSizes) -> None:
        self._horizon = horizon
        self.no_storage = Alternative(horizon, None, best_sizes)
        self.sharing_only = SharingOnly(horizon)
        self.own_batteries = Alternative(horizon, own_sizes, best_sizes)
        self.own_batteries_missing: str | None = None
        """Why the cost with a battery each is not known, from some day on. It is NaN from then."""

    def open_day(self, day: int, stretch: range) -> None:
        try:
            for alternative in self._followed:
                alternative.open_day(day, stretch)
        except UnboundedSizeError as error:
            self.own_batteries_missing = (
                f"From {self._horizon.dates[day]}, the comparison with a battery each is missing. {error}"
            )

    @property
    def operators(self) -> list[Operator]:
        return [alternative.operator for alternative in self._followed]

    def live(self, day: int) -> ComparedDay:
        no_storage = self.no_storage.live(day)
        if self.own_batteries_missing:
            return ComparedDay(no_storage, np.full(len(no_storage.members), np.nan))
        return ComparedDay(no_storage, self.own_batteries.live(day).cost)

    def close_books(self) -> None:
        for alternative in self._followed:
            alternative.close_books()

    @property
    def _followed(self) -> list[Alternative]:
        return [self.no_storage] if self.own_batteries_missing else [self.no_storage, self.own_batteries]
