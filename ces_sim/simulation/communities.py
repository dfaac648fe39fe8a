"""The partition of the buildings into communities."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import mesa
import numpy as np

from ces_sim.horizon.horizon import Horizon
from ces_sim.settlement.reference_cases import ReferenceDay
from ces_sim.simulation.building import Building
from ces_sim.simulation.coordinator import Coordinator


class Communities:
    """Each community's coordinator, oldest first. Every building is in exactly one community."""

    def __init__(self, model: mesa.Model, horizon: Horizon, buildings: Sequence[Building]) -> None:
        self._model, self._horizon, self.buildings = model, horizon, buildings
        self._by_number: dict[int, Coordinator] = {}
        self.founded = 0
        """How many communities there have been. No number is used twice."""
        self.moves_made = 0
        """How many of the horizon's moves have come due."""

    def __iter__(self) -> Iterator[Coordinator]:
        return iter(list(self._by_number.values()))

    def found(
        self, members: Sequence[int], *, outside: bool = False, number: int | None = None
    ) -> Coordinator:
        """Create a community. Only one from a checkpoint has a `number` already."""
        if number is None:
            number = self.founded = self.founded + 1
        coordinator = Coordinator(
            self._model, self._horizon, self.buildings, number, members, outside=outside
        )
        self._by_number[number] = coordinator
        return coordinator

    def split_off(self, old: Coordinator, members: Sequence[int], *, outside: bool = False) -> Coordinator:
        """A new community of some of `old`'s members, who keep their stakes."""
        old.regroup([member for member in old.members if member not in members])
        old.departed.update(members)
        return self.found(members, outside=outside)

    def absorb(self, kept: Coordinator, gone: Coordinator) -> None:
        """Make one community of two."""
        gone.close_books()
        kept.departed |= gone.departed
        kept.regroup(kept.members + gone.members)
        del self._by_number[gone.community]
        gone.remove()

    def swap(self, mover: int, newcomer: int) -> None:
        """The newcomer comes in from outside, and the mover goes out."""
        host, outside = self.of(mover), self.of(newcomer)
        host.regroup([newcomer, *(member for member in host.members if member != mover)])
        outside.regroup([mover])

    def for_comparison(self, reference: ReferenceDay) -> ReferenceDay:
        """The day with no own battery for those that have yet to move in, or have moved away."""
        if not self._horizon.moves:
            return reference
        moving = {name for move in self._horizon.moves for name in (move.mover, move.newcomer)}
        away = [b.name in moving and self.of(row).outside for row, b in enumerate(self.buildings)]
        return replace(
            reference, own_battery_cost=np.where(away, reference.no_storage.cost, reference.own_battery_cost)
        )

    def of(self, member: int) -> Coordinator:
        return self._by_number[self.buildings[member].community]

    def largest(self) -> Coordinator | None:
        """The largest community that no event keeps outside. A tie goes to the first member's name."""
        inside = [coordinator for coordinator in self if not coordinator.outside]
        return min(inside, key=lambda each: (-len(each.members), min(each.names)), default=None)
