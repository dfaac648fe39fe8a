"""Every day of a run: the data repeated or resampled, with growth, escalation and dated events."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from ces_sim.errors import InputError
from ces_sim.horizon.dataset import Dataset, track_state_before_events
from ces_sim.horizon.unused_buildings import without_unused
from ces_sim.meters.participants import moves_of, unused_buildings
from ces_sim.notes import Note
from ces_sim.scenario.base import require_known
from ces_sim.scenario.horizon import Event, Size, Solar
from ces_sim.scenario.loading import load_scenario
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.tariffs.billing.linearised import LinearisedBills, for_planning
from ces_sim.tariffs.billing.overlap import OverlapPeaks
from ces_sim.tariffs.charge_names import match_charge_names
from ces_sim.tariffs.prices import build_prices
from ces_sim.timeseries.calendar import (
    NEARLY_A_YEAR,
    event_date,
    month_parts,
    run_dates,
    source_days,
    whole_years,
)
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import DaySpan, Meters


class Horizon:
    """The days of a run, numbered from 0. They are made on demand, so a long run needs no more memory."""

    def __init__(self, scenario: Scenario, meters: Meters, plugins: Plugins = NO_PLUGINS) -> None:
        self.undrawn = unused_buildings(meters)
        scenario = without_unused(scenario, self.undrawn)
        self.scenario, self.plugins, self.moves = scenario, plugins, moves_of(meters)
        self.names = meters.names
        self.cache_key = ""
        """In a sweep: a cache key, equal for runs that would simulate and bill each day alike."""
        self._spans = [span for span in meters.days if span.whole]
        if not self._spans:
            raise InputError("data.load holds no whole day. Give readings from one midnight to the next.")
        data_dates = [span.date for span in self._spans]
        self.dates = run_dates(scenario.simulation, data_dates)
        self._source_days = source_days(scenario.simulation, self.dates, data_dates)
        self._overlap_peaks = OverlapPeaks(self.dates)
        self._run_months = month_parts((date, 1) for date in self.dates)
        self._data_months = month_parts((date, 1) for date in data_dates)
        self.events = self._events_by_day()
        self._dataset_starts = [0]
        self.datasets = [Dataset(scenario, meters, build_prices(scenario.tariff, meters))]
        """The inputs at the start, and after each event."""
        self._charge_names: list[dict[str, str]] = [{}]
        for number, events in self.events.items():
            for event in events:
                self._dataset_starts.append(number)
                self._add_dataset(event)
        for number in self._dataset_starts:
            self._planning_spans(number)  # Refuses a planning span with no day, before the run starts.
        track_state_before_events(self.datasets)

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def repeats_itself(self) -> bool:
        """Whether any day recurs with the same loads, prices and capacity."""
        simulation = self.scenario.simulation
        drifts = simulation.load_growth or simulation.price_escalation or self.scenario.ageing.enabled
        return len(set(self._source_days)) < len(self._source_days) and not drifts

    @property
    def assumptions(self) -> list[Note]:
        notes = [n for d in self.datasets for part in (d.meters, d.prices, d) for n in part.assumptions]
        if self.dates[-1] > self._spans[-1].date or self.dates[0] < self._spans[0].date:
            code = "horizon.repeated" if self.scenario.simulation.extend == "repeat" else "horizon.resampled"
            notes.append(Note(code, first=self._spans[0].date, last=self._spans[-1].date))
        return list(dict.fromkeys(notes))

    @property
    def warnings(self) -> list[Note]:
        notes = [n for d in self.datasets for part in (d.meters, d.prices, d) for n in part.warnings]
        if len(self._spans) < NEARLY_A_YEAR and self.dates[-1] > self._spans[-1].date:
            notes.append(Note("horizon.no_seasons", days=len(self._spans)))
        return list(dict.fromkeys(notes))

    def require_battery_readings(self) -> None:
        """Refuse the run if `operation.readings` does not cover every day that it is to replay."""
        for number, date in enumerate(self.dates):
            sharing, span = self._dataset(number).sharing, self._spans[self._source_days[number]]
            if sharing is None or sharing.readings is None:
                continue
            if span.date != date or np.isnan(sharing.readings[0, span.steps]).any():
                raise InputError(
                    f"operation.readings: the run goes from {self.dates[0]} to {self.dates[-1]}, but the "
                    f"battery and the buildings were not both read on all of {date}. Give readings of every "
                    "day, or set simulation.start and simulation.days."
                )

    def day(self, number: int) -> Day:
        """A day of the run for all buildings, at marginal prices where the tariff is not linear."""
        day = self._at_listed_prices(number)
        return self._linearised.day(number, self._days_known(number)) if day.has_marginal_prices else day

    def days(self, numbers: range, members: Sequence[int]) -> list[Day]:
        return [self.day(number).of(members) for number in numbers]

    def metered(self, number: int) -> Day | None:
        """As `day`, but a number below 0 counts back into the data before the run. None where that ends."""
        if number >= 0:
            return self.day(number)
        source = self._source_days[0] + number
        if source < 0 or self._spans[source].date >= self.dates[0]:
            return None
        return self._make_day(0, self._spans[source])

    def planning_days(self, number: int = 0) -> list[Day]:
        """Every whole day of the planning span, under the loads and terms of day `number`."""
        spans = self._planning_spans(number)
        months = month_parts((span.date, 1) for span in spans)
        return for_planning([self._make_day(number, span, months=months) for span in spans])

    @property
    def is_out_of_sample(self) -> bool:
        """Whether the run uses none of the data's days that its first batteries were planned on."""
        planned = {span.date for span in self._planning_spans(0)}
        return planned.isdisjoint(self._spans[source].date for source in self._source_days)

    def terms(self, number: int) -> Scenario:
        """The scenario in force on a day."""
        return self._dataset(number).scenario

    def resize(self, number: int) -> Size | Literal["best"] | None:
        """The battery size that the day's events request. Of several, the last counts."""
        return next((event.resize for event in reversed(self.events.get(number, [])) if event.resize), None)

    def bills_by_month(self, number: int) -> bool:
        """Whether, under the tariff in force on a day, its cost depends on the month's other days."""
        return self._dataset(number).bills_by_month

    def charge_names(self, number: int) -> dict[str, str]:
        """Map each demand charge's name in the current tariff to the name its peaks are stored under."""
        return self._charge_names[bisect_right(self._dataset_starts, number) - 1]

    def year(self, number: int) -> int:
        """The year of the run, from 0."""
        return whole_years(self.dates[0], self.dates[number])

    def battery_price_factor(self, number: int) -> float:
        return (1 + self.scenario.simulation.battery_price_change) ** self.year(number)

    def epoch(self, number: int) -> tuple[int, int]:
        """A cache key, equal for days on which planning gives the same result."""
        simulation = self.scenario.simulation
        drifts = simulation.load_growth or simulation.price_escalation or simulation.battery_price_change
        return bisect_right(self._dataset_starts, number), self.year(number) if drifts else 0

    def _at_listed_prices(self, number: int) -> Day:
        return self._overlap_peaks.day(number, self._from_dataset)

    def _from_dataset(self, number: int) -> Day:
        return self._make_day(number, self._spans[self._source_days[number]], self.dates[number])

    @cached_property
    def _linearised(self) -> LinearisedBills:
        return LinearisedBills(
            lambda n: self._at_listed_prices(n) if n >= 0 else self.metered(n), self.dates, "free"
        )

    def _days_known(self, number: int) -> int | None:
        """The number of days already metered when this day is first planned. None with foresight."""
        hours = max(dataset.scenario.storage.daily_plan_hours for dataset in self.datasets)
        first = number - (hours + 23) // 24
        forecasts = {self.terms(each).operation.forecast for each in range(max(first, 0), number + 1)}
        return None if forecasts == {"perfect"} else first

    def _dataset(self, number: int) -> Dataset:
        return self.datasets[bisect_right(self._dataset_starts, number) - 1]

    def _planning_spans(self, number: int) -> list[DaySpan]:
        planning, first, last = self.terms(number).planning, self._spans[0].date, self._spans[-1].date
        spans = [s for s in self._spans if (planning.start or first) <= s.date <= (planning.end or last)]
        if not spans:
            raise InputError(
                f"planning.start and planning.end leave no whole day of the data, which runs from {first} "
                f"to {last}. Choose dates inside it."
            )
        return spans

    def _make_day(
        self,
        number: int,
        span: DaySpan,
        date: dt.date | None = None,
        months: dict[dt.date, float] | None = None,
    ) -> Day:
        """The data's day at `span`, under the terms, load growth and escalation of day `number`."""
        simulation, year = self.scenario.simulation, self.year(number)
        growth, escalation = (1 + simulation.load_growth) ** year, (1 + simulation.price_escalation) ** year
        months = months or (self._run_months if date else self._data_months)
        return self._dataset(number).day(span, months, date, growth, escalation)

    def _add_dataset(self, event: Event) -> None:
        before = self.datasets[-1]
        scenario = without_unused(load_scenario(before.scenario, event.set), self.undrawn)
        meters = _with_solar(before.meters, event.add_solar) if event.add_solar else before.meters
        prices, names = before.prices, self._charge_names[-1]
        if scenario.tariff != before.scenario.tariff:
            prices = build_prices(scenario.tariff, meters)
            earlier = {charge.name: charge for each in self.datasets for charge in each.prices.demand}
            names = match_charge_names(prices.demand, list(earlier.values()))
            prices = replace(prices, demand=tuple(replace(c, name=names[c.name]) for c in prices.demand))
        self.datasets.append(Dataset(scenario, meters, prices))
        self._charge_names.append(names)

    def _events_by_day(self) -> dict[int, list[Event]]:
        first, last = self.dates[0], self.dates[-1]
        events: dict[int, list[Event]] = {}
        problems = []
        for position, event in enumerate(self.scenario.events, 1):
            date = event_date(event, first)
            if not first <= date <= last:
                problems.append(
                    f"events[{position}]: {date} is outside the run, which goes from {first} to {last}. "
                    "Move the event, or raise simulation.years."
                )
            events.setdefault((date - first).days, []).append(event)
            require_known(f"events[{position}]", event.join + event.leave, self.names)
        if problems:
            raise InputError(*problems)
        return dict(sorted(events.items()))


def _with_solar(meters: Meters, solar: Solar) -> Meters:
    """The meters with added generation, scaled from a building's own to `solar.peak_kw`."""
    like = solar.like or solar.building
    require_known("events.add_solar", [solar.building, like], meters.names)
    shape = meters.generation[meters.names.index(like)]
    if not shape.any():
        raise InputError(
            f'events.add_solar: "{like}" has no generation to give the shape. '
            "Set like to a building that has some."
        )
    generation = meters.generation.copy()
    generation[meters.names.index(solar.building)] += shape * solar.peak_kw / shape.max()
    return replace(meters, generation=generation)
