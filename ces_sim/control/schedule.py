"""The controller that plans at midnight on the forecast, and keeps to that plan all day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ces_sim.control.batteries import Batteries
from ces_sim.control.forecast import Forecast, Past, days_ahead, days_known, with_spread_peaks
from ces_sim.control.physics import follow
from ces_sim.control.timeline import Timeline
from ces_sim.control.twins import Twins
from ces_sim.optimisation.decomposition.cuts import CutBank
from ces_sim.optimisation.dispatch import dispatch, dispatch_privately
from ces_sim.optimisation.formulation.block import Position, has_monthly_peak, make_block
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.optimisation.solvers.baseline import idle_flows
from ces_sim.timeseries.day import Day


class Schedule:
    """A `DayController`. With a perfect forecast its plan is the cheapest dispatch of the hours ahead."""

    def __init__(self, timeline: Timeline, members: Sequence[int], batteries: Batteries) -> None:
        self._timeline, self._members, self._batteries = timeline, members, batteries

    def links(self, numbers: range) -> bool:
        terms = self._timeline.terms(numbers.start)
        carries = terms.day_boundary == "carry" or not terms.operation.is_ideal
        return carries or has_monthly_peak(map(self._timeline.day, numbers))

    def run_day(self, number: int, position: Position) -> tuple[Flows, CutBank | None]:
        timeline, members, batteries = self._timeline, self._members, self._batteries
        ahead = days_ahead(timeline, number)
        day = ahead[0].of(members)
        if not batteries.sizes.any():
            return idle_flows(day, position), None
        ours, past = [each.of(members) for each in ahead], Past(timeline, members)
        if day.scenario.operation.is_ideal:
            planned, bank = self._plan(ours, position)
            if day.scenario.day_boundary != "empty" or not position.accounts.any():
                return planned, bank
        else:
            outlook = Forecast(timeline, number, members, past, ahead, 1)
            if outlook.is_blank:
                return follow(np.zeros_like(day.load), batteries, day, position), None
            planned, _ = self._plan(outlook.at_midnight(), position)
        twins = Twins.at_midnight(ours, days_known(ours, past.before(number)), batteries, position)
        flows = follow(planned.charge - planned.discharge, batteries, day, position, twins)
        return replace(flows, proved=planned.proved), None

    def _plan(self, believed: list[Day], position: Position) -> tuple[Flows, CutBank | None]:
        """The first day of the cheapest dispatch of the days believed, and its solve if it stands alone."""
        if believed[0].scenario.operation.monthly_peak == "spread":
            believed = with_spread_peaks(believed, self._timeline.dates[-1])
        planned, bank = cheapest_dispatch(believed, self._batteries, position)
        return planned.until(believed[0].steps), bank


def cheapest_dispatch(
    days: Sequence[Day], batteries: Batteries, position: Position, *, binaries: bool = True
) -> tuple[Flows, CutBank | None]:
    """With its solve, if that is of one day that stands alone. Without `binaries` it may be relaxed."""
    block = make_block(
        days, position, boundary="opening" if days[0].scenario.day_boundary == "carry" else None
    )
    if batteries.private:
        # Several private batteries serve only to compare costs, and with foresight no tie changes those.
        least_peak = len(batteries.sizes) == 1 or not days[0].scenario.operation.is_ideal
        return dispatch_privately(block, batteries.sizes, binaries=binaries, least_peak=least_peak), None
    flows, bank = dispatch(block, batteries.sizes[0], binaries=binaries)
    return flows, bank if block.stands_alone else None
