"""The controller that knows every reading in advance, and so gives a lower bound on the cost."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from ces_sim.control.day_controller import DayController, DayDispatch
from ces_sim.control.forecast import days_ahead, have_same_equations, with_spread_peaks
from ces_sim.control.physics import apply_setpoints
from ces_sim.control.schedule import cheapest_dispatch
from ces_sim.optimisation.formulation.block import Position, has_monthly_peak
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.optimisation.formulation.shared_bills import bill_day
from ces_sim.timeseries.day import Day

# Under `carry`, a plan looks at least so many days past those for which it is used.
_DAYS_BEYOND, _WEEK = 3, 7
# A plan with more buildings times steps than this takes too long as a MILP.
_MAX_MILP_SIZE = 900


@dataclass(eq=False)
class PerfectForesight(DayController):
    """Plans to the month's end at once, for days that the accounts or a monthly peak couple.

    Planned by itself, no day would find it worth raising a monthly peak, or storing for a need days ahead.
    """

    _planned: dict[int, Flows] = field(default_factory=dict)

    def run_day(self, number: int, position: Position) -> DayDispatch:
        if number not in self._planned:
            self._planned = dict(enumerate(self._plan(number, position), number))
        return self._planned.pop(number), None

    def _plan(self, number: int, position: Position) -> list[Flows]:
        """The flows of each day, from `number` on, for which one plan is used."""
        days, used_days = self._days_planned(number)
        is_small = sum(day.load.size for day in days) <= _MAX_MILP_SIZE
        flows, _ = cheapest_dispatch(days, self.batteries, position, binaries=is_small)
        planned = _by_day(flows, days[:used_days])
        if not (is_small or flows.proved):
            planned = self._day_by_day(number, days[:used_days], planned, position)
        if days[0].scenario.day_boundary == "empty" and position.accounts.any():
            # An event left energy stored, but the plan assumes an empty start, so simulate it instead.
            return [
                apply_setpoints(planned[0].charge - planned[0].discharge, self.batteries, days[0], position)
            ]
        return planned

    def _days_planned(self, number: int) -> tuple[list[Day], int]:
        """The days that the plan covers, and how many of them are dispatched from it."""
        source, dates = self.source, self.source.dates
        first = source.day(number)
        month = list(takewhile(lambda n: dates[n].month == dates[number].month, range(number, len(dates))))
        used_days = min(len(month), self.days.stop - number)
        carries = first.scenario.day_boundary == "carry"
        count = used_days + _DAYS_BEYOND * carries
        if count < len(month) and has_monthly_peak(map(source.day, month)):
            count = len(month)
        # Whole weeks, by the hours and not by the clock: plans of one length share one compiled template.
        count += -count % _WEEK if carries and count > _WEEK else 0
        later = map(source.day, range(number, min(number + count + carries, len(dates))))
        days = [day.of(self.members) for day in takewhile(lambda day: have_same_equations(first, day), later)]
        if carries and count > len(month):
            days = _first_steps(days, round(24 * count / first.step_hours))
        return days[: len(month)] + with_spread_peaks(days[len(month) :], dates[-1]), used_days

    def _day_by_day(
        self, number: int, days: list[Day], relaxed: list[Flows], position: Position
    ) -> list[Flows]:
        """Solve each day as a MILP, where the month's LP would run a meter or the battery both ways.

        The peaks that the LP chose count as paid for already.
        """
        closing = position
        for day, flows in zip(days, relaxed, strict=True):
            _, _, closing = bill_day(day, flows, closing, shared=False)
        planned, accounts = [], position.accounts
        for offset, day in enumerate(days):
            ahead = [each.of(self.members) for each in days_ahead(self.source, number + offset)]
            flows, _ = cheapest_dispatch(ahead, self.batteries, replace(closing, accounts=accounts))
            planned.append(replace(flows.until(day.steps), proved=False))
            accounts = flows.stored[:, day.steps - 1]
        return planned


def _first_steps(days: Sequence[Day], steps: int) -> list[Day]:
    starts = np.cumsum([0, *(day.steps for day in days[:-1])]).tolist()
    return [day.until(steps - start) for day, start in zip(days, starts, strict=True) if start < steps]


def _by_day(flows: Flows, days: Sequence[Day]) -> list[Flows]:
    ends = np.cumsum([day.steps for day in days])
    return [
        Flows(
            **{name: kw[:, end - day.steps : end] for name, kw in flows.arrays.items()}, proved=flows.proved
        )
        for day, end in zip(days, ends, strict=True)
    ]
