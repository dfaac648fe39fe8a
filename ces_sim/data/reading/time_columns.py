"""Which columns of a table give the time, and what they say about it."""

import re
from dataclasses import dataclass, field

import pyarrow as pa

from ces_sim.data.reading import words
from ces_sim.data.reading.channel import Mark, Request
from ces_sim.data.reading.spellings import is_clock, is_date
from ces_sim.data.reading.table import Table, is_number, no_table

_PARTS = {"year": "year", "jahr": "year", "month": "month", "monat": "month", "day": "day", "tag": "day"}
_PARTS |= {"minute": "minute"}
# Netz Niederösterreich heads its times so, and they end the interval.
_END = words.END | {"messzeitpunkt"}
_OF_TIME = words.TIME | frozenset(_PARTS)
_PURELY_TIME = _OF_TIME | {"local", "unix", "s", "ms", "of", "stamp"}


@dataclass(frozen=True)
class TimeColumns:
    """The time is in `date`, or else in `parts`, with the time of day there too or in `clock`."""

    date: int | None
    clock: int | None
    parts: dict[str, int] = field(default_factory=dict)
    every: frozenset[int] = frozenset()
    """All that hold times, used or not."""
    mark: Mark | None = None
    utc: bool = False

    @property
    def leading(self) -> int:
        return self.parts["month"] if self.date is None else self.date


def find_time_columns(table: Table, request: Request) -> TimeColumns:
    """The columns that give each row's time. Of a start and an end, the start."""
    said = [words.heading(text).words for text in table.headings]
    everywhere = range(len(said))
    named = [i for i in everywhere if said[i] & _OF_TIME and said[i] <= _PURELY_TIME]
    dates = [i for i in everywhere if table.mostly(i, is_date)]
    clocks = [i for i in everywhere if table.mostly(i, is_clock)]
    parts = {_PARTS[word]: i for i in named for word in said[i] if len(said[i]) == 1 and word in _PARTS}
    parts = {part: i for part, i in parts.items() if table.mostly(i, is_number)}
    counted = [i for i in named if i not in (*dates, *parts.values()) and table.mostly(i, _starts_with_digit)]

    def rank(index: int) -> tuple[bool, ...]:
        with_time = table.mostly(index, _has_time_of_day)
        return bool(said[index] & _END), not with_time, not said[index] & words.START, "utc" in said[index]

    date: int | None
    if (wanted := request.dialect.time_column) is not None:
        date = words.find_heading(wanted, table.headings, table.origin, f"{request.key}.time_column")
        if date in clocks and dates:
            date, clocks = min(dates, key=rank), [date]
    elif dates:
        date = min(dates, key=rank)
    elif {"month", "day"} <= parts.keys():
        date = None
    elif counted:
        date = min(counted, key=lambda i: (not said[i] & words.DATE, rank(i)))
    else:
        raise no_table(table.origin, request.key, empty=False)

    clock = None
    if date is None or _only_dates(table, date):
        hours = [i for i in counted if i != date and said[i] & (words.CLOCK | words.START | words.END)]
        clock = min(clocks or hours, key=rank, default=None)
    used = said[clock] if clock is not None else said[date] if date is not None else frozenset()
    starts, ends = bool(used & words.START), bool(used & _END)
    # Unless it is needed, a column of numbers with a heading as short as "AB" or "HR" is a building's.
    counted = [i for i in counted if i == clock or len(table.headings[i]) > 2]
    return TimeColumns(
        date,
        clock,
        parts,
        frozenset({*dates, *clocks, *counted, *parts.values(), *([] if date is None else [date])}),
        mark="start" if starts else "end" if ends else None,
        utc=bool(used & {"utc", "gmt"}) and not any(word.isdecimal() for word in used),
    )


def _starts_with_digit(text: str) -> bool:
    return text[0].isdigit()


def _has_time_of_day(text: str) -> bool:
    return bool(re.search(r"\d[:h]\d\d|\d\s*[ap]\.?m", text.lower()))


def _only_dates(table: Table, index: int) -> bool:
    """Whether a column leaves the time of day open. Spreadsheets add midnight to a bare date."""
    texts = [row[index] for row in table.sample]
    if pa.types.is_timestamp(table.column(index).type) and table.column(index).type.tz:
        return False
    return all(not _has_time_of_day(text) or re.search(r"[ T]0?0:00(:00)?$", text) for text in texts) and (
        len(set(texts)) < len(texts) or not any(map(_has_time_of_day, texts))
    )
