"""Parse columns of times. pandas tries the listed date formats, and one must fit the whole column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ces_sim.meters.reading.request import DAY, HOUR, MINUTE, Floats, Mask, as_list
from ces_sim.meters.reading.vocabulary import MONTHS
from ces_sim.meters.reading.words import words_of
from ces_sim.scenario.data import Dialect

# A date's parts are joined by dashes, and a month that was given by name is marked with M.
_ANY_ORDER = ("%Y-%m-%d", "%Y-M%m-%d", "%d-M%m-%Y", "M%m-%d-%Y", "%d-M%m-%y", "M%m-%d-%y", "%d-M%m", "M%m-%d")
ORDERS: dict[Any, tuple[str, ...]] = {"day-first": ("%d-%m-%Y", "%d-%m-%y", "%d-%m")}
ORDERS |= {"month-first": ("%m-%d-%Y", "%m-%d-%y", "%m-%d"), "year-first": ("%y-%m-%d",)}
_BESIDE_A_DATE = r"st|nd|rd|th|of|de|at|mo|di|mi|do|fr|sa|so|(mon|tue|wed|thu|fri|sat|sun|son|die|mit|don)\w*"
# Both Python and Arrow read these patterns. They put the date first, and a colon in the time.
_RESPELLINGS = (
    (r"^(\d\d?:\d\d(?::\d\d)?(?: ?[aApP][mM])?)[ ,]+([^:]*\d[^:]*[ ./-][^:]*\d\d)$", r"\2 \1"),
    (r"\[\w+/[\w/]+\]$| \([\w ]+ Time\)$| ?\(?(?:DST|STD|Sommerzeit|Winterzeit)\)?$", ""),
    (r"^((?:19|20)\d{6})[ T]?(\d\d)$", r"\1 \2:00"),
    (r"^((?:19|20)\d{6})[ T:_-]?(\d\d)(\d\d)(?:\d\d)?", r"\1 \2:\3"),
    (r"^(\d+[./-]\d+[./-]\d+|.* \d{4})(?:,? +(?:klo |kl\.? )?|T)(\d\d?)\.(\d\d)(?:\.\d\d)?\b", r"\1 \2:\3"),
    (r"\b(0?2) ?[AB](:\d\d)|\b(02:\d\d(?::\d\d)?) ?[AB]$", r"\1\2\3"),
)
_PARTS = r"(?s)^(?P<date>.*?)(?:(?:^|[\s,_-]+|[tT])(?P<clock>\d\d?(?:[:h]\d\d|\s*[aApP]\.?[mM]\b).*))?$"
_CLOCK = re.compile(
    r"(?i)(?P<hour>\d\d?)(?:[ab](?=:))?(?:[:h.]?(?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d)(?:[.,]\d+)?)?)?\s*"
    r"(?:(?P<half>[ap])\.?\s?m\.?|uhr|h)?\s*\(?(?P<tag>[a-z]{2,3}t|mes?z|utc|z)?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>[0-5]\d))?)?\)?"
)
_RANGE = r"(?i)\s+(?:-|to|bis|a|à)\s+|\s*–\s*|/(?=\d{4}-)"
COUNTED = re.compile(r"(\d{5}|[3-9]\d{8}|1[0-8]\d{8}(\d{3}){0,3})([.,]\d+)?")
"""A spreadsheet's count of days, or Unix time."""


@dataclass
class ParsedTimes:
    """A column of times, by row. NaN marks a text that is no time, or that has no offset from UTC."""

    seconds: Floats
    """Since 1970, by the clock."""
    offsets: Floats
    date_only: Mask
    """Whether the row has a date but no time of day."""
    yearless: bool = False
    mark: str | None = None
    """"start" if the times are written as ranges, "end" if they use 24:00 or count periods from 1."""
    tags: set[str] = field(default_factory=set)
    """The abbreviations of zones."""
    midnights: Floats | None = None
    """Each row's midnight, if periods are numbered: their count may run on through a clock change."""


