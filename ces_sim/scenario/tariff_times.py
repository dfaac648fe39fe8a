"""Parse the hours, days, seasons and holidays of a tariff, as users write them."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator

from ces_sim.scenario.public_holidays import Region, region_named

MINUTES_PER_DAY = 1440
HOLIDAY = 7
"""The day type of holidays. Monday to Sunday are 0 to 6."""

MonthDay = tuple[int, int]
Spelling = str | int | Sequence[str | int]

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_GROUPS_OF_DAYS = {"weekday": range(5), "weekend": (5, 6), "holiday": (HOLIDAY,)}
_LEAP_YEAR = 2000


def _items(spelling: Spelling) -> list[str]:
    parts = [spelling] if isinstance(spelling, str | int) else spelling
    if not parts:
        raise ValueError("is empty. Leave the key out to mean all")
    return [item.strip().lower() for part in parts for item in str(part).split(",")]


def _ends(item: str) -> list[str]:
    return [end.strip() for end in re.split(r"[-–—]|\bto\b", item)]


def _position(word: str, names: Sequence[str]) -> int | None:
    word = word.rstrip(".")
    return next((i for i, name in enumerate(names) if len(word) >= 3 and name.startswith(word)), None)


def _minute(text: str) -> int | None:
    time = re.fullmatch(r"(\d{1,2})(?:[:.]([0-5]\d)(?::00)?)?\s*(?:([ap])\.?m\.?)?", text)
    if not time or (time[3] and not 1 <= int(time[1]) <= 12):
        return None
    hour = int(time[1]) % 12 + 12 * (time[3] == "p") if time[3] else int(time[1])
    minute = 60 * hour + int(time[2] or 0)
    return minute if minute <= MINUTES_PER_DAY else None


def parse_hours(spelling: Spelling) -> list[tuple[int, int]]:
    """Each range's first minute and the minute after its last. Past midnight, the second is the smaller."""
    ranges = []
    for item in _items(spelling):
        ends = _ends(item)
        start, stop = _minute(ends[0]), _minute(ends[-1])
        if len(ends) != 2 or start is None or stop is None:
            raise ValueError(f'"{item}" is not a range of hours. Write it as "08:00-23:00"')
        if ends[0].endswith(("m", "m.")) != ends[1].endswith(("m", "m.")):
            raise ValueError(f'"{item}" has am or pm at one end only. Write it at both, or use 24-hour times')
        start, stop = start % MINUTES_PER_DAY, stop or MINUTES_PER_DAY
        if start == stop:
            raise ValueError(f'"{item}" ends as it starts. For the whole day, leave hours out')
        ranges.append((start, stop))
    return ranges


def parse_days(spelling: Spelling) -> set[int]:
    """The day types that are named. Here a Sunday does not include the holidays."""
    kinds: set[int] = set()
    for item in _items(spelling):
        if (group := _GROUPS_OF_DAYS.get(item.removesuffix("s"))) is not None:
            kinds.update(group)
            continue
        ends = [_position(end.removesuffix("s"), _WEEKDAYS) for end in _ends(item)]
        first, last = ends[0], ends[-1]
        if len(ends) > 2 or first is None or last is None:
            raise ValueError(
                f'"{item}" is not a day. Write "weekdays", "weekends", "holidays", "Sat" or "Mon-Fri"'
            )
        kinds.update((first + offset) % 7 for offset in range((last - first) % 7 + 1))
    return kinds


def _month_and_day(text: str) -> tuple[int, int | None] | None:
    if text.isdecimal():
        return (int(text), None) if 1 <= int(text) <= 12 else None
    date = re.fullmatch(r"(?:(\d{1,2})\.?\s*)?([a-z]+)\.?|([a-z]+)\.?\s*(\d{1,2})", text)
    month = _position(date[2] or date[3], _MONTHS) if date else None
    if date is None or month is None:
        return None
    day = date[1] or date[4]
    try:
        return month + 1, dt.date(_LEAP_YEAR, month + 1, int(day)).day if day else None
    except ValueError:
        return None


def parse_season(spelling: Spelling) -> list[tuple[MonthDay, MonthDay]]:
    """Each range's first and last day. Past New Year, the second is the smaller."""
    ranges = []
    for item in _items(spelling):
        ends = [_month_and_day(end) for end in _ends(item)]
        first, last = ends[0], ends[-1]
        # "06-09" could be June to September, or a date.
        if len(ends) > 2 or first is None or last is None or re.search(r"\b0\d\s*-\s*\d+$|^\d+-0\d", item):
            raise ValueError(f'"{item}" is not a season. Write "Jun-Sep", "15 Jun - 30 Sep" or [6, 7, 8, 9]')
        ranges.append(((first[0], first[1] or 1), (last[0], last[1] or 31)))
    return ranges


def parse_holiday(holiday: dt.date | str) -> dt.date | MonthDay | Region:
    """One date, the month and day of a holiday that falls on them every year, or a region's holidays."""
    if isinstance(holiday, dt.date):
        return holiday
    month, day = _month_and_day(holiday.strip().lower()) or (0, None)
    if holiday.strip()[:2].isalpha() and not month:
        return region_named(holiday)
    try:
        return (month, day) if day else dt.date.fromisoformat(holiday.strip())
    except ValueError:
        raise ValueError(
            'should be a date, as 2024-03-29, a day of every year, as "25 Dec", or a country, as "Austria"'
        ) from None


def _readable_by(parse: Callable[[Any], object]) -> AfterValidator:
    def checked(spelling: Any) -> Any:
        parse(spelling)
        return spelling

    return AfterValidator(checked)


Hours = Annotated[str | tuple[str, ...], _readable_by(parse_hours)]
Days = Annotated[str | tuple[str, ...], _readable_by(parse_days)]
Season = Annotated[str | int | tuple[str | int, ...], _readable_by(parse_season)]
Holiday = Annotated[dt.date | str, _readable_by(parse_holiday)]
