"""Forecasts of loads, generation and prices. A planning controller learns of the future only from here."""

import calendar
import datetime as dt
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ces_sim.control.day_source import DaySource
from ces_sim.control.learned_forecast import (
    HISTORY_DAYS,
    LearnedForecast,
    cold_start_forecast,
    cold_start_levels,
)
from ces_sim.control.time_of_day import block_means, coarsened, minutes_of, steps_at
from ces_sim.control.twins import Twins
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.tariff import PriceSeries
from ces_sim.tariffs.inheritance import resolve_tariffs
from ces_sim.tariffs.sharing import prices_from_files
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

PRICES_PUBLISHED = 13 * 60
"""The minute of the day from which a price series is known for tomorrow."""


class PastReadings:
    """Some members' readings on the days before a given one, aligned by the time of day."""

    def __init__(self, source: DaySource, members: Sequence[int]) -> None:
        self._source, self._members = source, members
        self._days: dict[int, Day | None] = {}

    def before(self, number: int, most: int = HISTORY_DAYS) -> list[Day]:
        """Up to `most` days before day `number`, oldest first, with clock changes evened out."""
        known = self._days
        self._days = {n: known[n] if n in known else self._regular(n) for n in range(number - most, number)}
        return [day for day in self._days.values() if day is not None]

    def _regular(self, number: int) -> Day | None:
        if (day := self._source.metered(number)) is None:
            return None
        day, step = day.of(self._members), round(day.step_hours * 60)
        steps = steps_at(day, np.arange(0, 1440, step))
        return replace(day, load=day.load[:, steps], generation=day.generation[:, steps])


