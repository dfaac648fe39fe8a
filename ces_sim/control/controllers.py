"""What decides a day's flows, and which controller a scenario gets."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ces_sim.control.batteries import Batteries
from ces_sim.control.perfect_foresight import PerfectForesight
from ces_sim.control.physics import follow
from ces_sim.control.reactive import Reactive
from ces_sim.control.schedule import Schedule
from ces_sim.control.timeline import Timeline
from ces_sim.control.user_controller import UserController, controller_named
from ces_sim.optimisation.decomposition.cuts import CutBank
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.optimisation.formulation.matching import by_key
from ces_sim.optimisation.solvers.baseline import idle_flows


class DayController(Protocol):
    """Runs some members' batteries. It lasts for one tally, and no checkpoint holds its state."""

    def run_day(self, number: int, position: Position) -> tuple[Flows, CutBank | None]:
        """The day's real flows. The bank is the day's solve, where that is also the solve of hindsight."""

    def links(self, numbers: range) -> bool:
        """Whether any of these days depends on the one before. If none does, they are run in threads."""


class SelfConsumption:
    """The rule of most home batteries: store every surplus, and cover every deficit. It ignores prices."""

    def __init__(self, timeline: Timeline, members: Sequence[int], batteries: Batteries) -> None:
        self._timeline, self._members, self._batteries = timeline, members, batteries

    def links(self, numbers: range) -> bool:
        return True

    def run_day(self, number: int, position: Position) -> tuple[Flows, CutBank | None]:
        day = self._timeline.day(number).of(self._members)
        wanted = day.generation - day.load
        if day.sharing and not day.has_battery_meter:
            # The neighbours come before the battery, which loses part of every kWh.
            taken, given = by_key(day, np.maximum(-wanted, 0), np.maximum(wanted, 0))
            wanted = wanted + taken - given
        return follow(wanted, self._batteries, day, position), None


class Replay:
    """The real readings of a battery's meter. Those who own a part of it replay that part of them."""

    def __init__(self, timeline: Timeline, members: Sequence[int], batteries: Batteries) -> None:
        self._timeline, self._members, self._batteries = timeline, members, batteries

    def links(self, numbers: range) -> bool:
        return True

    def run_day(self, number: int, position: Position) -> tuple[Flows, CutBank | None]:
        day = self._timeline.day(number).of(self._members)
        assert day.sharing and day.sharing.readings is not None
        parts = self._batteries.owned[:, [1]] / (day.scenario.storage.power_kw or 1.0)
        kw, stored = (parts * readings for readings in day.sharing.readings)
        flows = {"charge": np.maximum(kw, 0), "discharge": np.maximum(-kw, 0), "stored": stored}
        return Flows(**idle_flows(day, position).arrays | flows, proved=True), None


def controller_for(
    timeline: Timeline, members: Sequence[int], batteries: Batteries, days: range
) -> DayController:
    """The controller of these members on `days`, which all have the same terms."""
    terms = timeline.terms(days.start)
    if not batteries.sizes.any():
        return Schedule(timeline, members, batteries)
    if terms.operation.readings and not batteries.private:
        return Replay(timeline, members, batteries)
    if found := controller_named(terms, timeline.plugins):
        return UserController(found, timeline, members, batteries)
    if terms.operation.controller_in_use == "reactive":
        return Reactive(timeline, members, timeline.day(days.start).of(members).names, batteries)
    if terms.operation.controller_in_use == "self-consumption":
        return SelfConsumption(timeline, members, batteries)
    schedule = Schedule(timeline, members, batteries)
    if terms.is_ceiling and schedule.links(days):
        return PerfectForesight(timeline, members, batteries, days)
    return schedule
