"""The local time of each step, cut into slices so short that no time-of-use period starts within one."""

import datetime as dt
import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ces_sim.scenario.public_holidays import Region
from ces_sim.scenario.tariff import Times
from ces_sim.scenario.tariff_times import HOLIDAY, parse_days, parse_holiday, parse_hours, parse_season
from ces_sim.timeseries.series import Floats, Ints, Mask, Meters

SATURDAY, SUNDAY = 5, 6


class TariffClock:
    """The date and minute of each slice. An array "by slice" has a row per step and a column per slice."""

    def __init__(self, meters: Meters, periods: Iterable[Times]) -> None:
        stamps = meters.stamps
        edges = [edge for p in periods if p.hours for hours in parse_hours(p.hours) for edge in hours]
        length = math.gcd(60, meters.step_minutes, *edges, *np.unique(stamps.minute).tolist())
        offsets = pd.to_timedelta(range(0, meters.step_minutes, length), unit="min")
        local = np.stack([(stamps + offset).tz_localize(None).to_numpy() for offset in offsets], axis=1)
        day, self.minute = np.divmod(local.astype("datetime64[m]").astype(np.int64), 1440)
        self._day = day - day.min()
        self._dates = pd.DatetimeIndex(np.arange(day.min(), day.max() + 1).astype("datetime64[D]"))
        self._month_day = (100 * self._dates.month + self._dates.day).to_numpy()

    @property
    def month(self) -> Ints:
        """By slice, from 0 for January."""
        return np.asarray((self._month_day // 100 - 1)[self._day])

    def day_types(self, holidays: Iterable[dt.date | str]) -> Ints:
        """By slice: the weekday from 0 for Monday, or HOLIDAY."""
        day_types: Ints = self._dates.day_of_week.to_numpy().astype(np.int64)
        for holiday in map(parse_holiday, holidays):
            if isinstance(holiday, dt.date):
                day_types[self._dates.date == holiday] = HOLIDAY
            elif isinstance(holiday, Region):
                dates = holiday.holidays(self._dates.year.unique().tolist())
                day_types[self._dates.isin(pd.DatetimeIndex(dates))] = HOLIDAY
            else:
                day_types[self._month_day == 100 * holiday[0] + holiday[1]] = HOLIDAY
        return np.asarray(day_types[self._day])

    def time_of_week(self, day_types: Ints) -> Ints:
        """By slice: the minute of the day, plus 1440 on weekends and holidays."""
        return np.where(day_types >= SATURDAY, self.minute + 1440, self.minute)

    def within(self, period: Times, day_types: Ints) -> Mask:
        """The slices in `period`. Each is judged by its own date, also in hours that pass midnight."""
        inside = np.ones(self.minute.shape, dtype=bool)
        if period.hours is not None:
            hours = [(start, stop - 1) for start, stop in parse_hours(period.hours)]
            inside &= _in_cyclic_ranges(self.minute, hours)
        if period.days is not None:
            named = parse_days(period.days)
            inside &= np.isin(day_types, [*named, HOLIDAY] if SUNDAY in named else list(named))
        if period.season is not None:
            season = [(100 * a[0] + a[1], 100 * b[0] + b[1]) for a, b in parse_season(period.season)]
            inside &= _in_cyclic_ranges(self._month_day, season)[self._day]
        return inside


def _in_cyclic_ranges(values: Ints, ranges: Iterable[tuple[int, int]]) -> Mask:
    """Mark the values in any inclusive range. A range whose first value exceeds its last wraps around."""
    inside = np.zeros(values.shape, dtype=bool)
    for first, last in ranges:
        after, before = values >= first, values <= last
        inside |= after & before if first <= last else after | before
    return inside


def step_means(by_slice: Floats) -> Floats:
    """The time-weighted mean of each step. A price that is constant in a step is returned exactly."""
    first = by_slice[:, :1]
    return np.asarray(first[:, 0] + (by_slice - first).mean(axis=1))
