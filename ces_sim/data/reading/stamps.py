"""The time of each row of a table. Rows of totals and other remarks are left out."""

import datetime as dt
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ces_sim.data.reading import limits, words, zones
from ces_sim.data.reading.cells import Column, distinct
from ces_sim.data.reading.channel import DAY, HOUR, MINUTE, Ints, Request, Stamps
from ces_sim.data.reading.notes import quoted
from ces_sim.data.reading.spellings import (
    DATE_AND_TIME,
    ORDERS,
    WrittenDate,
    WrittenTime,
    day_number,
    is_date,
    read_date,
    read_time,
)
from ces_sim.data.reading.table import Table, as_text, is_number
from ces_sim.data.reading.time_columns import TimeColumns
from ces_sim.data.series import Floats
from ces_sim.errors import InputError

# Both start on a Sunday, as the years that EnergyPlus simulates for OpenEI do.
COMMON_YEAR, LEAP_YEAR = 2017, 2012

_EXCEL_1970 = 25569
_EARLIEST = day_number(limits.FIRST_YEAR, 1, 1) * DAY
_LATEST = day_number(limits.LAST_YEAR + 1, 1, 1) * DAY


@dataclass
class _Times:
    """By row, with NaN where the text is no time, or has no offset."""

    seconds: Floats
    offsets: Floats | None = None
    zone: dt.tzinfo | None = None
    yearless: bool = False
    shows_24: bool = False
    ranges: bool = False


def read_stamps(table: Table, columns: TimeColumns, request: Request) -> tuple[Table, Stamps]:
    """The rows that hold readings, and their times."""
    times = _dates(table, columns, request)
    if columns.clock is not None:
        clock = _clock_column(table, columns.clock)
        clock.seconds += times.seconds
        clock.yearless = times.yearless
        times = clock
        if "minute" in columns.parts and table.mostly(columns.clock, is_number):
            times.seconds += _plain_numbers(table.column(columns.parts["minute"])) * MINUTE
    timed = (times.seconds >= _EARLIEST) & (times.seconds < _LATEST)
    rows = np.flatnonzero(timed)
    if len(rows) < len(timed):
        _require_remarks(
            table, columns, np.flatnonzero(~timed), int(rows[-1]) if len(rows) else len(timed), request
        )
        table = table.only(rows)
    if not len(rows):
        raise InputError(f"{table.origin}: there are no readings below the headings. Export them again.")
    spacings = np.abs(np.diff(times.seconds[rows]))
    if 2 * ((spacings >= 1) & (spacings < 0.9 * MINUTE)).sum() > len(spacings):
        raise InputError(f"{table.origin}: its readings are under a minute apart. Export them by the minute.")
    # Loggers stamp a second late, and spreadsheets a fraction early.
    seconds = np.round(times.seconds[rows] / MINUTE).astype(np.int64) * MINUTE
    zone = times.zone or (dt.UTC if columns.utc else None)
    if times.offsets is not None and not np.isnan(given := times.offsets[rows]).all():
        if np.isnan(given).any():
            raise InputError(
                f"{table.place(int(np.isnan(given).argmax()), columns.leading)}: this time has no offset "
                "from UTC, and others have one. Write all the times in one way."
            )
        seconds = seconds - given.astype(np.int64)
        zone = zones.with_offsets(seconds, given.astype(np.int64))
    mark = "start" if times.ranges else columns.mark or ("end" if times.shows_24 else None)
    return table, Stamps(
        table.origin, seconds, table.lines, zone, mark, times.yearless, None, table.line_word
    )


