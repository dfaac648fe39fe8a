"""The dates of a run, and the day of the data that stands for each."""

import calendar
import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ces_sim.errors import InputError
from ces_sim.scenario.horizon import Event, Simulation

ONE_DAY = dt.timedelta(days=1)
# Data that lacks only a partial day or two at its ends still counts as a year.
NEARLY_A_YEAR = 360


def years_after(date: dt.date, years: int) -> dt.date:
    """The same date `years` later. 29 February becomes the 28th in a common year."""
    try:
        return date.replace(year=date.year + years)
    except ValueError:
        return date.replace(year=date.year + years, day=28)


def days_in_years(start: dt.date, years: float) -> float:
    """The days from `start` until so many years have passed, leap days included."""
    whole = int(years)
    before, after = years_after(start, whole), years_after(start, whole + 1)
    return (before - start).days + (years - whole) * (after - before).days


def event_date(event: Event, start: dt.date) -> dt.date:
    """The first day under an event, in a run from `start`. The year is capped, so that it stays a date."""
    return event.date or years_after(start, min(event.year or 1, 1000) - 1)


def whole_years(start: dt.date, date: dt.date) -> int:
    """How many anniversaries of `start` have come by `date`."""
    years = date.year - start.year
    return years - (date < years_after(start, years))


def year_length(start: dt.date, date: dt.date) -> int:
    """The days between the anniversaries of `start` that lie around `date`."""
    years = whole_years(start, date)
    return (years_after(start, years + 1) - years_after(start, years)).days


def closes_period(date: dt.date, period: str) -> bool:
    """Whether `date` is the last day of a calendar day, week, month, quarter or year."""
    following = date + ONE_DAY
    if period in ("day", "week"):
        return period == "day" or following.weekday() == 0
    return following.day == 1 and (following.month - 1) % {"month": 1, "quarter": 3, "year": 12}[period] == 0


def month_parts(days: Iterable[tuple[dt.date, float]]) -> dict[dt.date, float]:
    """The covered fraction of each month, by its first day, from pairs of a date and its fraction."""
    covered: dict[dt.date, float] = defaultdict(float)
    for date, part in days:
        covered[date.replace(day=1)] += part
    return {
        first: total / calendar.monthrange(first.year, first.month)[1] for first, total in covered.items()
    }


def run_dates(simulation: Simulation, data: Sequence[dt.date]) -> list[dt.date]:
    """The dates simulated, given the whole days of the data."""
    start = simulation.start or data[0]
    has_length = simulation.days is not None or simulation.years is not None
    if not data[0] <= start <= data[-1] and not (has_length and len(data) >= NEARLY_A_YEAR):
        raise InputError(
            f"simulation.start: {start} is outside the data, which runs from {data[0]} to {data[-1]}. "
            "Start inside it, or give a year of data and simulation.years."
        )
    if not 1900 <= start.year <= 2200:
        raise InputError(f"simulation.start: {start} is too far off. Start between 1900 and 2200.")
    end = years_after(start, simulation.years) if simulation.years else data[-1] + ONE_DAY
    return [start + ONE_DAY * offset for offset in range(simulation.days or (end - start).days)]


def source_days(simulation: Simulation, dates: Sequence[dt.date], data: Sequence[dt.date]) -> list[int]:
    """For each date, the index of the day of data that stands for it: by repeating, or by block bootstrap."""
    if simulation.extend == "repeat":
        return [_repeated(date, data) for date in dates]
    if len(data) < NEARLY_A_YEAR:
        raise InputError(
            f'simulation.extend: "resample" needs a year of data to keep the seasons, and there are '
            f'{len(data)} days. Use "repeat".'
        )
    generator = np.random.default_rng([simulation.seed, 1])
    starts: dict[tuple[int, int], list[int]] = {}
    for position, date in enumerate(data):
        starts.setdefault((date.month, date.weekday()), []).append(position)
    sources: list[int] = []
    left_in_block = 0
    for date in dates:
        following = sources[-1] + 1 if sources else len(data)
        if data[0] <= date <= data[-1]:
            sources.append((date - data[0]).days)
        elif (
            left_in_block
            and following < len(data)
            and data[following].month == data[following - 1].month == date.month
        ):
            sources.append(following)
            left_in_block -= 1
        else:
            sources.append(int(generator.choice(starts[date.month, date.weekday()])))
            left_in_block = simulation.block_days - 1
    return sources


def _repeated(date: dt.date, data: Sequence[dt.date]) -> int:
    """The index of the same date in the data's cycle of years. Under a year of data repeats end to end."""
    first = data[0]
    if first <= date <= data[-1] or len(data) < NEARLY_A_YEAR:
        return (date - first).days % len(data)
    cycle = max(1, (len(data) + 365 - NEARLY_A_YEAR) // 365)
    source = years_after(date, -(whole_years(first, date) // cycle) * cycle)
    return min(max((source - first).days, 0), len(data) - 1)