class Forecast:
    """Forecasts the days that today's plans cover, and is updated as today's readings arrive.

    One plan step is `stride` meter steps. A "series" is one member's load or generation: arrays have all the
    loads first, and then all the generations.
    """

    def __init__(
        self,
        source: DaySource,
        number: int,
        members: Sequence[int],
        past: PastReadings,
        ahead: list[Day],
        stride: int,
    ) -> None:
        self._stride, terms = stride, source.terms(number)
        self._hides_prices = terms.operation.forecast == "learned"
        if terms.operation.forecast == "noisy":
            ahead = [
                _with_noise(day, terms.operation.forecast_error, [terms.simulation.seed, 2, number, offset])
                for offset, day in enumerate(ahead)
            ]
        self._days = [coarsened(day.of(members), stride) for day in ahead]
        self._learned: LearnedForecast | None = None
        self._fixed: Floats | None = None
        places = [minutes_of(day) // round(day.step_hours * 60) for day in self._days]
        if terms.operation.forecast in ("perfect", "noisy"):
            self._fixed = np.hstack([_series(day) for day in self._days])
        elif terms.operation.forecast == "persistence":
            for yesterday in past.before(number, 1):
                self._fixed = block_means(_series(yesterday), stride)[:, np.concatenate(places)]
        elif days := past.before(number):
            readings = np.stack([_series(day) for day in days], axis=1)
            dated = [(day.date, each) for day, each in zip(self._days, places, strict=True)]
            self._learned = LearnedForecast(readings, [day.date for day in days], dated, stride)

    @property
    def has_no_history(self) -> bool:
        """Whether there are no past days to forecast from."""
        return self._fixed is None and self._learned is None

    def days(self, minute: int = 0) -> list[Day]:
        """The days with the prices known at this minute of today, and with no load or generation."""
        days = with_known_prices(self._days, minute) if self._hides_prices else self._days
        return [replace(day, load=0 * day.load, generation=0 * day.load) for day in days]

    def expect(self, seen: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation in kW, by series and by plan step from the present one on.

        `seen` holds today's readings, up to the first of the present plan step.
        """
        now = (seen.shape[1] - 1) // self._stride
        if self._learned:
            mean, spread = self._learned.expect(seen)
        else:
            left = sum(day.steps for day in self._days) - now
            hours = self._days[0].step_hours
            mean = (
                cold_start_forecast(seen, left, hours) if self._fixed is None else self._fixed[:, now:].copy()
            )
            spread = np.zeros_like(mean)
        if self._stride == 1 or not self._learned:
            mean[:, 0] = seen[:, -1]
        spread[:, 0] = 0.0
        return mean, spread

    def at_midnight(self) -> list[Day]:
        """The days as forecast before any reading of today."""
        expected = self._learned.at_midnight() if self._learned else self._fixed
        assert expected is not None
        days = self.days()
        parts = np.split(expected, np.cumsum([day.steps for day in days])[:-1], axis=1)
        forecast_days = []
        for day, part in zip(days, parts, strict=True):
            load, generation = within_connection(day, *np.split(part, 2))
            forecast_days.append(replace(day, load=load, generation=generation))
        return forecast_days


def forecast_errors(source: DaySource, number: int, members: Sequence[int], past: PastReadings) -> Floats:
    """By member and step: the day's net load in kW, less what was expected at midnight."""
    day = source.day(number)
    forecast = Forecast(source, number, members, past, [day], 1)
    readings = _series(day.of(members))
    expected = cold_start_levels(readings) if forecast.has_no_history else _series(forecast.at_midnight()[0])
    of_load, of_generation = np.split(readings - expected, 2)
    return np.asarray(of_load - of_generation)


def days_ahead(source: DaySource, number: int, most_hours: float = np.inf) -> list[Day]:
    """The true days that the plans of day `number` cover."""
    days = [source.day(number)]
    terms = days[0].scenario
    if terms.day_boundary == "carry":
        hours = min(terms.storage.daily_plan_hours, most_hours) - 24
        while hours > 0 and number + len(days) < len(source.dates):
            day = source.day(number + len(days))
            if not have_same_equations(days[0], day):
                break
            days.append(day if hours >= 24 else day.until(max(1, round(hours / day.step_hours))))
            hours -= 24
    return days


def days_behind_forecast(ahead: Sequence[Day], past: Sequence[Day]) -> list[Day]:
    """The days whose readings the forecast uses. A perfect or noisy one also uses the days ahead."""
    return [*past, *ahead] if ahead[0].scenario.operation.forecast in ("perfect", "noisy") else list(past)


def have_same_equations(first: Day, later: Day) -> bool:
    """Whether one LP can cover both days. An event between them may change the formulation."""

    def equations(terms: Scenario) -> tuple[str, ...]:
        return terms.day_boundary, terms.sharing.regime, terms.storage.connection

    return equations(first.scenario) == equations(later.scenario)


def with_known_prices(days: Sequence[Day], minute: int) -> list[Day]:
    """The days with each price series that is not yet published repeating its last known day.

    `minute` is the time of day on the first.
    """
    known = list(days[: 2 if minute >= PRICES_PUBLISHED else 1])
    last = known[-1]
    for day in days[len(known) :]:
        steps, terms = steps_at(last, minutes_of(day)), day.scenario
        prices = {"buy": day.buy.copy(), "sell": day.sell.copy()}
        for sheet in resolve_tariffs(terms.tariff, day.names):
            rows = [day.names.index(name) for name in sheet.buildings]
            for name, values in prices.items():
                if isinstance(getattr(sheet.terms, name), PriceSeries):
                    values[rows] = getattr(last, name)[rows][:, steps]
        if day.sharing and last.sharing:
            unknown = {name: getattr(last.sharing, name)[steps] for name in prices_from_files(terms)}
            day = replace(day, sharing=replace(day.sharing, **unknown))
        carbon = last.carbon_intensity[steps]
        known.append(replace(day, buy=prices["buy"], sell=prices["sell"], carbon_intensity=carbon))
    return known


def within_connection(day: Day, load: Floats, generation: Floats) -> tuple[Floats, Floats]:
    """A forecast of load and generation, clipped to the grid connection's limits."""
    load = np.minimum(load, generation + day.limits["import_kw"][:, None])
    if not day.scenario.tariff.curtailment:
        generation = np.minimum(generation, load + day.limits["export_kw"][:, None])
    return load, generation


def _series(day: Day) -> Floats:
    return np.vstack([day.load, day.generation])


def _with_noise(day: Day, error: float, seed: list[int]) -> Day:
    """The day with multiplicative noise on its readings.

    Draws are seeded by name, so they depend neither on the buildings' order nor on their communities. Twins
    get the same draw.
    """
    names, twins = list(day.names), Twins(len(day.names))
    twins.split_by(np.hstack([day.load, day.generation]))
    for members in twins.sets:
        for member in members:
            names[member] = min(day.names[each] for each in members)
    generators = [np.random.default_rng([*seed, zlib.crc32(name.encode())]) for name in names]
    draws = np.stack([each.standard_normal((2, 1 + day.steps)) for each in generators], axis=1)
    # Half of the variance lasts all day, and half is new at each step.
    of_load, of_generation = np.maximum(1 + error * (draws[..., :1] + draws[..., 1:]) / np.sqrt(2), 0)
    return replace(day, load=np.maximum(day.load * of_load, 0), generation=day.generation * of_generation)


def with_spread_peaks(days: list[Day], end_of_run: dt.date) -> list[Day]:
    """The days with each monthly demand rate scaled to their part of the rest of the month.

    A higher peak also serves the days after the plan, so the plan should not bear its whole cost.
    """
    spread = []
    for day in days:
        planned = [other for other in days if other.month == day.month]
        end_of_month = day.date.replace(day=calendar.monthrange(day.date.year, day.date.month)[1])
        left = (min(end_of_month, end_of_run) - planned[0].date).days + 1
        part = len(planned) / left
        demand = tuple(replace(c, rate=c.rate * part) if c.period == "month" else c for c in day.demand)
        spread.append(replace(day, demand=demand))
    return spread
