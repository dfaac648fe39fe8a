"""Choose a scenario's controller. The two that need no optimisation are defined here."""

from collections.abc import Sequence

import numpy as np

from ces_sim.control.batteries import Batteries
from ces_sim.control.day_controller import DayController, DayDispatch
from ces_sim.control.day_source import DaySource
from ces_sim.control.perfect_foresight import PerfectForesight
from ces_sim.control.physics import apply_setpoints
from ces_sim.control.reactive import Reactive
from ces_sim.control.schedule import Schedule
from ces_sim.control.user_controller import UserController, controller_named
from ces_sim.optimisation.baseline import idle_flows
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.optimisation.formulation.matching import by_key


class SelfConsumption(DayController):
    """The rule of most home batteries: store every surplus, and cover every deficit. It ignores prices."""

    def run_day(self, number: int, position: Position) -> DayDispatch:
        day = self.source.day(number).of(self.members)
        setpoints = day.generation - day.load
        if day.sharing and not day.has_battery_meter:
            # The neighbours come before the battery, which loses part of every kWh.
            taken, given = by_key(day, np.maximum(-setpoints, 0), np.maximum(setpoints, 0))
            setpoints = setpoints + taken - given
        return apply_setpoints(setpoints, self.batteries, day, position), None


class Replay(DayController):
    """Replays the readings of a real battery's meter. Each owner gets the fraction that it owns."""

    def run_day(self, number: int, position: Position) -> DayDispatch:
        day = self.source.day(number).of(self.members)
        assert day.sharing and day.sharing.readings is not None
        parts = self.batteries.owned[:, [1]] / (day.scenario.storage.power_kw or 1.0)
        kw, stored = (parts * readings for readings in day.sharing.readings)
        flows = {"charge": np.maximum(kw, 0), "discharge": np.maximum(-kw, 0), "stored": stored}
        return Flows(**idle_flows(day, position).arrays | flows, proved=True), None


def controller_for(
    source: DaySource, members: Sequence[int], batteries: Batteries, days: range
) -> DayController:
    """The controller of these members on `days`, which all have the same terms."""
    terms, task = source.terms(days.start), (source, members, batteries, days)
    if not batteries.sizes.any():
        return Schedule(*task)
    if terms.operation.readings and not batteries.private:
        return Replay(*task)
    if found := controller_named(terms, source.plugins):
        return UserController(*task, found)
    if terms.operation.controller_in_use == "reactive":
        return Reactive(*task)
    if terms.operation.controller_in_use == "self-consumption":
        return SelfConsumption(*task)
    schedule = Schedule(*task)
    return PerfectForesight(*task) if terms.is_ceiling and schedule.couples_days(days) else schedule