def times_of(columns: Sequence["pd.Series[str]"], recipe: Dialect) -> ParsedTimes:
    """Parse the time columns that the recipe names: a date or its parts, and a time of day or a period."""
    if recipe.time_format:
        return _by_format(reduce(lambda a, b: a + " " + b, columns), recipe.time_format)
    periods = as_list(recipe.period_minutes)[: len(columns) - 1]
    parts = list(columns[: len(columns) - len(periods)])
    has_clock = not periods and (len(parts) == 2 or (parts[1:] and ":" in parts[-1].iloc[0]))
    clock = parts.pop() if has_clock else None
    times, own_clock = _dates(parts[0].str.cat(parts[1:], "-") if parts[1:] else parts[0], recipe.date_order)
    if not periods:
        return _with_clock(times, own_clock if clock is None else clock)
    times.midnights, times.date_only = times.seconds, times.date_only & False
    for at, (column, minutes) in enumerate(zip(columns[-len(periods) :], periods, strict=True), 1):
        # Periods that are numbered from 1 stand for their ends. Autumn's extra hour may be "3a".
        numbers = pd.to_numeric(column.str.rstrip("abisAB* "), errors="coerce").astype(float).to_numpy()
        from_one = minutes > 1 and 0 not in numbers and (minutes != 60 or (numbers > 23).any())
        times.seconds = times.seconds + (numbers - (from_one and at < len(periods))) * minutes * MINUTE
        times.mark = "end" if from_one else None
    return times


@lru_cache(maxsize=4096)
def parts_of(text: str) -> tuple[bool, bool]:
    """Whether a cell is written as a date, and whether as a time of day. A number or a code is neither."""
    if len(text) > 100 or re.fullmatch(r"\D*|[+-]?\d*([\s.,'’]\d{3})*[.,]?\d*|\d\.\d\d?\.\d", text):
        return False, False
    for pattern, spelling in _RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    (date, clock), hours = re.findall(_PARTS, text)[0], re.fullmatch(r"(\d\d?)\s*[-–]\s*(\d\d?)", text)
    if not date or (hours and (int(hours[2]) - int(hours[1])) % 24 == 1):
        return False, True
    is_date = bool(re.fullmatch(r"(M?\d{1,4}-){1,2}M?\d{1,4}", _dashed(date)))
    return is_date, is_date and bool(clock)


def _parsed(texts: Sequence[str], pattern: str) -> tuple[Floats, bool]:
    """Parse to seconds, and say if there is no year. 2017 and 2012 start on a Sunday, like OpenEI's."""
    yearless = not re.search("%[YyG]", pattern)
    readings = []
    for lead in ("2017|", "2012|") if yearless else ("",):
        spelled, whole = [lead + text for text in texts], "%Y|" * yearless + pattern
        times = pd.to_datetime(spelled, format=whole, errors="coerce", utc=True).as_unit("s")
        readings.append(np.where(times.isna(), np.nan, times.asi8))
    return min(readings, key=lambda seconds: np.isnan(seconds).sum()), yearless


def _by_format(column: "pd.Series[str]", pattern: str) -> ParsedTimes:
    codes, written = pd.factorize(column)
    texts = [" ".join(text.split()) for text in written]
    starts = texts if re.search(_RANGE, pattern) else [re.split(_RANGE, text)[0] for text in texts]
    seconds, yearless = _parsed(starts, pattern)
    ends = _parsed(starts, pattern.replace("%H", "24"))[0] + DAY  # strptime knows no hour 24.
    mark = "start" if starts != texts else "end" if (np.isnan(seconds) > np.isnan(ends)).any() else None
    offsets = np.full(len(codes), 0 if "%z" in pattern else np.nan)
    return ParsedTimes(np.where(np.isnan(seconds), ends, seconds)[codes], offsets, codes < 0, yearless, mark)


