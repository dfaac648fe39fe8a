"""The day-ahead controller: it plans at midnight on the forecast, and follows that plan all day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ces_sim.control.batteries import Batteries
from ces_sim.control.day_controller import DayController, DayDispatch
from ces_sim.control.forecast import (
    Forecast,
    PastReadings,
    days_ahead,
    days_behind_forecast,
    with_spread_peaks,
)
from ces_sim.control.physics import apply_setpoints
from ces_sim.control.twins import Twins
from ces_sim.optimisation.baseline import idle_flows
from ces_sim.optimisation.dispatch import dispatch, dispatch_privately
from ces_sim.optimisation.formulation.block import Position, has_monthly_peak, make_block
from ces_sim.timeseries.day import Day


class Schedule(DayController):
    """Open-loop control. With a perfect forecast, its plan is the cheapest dispatch of the hours ahead."""

    def couples_days(self, numbers: range) -> bool:
        terms = self.source.terms(numbers.start)
        carries = terms.day_boundary == "carry" or not terms.operation.is_ideal
        return carries or has_monthly_peak(map(self.source.day, numbers))

    def run_day(self, number: int, position: Position) -> DayDispatch:
        source, members, batteries = self.source, self.members, self.batteries
        ahead = days_ahead(source, number)
        day = ahead[0].of(members)
        if not batteries.sizes.any():
            return idle_flows(day, position), None
        days, past = [each.of(members) for each in ahead], PastReadings(source, members)
        if day.scenario.operation.is_ideal:
            planned, subproblem = self._plan(days, position)
            if day.scenario.day_boundary != "empty" or not position.accounts.any():
                return planned, subproblem
        else:
            forecast = Forecast(source, number, members, past, ahead, 1)
            if forecast.has_no_history:
                return apply_setpoints(np.zeros_like(day.load), batteries, day, position), None
            planned, _ = self._plan(forecast.at_midnight(), position)
        twins = Twins.at_midnight(days, days_behind_forecast(days, past.before(number)), batteries, position)
        flows = apply_setpoints(planned.charge - planned.discharge, batteries, day, position, twins)
        return replace(flows, proved=planned.proved), None

    def _plan(self, forecast_days: list[Day], position: Position) -> DayDispatch:
        """The first day of the cheapest dispatch of the forecast days."""
        if forecast_days[0].scenario.operation.monthly_peak == "spread":
            forecast_days = with_spread_peaks(forecast_days, self.source.dates[-1])
        planned, subproblem = cheapest_dispatch(forecast_days, self.batteries, position)
        return planned.until(forecast_days[0].steps), subproblem


def cheapest_dispatch(
    days: Sequence[Day], batteries: Batteries, position: Position, *, binaries: bool = True
) -> DayDispatch:
    """The least-cost flows of `days`. Without `binaries` they may be those of the LP relaxation."""
    block = make_block(
        days, position, boundary="opening" if days[0].scenario.day_boundary == "carry" else None
    )
    if batteries.private:
        # Several private batteries are run only for their cost, which with foresight no tie-break changes.
        least_peak = len(batteries.sizes) == 1 or not days[0].scenario.operation.is_ideal
        return dispatch_privately(block, batteries.sizes, binaries=binaries, least_peak=least_peak), None
    flows, subproblem = dispatch(block, batteries.sizes[0], binaries=binaries)
    return flows, subproblem if block.stands_alone else None
