"""Where controllers get their days: from a run's horizon, or from the planning days."""

import datetime as dt
from collections.abc import Sequence
from typing import Protocol

from ces_sim.scenario.plugins import Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.timeseries.day import Day


class DaySource(Protocol):
    """Days numbered from 0, each with all the buildings. A `Horizon` is one."""

    dates: list[dt.date]
    plugins: Plugins

    def day(self, number: int) -> Day: ...

    def metered(self, number: int) -> Day | None:
        """As `day`, but a negative number gives the readings before the first day, or None."""

    def terms(self, number: int) -> Scenario: ...


class UnsharedDays:
    """A `DaySource` in which the buildings share nothing, and each battery is behind its owner's meter."""

    def __init__(self, source: DaySource) -> None:
        self._source, self.dates, self.plugins = source, source.dates, source.plugins

    def day(self, number: int) -> Day:
        return self._source.day(number).alone()

    def metered(self, number: int) -> Day | None:
        return self._source.metered(number)

    def terms(self, number: int) -> Scenario:
        return self._source.terms(number)


class PlanningDays:
    """A `DaySource` of the `chosen` planning days. The days before them serve as the forecast's history."""

    def __init__(self, days: Sequence[Day], chosen: range, plugins: Plugins) -> None:
        self._days, self._first, self.plugins = days, chosen.start, plugins
        self.dates = [days[number].date for number in chosen]

    def day(self, number: int) -> Day:
        return self._days[self._first + number]

    def metered(self, number: int) -> Day | None:
        return self.day(number) if self._first + number >= 0 else None

    def terms(self, number: int) -> Scenario:
        return self.day(number).scenario
