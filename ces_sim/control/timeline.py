"""The days that batteries are run through: those of a run, or of a rehearsal."""

import datetime as dt
from collections.abc import Sequence
from typing import Protocol

from ces_sim.scenario.plugins import Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.timeseries.day import Day


class Timeline(Protocol):
    """Days numbered from 0, each with all the buildings. A `Horizon` is one."""

    dates: list[dt.date]
    plugins: Plugins

    def day(self, number: int) -> Day: ...

    def metered(self, number: int) -> Day | None:
        """As `day`, but a number below 0 counts back into the readings before the first."""

    def terms(self, number: int) -> Scenario: ...


class Unshared:
    """A `Timeline` as buildings have it that share nothing, each with any battery behind its own meter."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self.dates, self.plugins = timeline, timeline.dates, timeline.plugins

    def day(self, number: int) -> Day:
        return self._timeline.day(number).alone()

    def metered(self, number: int) -> Day | None:
        return self._timeline.metered(number)

    def terms(self, number: int) -> Scenario:
        return self._timeline.terms(number)


class Rehearsal:
    """A `Timeline` of some of the planning days. The earlier ones are its past."""

    def __init__(self, days: Sequence[Day], chosen: range, plugins: Plugins) -> None:
        self._days, self._first, self.plugins = days, chosen.start, plugins
        self.dates = [days[number].date for number in chosen]

    def day(self, number: int) -> Day:
        return self._days[self._first + number]

    def metered(self, number: int) -> Day | None:
        return self.day(number) if self._first + number >= 0 else None

    def terms(self, number: int) -> Scenario:
        return self.day(number).scenario
