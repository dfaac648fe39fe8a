"""What a controller may believe about the hours ahead. All that it learns of them comes through here."""

import calendar
import datetime as dt
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ces_sim.control.learned_forecast import DAYS_REMEMBERED, Learned, first_guess, first_usual
from ces_sim.control.time_of_day import coarsened, means_of, minutes_of, steps_at
from ces_sim.control.timeline import Timeline
from ces_sim.control.twins import Twins
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.tariff import PriceSeries
from ces_sim.tariffs.sharing import series_in
from ces_sim.tariffs.sheet import sheets
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

PRICES_PUBLISHED = 13 * 60
"""The minute of the day from which a price series is known for tomorrow."""


class Past:
    """Some members' readings on the days before a given one, by the time of day."""

    def __init__(self, timeline: Timeline, members: Sequence[int]) -> None:
        self._timeline, self._members = timeline, members
        self._days: dict[int, Day | None] = {}

    def before(self, number: int, most: int = DAYS_REMEMBERED) -> list[Day]:
        """Oldest first. Each has the steps of a day on which the clocks do not change."""
        known = self._days
        self._days = {n: known[n] if n in known else self._regular(n) for n in range(number - most, number)}
        return [day for day in self._days.values() if day is not None]

    def _regular(self, number: int) -> Day | None:
        if (day := self._timeline.metered(number)) is None:
            return None
        day, step = day.of(self._members), round(day.step_hours * 60)
        steps = steps_at(day, np.arange(0, 1440, step))
        return replace(day, load=day.load[:, steps], generation=day.generation[:, steps])