@lru_cache(maxsize=4096)
def _dashed(date: str) -> str:
    words = [MONTHS.get(word, word) for word in words_of(date) if not re.fullmatch(_BESIDE_A_DATE, word)]
    dashed = re.sub(r"^(\d{4}|\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", "-".join(words))
    return "" if re.search(r"[^\w\s./,'-]", date) else dashed


def _dates(column: "pd.Series[str]", order: str | None) -> tuple[ParsedTimes, "pd.Series[str]"]:
    """Each row's date, and the time of day that is written with it."""
    codes, distinct = pd.factorize(column)
    times = ParsedTimes(np.zeros(0), np.full(len(codes), np.nan), (column != "").to_numpy(bool))
    if sum(bool(COUNTED.fullmatch(text)) for text in distinct[:9]) > len(distinct[:9]) / 2:
        counts = np.array([t.replace(",", ".") if COUNTED.fullmatch(t) else "nan" for t in distinct], float)
        if (usual := np.nanmedian(counts)) > 1e5:
            times.offsets[:], counts = 0, counts / 1000 ** (np.log10(usual / 2e8) // 3)
        times.seconds = (counts if usual > 1e5 else (counts - 25569) * DAY)[codes]
        return times, column.str.slice(0, 0)
    texts = pa.array(distinct.array)
    for pattern, spelling in _RESPELLINGS:
        if pc.any(pc.match_substring_regex(texts, pattern)).as_py():  # Matching alone is much quicker.
            texts = pc.replace_substring_regex(texts, pattern, spelling)
    dates, clocks = (part.take(codes).to_pandas() for part in pc.extract_regex(texts, _PARTS).flatten())
    codes, written = pd.factorize(dates)
    dashed = list(map(_dashed, written))
    fitting = (p for p in (*_ANY_ORDER[1:], *ORDERS.get(order, ())) if ("M" in p) == ("M" in "".join(dashed)))
    readings = (_parsed(dashed, pattern) for pattern in (_ANY_ORDER[0], *fitting))
    days, times.yearless = min(readings, key=lambda reading: np.isnan(reading[0]).sum())
    # A date may be written only once, beside or above its day's first time.
    times.date_only = np.asarray(written != "", bool)[codes]
    times.seconds = days[codes[np.maximum.accumulate(np.arange(len(codes)) * times.date_only)]]
    return times, clocks


def _with_clock(times: ParsedTimes, column: "pd.Series[str]") -> ParsedTimes:
    codes, texts = pd.factorize(column)
    # In "00:00-01:00" the dash opens an offset or a range. Offsets hardly vary, and ends do.
    ends = {found[1] for text in texts if (found := re.fullmatch(r"[\d:.]+\s*-\s*([\d:.]+)", text))}
    starts = [re.split(r"\s*-\s*" if len(ends) > 2 else _RANGE, text)[0] for text in texts]
    seconds, offsets = np.full((2, len(texts)), np.nan)
    for at, (text, start) in enumerate(zip(texts, starts, strict=True)):
        if clock := _CLOCK.fullmatch(text.zfill(4) if text.isdecimal() else start):
            hour, minute, second, hours, minutes = (int(clock[n] or 0) for n in (1, 2, 3, "hours", "minutes"))
            hour = hour % 12 + 12 * (clock["half"] in "pP") if clock["half"] and hour <= 12 else hour
            seconds[at], tag = hour * HOUR + minute * MINUTE + second, (clock["tag"] or "").upper()
            if clock["sign"] or tag in ("Z", "UTC"):
                offsets[at] = (hours * HOUR + minutes * MINUTE) * (-1 if clock["sign"] == "-" else 1)
            times.tags |= {tag} if tag and np.isnan(offsets[at]) else set()
            times.mark = times.mark or ("start" if start != text else "end" if hour == 24 else None)
    times.date_only = times.date_only & np.asarray(texts == "", bool)[codes]
    times.seconds = times.seconds + np.where(
        times.date_only, 0, np.where(seconds <= DAY, seconds, np.nan)[codes]
    )
    times.offsets = np.fmax(times.offsets, offsets[codes])
    return times