def _dates(table: Table, columns: TimeColumns, request: Request) -> _Times:
    if columns.date is None:
        parts = [table.column(columns.parts[p]) for p in ("year", "month", "day") if p in columns.parts]
        texts = [part.cast(pa.string()).fill_null("") for part in parts]
        column = pc.binary_join_element_wise(*texts, "/")
        return _written_dates(
            table, columns, column, "year-first" if len(parts) == 3 else "month-first", request
        )
    column = table.column(columns.date)
    if pa.types.is_timestamp(column.type):
        seconds = column.cast(pa.timestamp("s", column.type.tz), safe=False).cast(pa.int64())
        zone = pd.DatetimeTZDtype(tz=column.type.tz).tz if column.type.tz else None
        return _Times(_plain_numbers(seconds), zone=zone)
    if table.mostly(columns.date, lambda text: re.fullmatch(r"\d+([.,]\d+)?", text)):
        return _counted(_plain_numbers(column))
    if not pa.types.is_dictionary(column.type):
        column = column.cast(pa.large_string()).dictionary_encode()
    texts = pc.utf8_trim_whitespace(column.dictionary.cast(pa.large_string()))
    # Rewrite 20240301T0015 and "1.3.2024 0.15", which the pattern would take for dates alone.
    if table.mostly(columns.date, lambda text: ":" not in text):
        texts = pc.replace_substring_regex(texts, r"^(\d{8})[ T](\d\d)(\d\d)(?:\d\d)?", r"\1 \2:\3")
        texts = pc.replace_substring_regex(texts, r"(\d{4}) (\d\d?)\.(\d\d)$", r"\1 \2:\3")
    split = pc.extract_regex(texts, DATE_AND_TIME)
    date_texts, time_texts = (part.dictionary_encode().take(column.indices) for part in split.flatten())
    dates = _written_dates(table, columns, date_texts, request.dialect.date_order, request)
    times = _written_times(time_texts, blank=0)
    times.seconds += dates.seconds
    times.yearless = dates.yearless
    return times