class Forecast:
    """The days that one day's plans cover, as they are believed during that day.

    Plans are made in steps of `count` of the meters' steps.
    """

    def __init__(
        self,
        timeline: Timeline,
        number: int,
        members: Sequence[int],
        past: Past,
        ahead: list[Day],
        count: int,
    ) -> None:
        """`ahead` is from `days_ahead`."""
        self._count, terms = count, timeline.terms(number)
        self._hides_prices = terms.operation.forecast == "learned"
        if terms.operation.forecast == "noisy":
            ahead = [
                _with_noise(day, terms.operation.forecast_error, [terms.simulation.seed, 2, number, offset])
                for offset, day in enumerate(ahead)
            ]
        self._days = [coarsened(day.of(members), count) for day in ahead]
        self._learned: Learned | None = None
        self._fixed: Floats | None = None
        places = [minutes_of(day) // round(day.step_hours * 60) for day in self._days]
        if terms.operation.forecast in ("perfect", "noisy"):
            self._fixed = np.hstack([_series(day) for day in self._days])
        elif terms.operation.forecast == "persistence":
            for yesterday in past.before(number, 1):
                self._fixed = means_of(_series(yesterday), count)[:, np.concatenate(places)]
        elif days := past.before(number):
            readings = np.stack([_series(day) for day in days], axis=1)
            dated = [(day.date, each) for day, each in zip(self._days, places, strict=True)]
            self._learned = Learned(readings, [day.date for day in days], dated, count)

    @property
    def is_blank(self) -> bool:
        """Whether there is no past to forecast from."""
        return self._fixed is None and self._learned is None

    def days(self, minute: int = 0) -> list[Day]:
        """With the prices known at this minute of today, and no readings."""
        days = with_known_prices(self._days, minute) if self._hides_prices else self._days
        return [replace(day, load=0 * day.load, generation=0 * day.load) for day in days]

    def expect(self, seen: Floats) -> tuple[Floats, Floats]:
        """The loads above the generations, by plan step from the present one on, and their spread.

        `seen` holds today's, up to the first reading of the present plan step.
        """
        now = (seen.shape[1] - 1) // self._count
        if self._learned:
            mean, spread = self._learned.expect(seen)
        else:
            left = sum(day.steps for day in self._days) - now
            hours = self._days[0].step_hours
            mean = first_guess(seen, left, hours) if self._fixed is None else self._fixed[:, now:].copy()
            spread = np.zeros_like(mean)
        if self._count == 1 or not self._learned:
            mean[:, 0] = seen[:, -1]
        spread[:, 0] = 0.0
        return mean, spread

    def at_midnight(self) -> list[Day]:
        """The days as they are believed before any reading of today."""
        expected = self._learned.at_midnight() if self._learned else self._fixed
        assert expected is not None
        days = self.days()
        parts = np.split(expected, np.cumsum([day.steps for day in days])[:-1], axis=1)
        believed = []
        for day, part in zip(days, parts, strict=True):
            load, generation = within_connection(day, *np.split(part, 2))
            believed.append(replace(day, load=load, generation=generation))
        return believed


def forecast_errors(timeline: Timeline, number: int, members: Sequence[int], past: Past) -> Floats:
    """By member and step: the day's net load in kW, less what was expected at midnight."""
    day = timeline.day(number)
    outlook = Forecast(timeline, number, members, past, [day], 1)
    readings = _series(day.of(members))
    expected = first_usual(readings) if outlook.is_blank else _series(outlook.at_midnight()[0])
    of_load, of_generation = np.split(readings - expected, 2)
    return np.asarray(of_load - of_generation)


def days_ahead(timeline: Timeline, number: int, most_hours: float = np.inf) -> list[Day]:
    """The true days that the plans of day `number` cover."""
    days = [timeline.day(number)]
    terms = days[0].scenario
    if terms.day_boundary == "carry":
        hours = min(terms.storage.daily_plan_hours, most_hours) - 24
        while hours > 0 and number + len(days) < len(timeline.dates):
            day = timeline.day(number + len(days))
            if not plans_with(days[0], day):
                break
            days.append(day if hours >= 24 else day.until(max(1, round(hours / day.step_hours))))
            hours -= 24
    return days


def days_known(ahead: Sequence[Day], past: Sequence[Day]) -> list[Day]:
    """Those whose readings the forecast rests on."""
    return [*past, *ahead] if ahead[0].scenario.operation.forecast in ("perfect", "noisy") else list(past)


def plans_with(first: Day, later: Day) -> bool:
    """Whether one plan can cover both days. An event may change the equations themselves."""

    def equations(terms: Scenario) -> tuple[str, ...]:
        return terms.day_boundary, terms.sharing.regime, terms.storage.connection

    return equations(first.scenario) == equations(later.scenario)


def with_known_prices(days: Sequence[Day], minute: int) -> list[Day]:
    """A series that is not yet published at this minute of the first day repeats its last known day."""
    known = list(days[: 2 if minute >= PRICES_PUBLISHED else 1])
    last = known[-1]
    for day in days[len(known) :]:
        steps, terms = steps_at(last, minutes_of(day)), day.scenario
        prices = {"buy": day.buy.copy(), "sell": day.sell.copy()}
        for sheet in sheets(terms.tariff, day.names):
            rows = [day.names.index(name) for name in sheet.buildings]
            for name, values in prices.items():
                if isinstance(getattr(sheet.terms, name), PriceSeries):
                    values[rows] = getattr(last, name)[rows][:, steps]
        if day.sharing and last.sharing:
            unknown = {name: getattr(last.sharing, name)[steps] for name in series_in(terms)}
            day = replace(day, sharing=replace(day.sharing, **unknown))
        known.append(
            replace(
                day, buy=prices["buy"], sell=prices["sell"], carbon_intensity=last.carbon_intensity[steps]
            )
        )
    return known


def within_connection(day: Day, load: Floats, generation: Floats) -> tuple[Floats, Floats]:
    """No forecast exceeds what the connection allows."""
    load = np.minimum(load, generation + day.limits["import_kw"][:, None])
    if not day.scenario.tariff.curtailment:
        generation = np.minimum(generation, load + day.limits["export_kw"][:, None])
    return load, generation


def _series(day: Day) -> Floats:
    return np.vstack([day.load, day.generation])


def _with_noise(day: Day, error: float, seed: list[int]) -> Day:
    """Drawn by name, so that it depends neither on the order nor on who is with whom. Twins have one draw."""
    names, twins = list(day.names), Twins(len(day.names))
    twins.part_by(np.hstack([day.load, day.generation]))
    for members in twins.sets:
        for member in members:
            names[member] = min(day.names[each] for each in members)
    generators = [np.random.default_rng([*seed, zlib.crc32(name.encode())]) for name in names]
    draws = np.stack([each.standard_normal((2, 1 + day.steps)) for each in generators], axis=1)
    # Half of the variance lasts all day, and half is new at each step.
    of_load, of_generation = np.maximum(1 + error * (draws[..., :1] + draws[..., 1:]) / np.sqrt(2), 0)
    return replace(day, load=np.maximum(day.load * of_load, 0), generation=day.generation * of_generation)


def with_spread_peaks(days: list[Day], end_of_run: dt.date) -> list[Day]:
    """A higher peak serves the rest of the month too, so the days planned bear only their part of it."""
    spread = []
    for day in days:
        planned = [other for other in days if other.month == day.month]
        end_of_month = day.date.replace(day=calendar.monthrange(day.date.year, day.date.month)[1])
        left = (min(end_of_month, end_of_run) - planned[0].date).days + 1
        part = len(planned) / left
        demand = tuple(replace(c, rate=c.rate * part) if c.period == "month" else c for c in day.demand)
        spread.append(replace(day, demand=demand))
    return spread