def _counted(numbers: Floats) -> _Times:
    """Times written as numbers: a spreadsheet's days, Unix time, or digits such as 202403010015."""
    known = numbers[np.isfinite(numbers)]
    usual = float(np.median(known)) if len(known) else 0.0
    if 1e4 < usual < 1.1e5:
        return _Times((numbers - _EXCEL_1970) * DAY)
    for digits, pattern in ((8, "%Y%m%d"), (10, "%Y%m%d%H"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if 1970 <= usual / 10 ** (digits - 4) <= limits.LAST_YEAR:
            times = pd.to_datetime([f"{number:.0f}" for number in numbers], format=pattern, errors="coerce")
            seconds = times.to_numpy().astype("datetime64[s]").astype(np.int64)
            return _Times(np.where(times.isna(), np.nan, seconds))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < usual / per_second < 5e9:
            return _Times(numbers / per_second, zone=dt.UTC)
    return _Times(np.full(len(numbers), np.nan))


def _written_dates(
    table: Table, columns: TimeColumns, column: Column, order: str | None, request: Request
) -> _Times:
    texts, codes = distinct(column)
    dates = [read_date(text) for text in texts]
    readable = [date for date in dates if date]
    order = order or _date_order(readable, table, columns, codes, dates, request)
    chosen = [date.by_order.get(order) if date else None for date in dates]
    found = [date for date in chosen if date]
    yearless = 2 * sum(year is None for year, _, _ in found) > len(found)
    nominal = LEAP_YEAR if (None, 2, 29) in found else COMMON_YEAR
    days = [
        day_number(date[0] or nominal, *date[1:]) if date and (date[0] is None) == yearless else np.nan
        for date in chosen
    ]
    return _Times(np.array(days, np.float64)[codes] * DAY, yearless=yearless)


def _date_order(
    readable: Sequence[WrittenDate],
    table: Table,
    columns: TimeColumns,
    codes: Ints,
    dates: Sequence[WrittenDate | None],
    request: Request,
) -> str:
    """The one order that makes dates of the most texts, or else the one in which the days follow on."""
    counts = {order: sum(order in date.by_order for date in readable) for order in ORDERS}
    meanings = {
        order: [date.by_order[order] for date in readable if order in date.by_order]
        for order in ORDERS
        if counts[order] == max(counts.values())
    }
    orders = list(meanings)
    if all(meaning == meanings[orders[0]] for meaning in meanings.values()):
        return orders[0]
    in_a_row = [order for order in orders if _follow_on(meanings[order])]
    if len(in_a_row) == 1:
        order, reason = in_a_row[0], "only then do the days follow one another"
    elif "day-first" in orders and all(date.dotted for date in readable):
        order, reason = "day-first", "they are written with dots"
    elif len(orders) == 2 and "year-first" in orders and not in_a_row:
        order, reason = orders[0], "the year seldom leads with two digits"
    else:
        doubtful = np.array([bool(date and len(set(date.by_order.values())) > 1) for date in dates])
        row = int(doubtful[codes].argmax())
        raise InputError(
            f"{table.place(row, columns.leading)}: {quoted(table.cell(row, columns.leading))} is ambiguous, "
            f'since the day or the month may come first. Set {request.key}.date_order to "day-first" '
            'or "month-first".'
        )
    request.notes.assume(
        table.origin, f"dates are read {order}, since {reason}. If not, set {request.key}.date_order."
    )
    return order


def _follow_on(dates: Sequence[tuple[int | None, int, int]]) -> bool:
    nominal = LEAP_YEAR if (None, 2, 29) in dates else COMMON_YEAR
    days = sorted({day_number(year or nominal, month, day) for year, month, day in dates})
    return all(later - day == 1 for day, later in itertools.pairwise(days))


def _clock_column(table: Table, index: int) -> _Times:
    column = table.column(index)
    if not table.mostly(index, is_number):
        return _written_times(column, blank=np.nan)
    numbers = _plain_numbers(column)
    highest = np.nanmax(numbers, initial=0)
    if highest > 100:  # 0015, 2345
        seconds = np.where(numbers % 100 < 60, numbers // 100 * HOUR + numbers % 100 * MINUTE, np.nan)
    elif highest <= 1 and (numbers % 1 > 0).any():  # A spreadsheet's part of a day.
        seconds = np.round(numbers * DAY)
    elif set(np.unique(np.round(numbers[np.isfinite(numbers)] % 1, 6))) & {0.15, 0.3}:  # 0.15, 23.45
        seconds = numbers // 1 * HOUR + np.round(numbers % 1 * 100) * MINUTE
    else:
        seconds = numbers * HOUR
    return _Times(
        np.where((seconds >= 0) & (seconds <= DAY), seconds, np.nan), shows_24=bool((seconds == DAY).any())
    )


def _written_times(column: Column, blank: float) -> _Times:
    texts, codes = distinct(column)
    # In "00:00-01:00" the dash opens an offset or a range. Offsets hardly vary, and ends do.
    dashed = {found[1] for text in texts if (found := re.fullmatch(r"[\d:]+-(\d\d?:[\d:]+)", text))}
    times: list[WrittenTime | None] = [read_time(text, dash_is_range=len(dashed) > 2) for text in texts]
    seconds = [
        time.seconds if time else np.nan if text else blank for text, time in zip(texts, times, strict=True)
    ]
    offsets = [np.nan if time is None or time.offset is None else time.offset for time in times]
    return _Times(
        np.array(seconds, np.float64)[codes],
        np.array(offsets, np.float64)[codes],
        shows_24=DAY in seconds,
        ranges=any(time.opens_range for time in times if time),
    )


def _plain_numbers(column: Column) -> Floats:
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        numbers = np.array(column.to_numpy(zero_copy_only=False), np.float64)
        return np.where(np.isfinite(numbers), numbers, np.nan)
    texts, codes = distinct(column)
    plain = [float(t.replace(",", ".")) if re.fullmatch(r"\d{1,19}([.,]\d+)?", t) else np.nan for t in texts]
    return np.array(plain, np.float64)[codes]


def _require_remarks(
    table: Table, columns: TimeColumns, untimed: Ints, last_timed: int, request: Request
) -> None:
    """Refuse the first row without a time that is neither a total, a repeated heading nor a line of text."""
    others = [index for index in range(len(table.headings)) if index not in columns.every]
    at_fault = [index for index in (columns.leading, columns.clock) if index is not None]
    cells = {index: table.column(index).take(untimed) for index in (*at_fault, *others)}
    for position, row in enumerate(untimed):
        try:
            texts = {index: as_text(column[position].as_py()) for index, column in cells.items()}
        except (OverflowError, ValueError):
            texts = dict.fromkeys(cells, "0")
        label = texts[columns.leading]
        has_numbers = any(is_number(texts[index]) for index in others)
        said = {word for text in texts.values() if not is_number(text) for word in words.words_of(text)[:2]}
        summary = said & words.SUMMARY and not (is_date(label) and columns.clock is None)
        if not label[:1].isdigit() and not has_numbers and not is_date(label):
            continue
        if summary or (row > last_timed and all(texts[index][-1:] in ("", ":") for index in at_fault)):
            request.notes.assume(
                f"{table.origin}, {table.line_word} {table.lines[row]}", "left out as a row of totals."
            )
        elif list(texts.values()) != [table.headings[index] for index in texts]:
            text = " ".join(texts[index] for index in at_fault).strip()
            raise InputError(
                f"{table.place(int(row), columns.leading)}: {quoted(text)} is not a date and time as the "
                f"others are, from {limits.FIRST_YEAR} to {limits.LAST_YEAR}. "
                'Write it like "2024-03-01 00:00", '
                "or delete the row."
            )
