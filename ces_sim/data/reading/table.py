"""Find the table in a grid of cells: its headings, below any titles, and its rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from ces_sim.data.reading import words
from ces_sim.data.reading.cells import Cells, Column
from ces_sim.data.reading.channel import Ints
from ces_sim.data.reading.notes import quoted
from ces_sim.data.reading.spellings import is_clock, is_date
from ces_sim.data.reading.text import HEAD_ROWS
from ces_sim.errors import InputError

_NUMBER = re.compile(r"[+\-−]?[.,]?\d[\d.,'’\s]*(?:[eE][+-]?\d+)?")
_SAMPLE_ROWS = 12


@dataclass(frozen=True, eq=False)
class Table:
    """Columns under headings. They hold text, or numbers and times where the format has types."""

    origin: str
    headings: Sequence[str]
    column: Callable[[int], Column]
    lines: Ints
    sample: Sequence[Sequence[str]]
    """The first rows as text, each as wide as the headings."""
    titles: str = ""
    delimiter: str | None = None
    line_word: str = "line"

    def place(self, row: int, column: int) -> str:
        return f"{self.origin}, {self.line_word} {self.lines[row]}, column {self.label(column)}"

    def label(self, column: int) -> str:
        return quoted(self.headings[column]) if self.headings[column] else str(column + 1)

    def cell(self, row: int, column: int) -> str:
        return as_text(self.column(column)[row].as_py())

    def only(self, rows: Ints) -> "Table":
        return replace(self, column=lambda index: self.column(index).take(rows), lines=self.lines[rows])

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether at least half of a column's first cells that are not empty pass a test."""
        cells = [row[column] for row in self.sample if row[column]]
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


@dataclass(frozen=True)
class Layout:
    """The rows from `header` up to `data` hold headings. There may be none."""

    header: int
    data: int


def as_text(value: object) -> str:
    return "" if value is None else str(value).strip()


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def find_layout(rows: Sequence[Sequence[str]], time_column: str | None = None) -> Layout | None:
    """Where the headings and the readings start among a file's first rows, if they do."""
    for index, row in enumerate(rows):
        if _is_reading(row) and any(map(_is_reading, rows[index + 1 : index + 3])):
            break
        if any(map(is_date, row)) or sum(map(bool, row)) < 2:
            continue
        named = [i for i, cell in enumerate(row) if _names_time(cell, time_column)]
        data = index + 1
        while data < min(len(rows), index + 3) and _is_subheading(rows[data], named):
            data += 1
        below = rows[data : data + 3]
        timed = below and any(2 * sum(_holds_time(r, i) for r in below) >= len(below) for i in named)
        if timed and any(is_number(cell) or is_date(cell) for cell in below[0]):
            return Layout(index, data)
    first = next((index for index, row in enumerate(rows) if _is_reading(row)), None)
    if first is None:
        return None
    dated = [i for i, cell in enumerate(rows[first]) if is_date(cell)]
    # A row above that has digits where the time belongs is a damaged reading, and must not pass for a title.
    while first and len(rows[first - 1]) > max(dated[0], 1) and rows[first - 1][dated[0]][:1].isdigit():
        first -= 1
    header = max(first - 1, 0)
    if header and any(map(words.is_unit, rows[header])) and len(rows[header - 1]) == len(rows[header]):
        header -= 1
    return Layout(header if sum(map(bool, rows[header])) > 1 or len(rows[header]) > 1 else first, first)


def head_of(cells: Cells) -> list[list[str]]:
    return [cells.row(index) for index in range(min(len(cells), HEAD_ROWS))]


def no_table(origin: str, key: str, *, empty: bool) -> InputError:
    if empty:
        return InputError(f"{origin}: the file is empty. Export the readings again.")
    return InputError(
        f"{origin}: no rows with a time and a reading were found. Give a table with a heading for each "
        f'column and times such as "2024-03-01 00:00", or set {key}.time_column.'
    )


def table_of(origin: str, cells: Cells, layout: Layout, delimiter: str | None) -> Table:
    """The table that starts where `layout` says."""
    head = head_of(cells)
    line_word = "line" if delimiter else "row"
    headings = _headings(head, layout) or [""] * len(head[layout.data])
    beyond = np.flatnonzero(cells.widths[layout.data :] > len(headings)) + layout.data
    for index in map(int, beyond):
        row = cells.row(index)
        if any(map(is_number, row[len(headings) :])):
            raise InputError(
                f"{origin}, {line_word} {cells.lines[index]}: {len(row)} cells stand under {len(headings)} "
                "headings. Give every column a heading, and put numbers with commas in quotation marks."
            )
    sample = [cells.row(i) for i in range(layout.data, min(len(cells), layout.data + _SAMPLE_ROWS))]
    table = Table(
        origin,
        headings,
        partial(cells.column, first_row=layout.data),
        cells.lines[layout.data :],
        [(row + [""] * len(headings))[: len(headings)] for row in sample],
        "\n".join(" ".join(row) for row in head[: layout.header]),
        delimiter,
        line_word,
    )
    return one_time_per_row(table)


def one_time_per_row(table: Table) -> Table:
    """Unfold a table that has a row for each day and a column for each time of day."""
    clocks = [index for index, text in enumerate(table.headings) if is_clock(text)]
    if len(clocks) < 4:
        return table
    others = [
        index
        for index, text in enumerate(table.headings)
        if index not in clocks and not words.heading(text).words & words.SUMMARY
    ]
    days = len(table.lines)
    day, slot = np.divmod(np.arange(days * len(clocks)), len(clocks))
    readings = pa.concat_arrays([table.column(index).cast(pa.large_string()) for index in clocks])
    columns = [table.column(index).take(day) for index in others]
    columns += [
        pa.array([table.headings[index] for index in clocks]).take(slot),
        readings.take(slot * days + day),
    ]
    return replace(
        table,
        headings=[*(table.headings[index] for index in others), "time", "value"],
        column=columns.__getitem__,
        lines=table.lines[day],
        sample=sample_of(columns),
    )


def sample_of(columns: Sequence[Column]) -> list[list[str]]:
    firsts = [column.slice(0, _SAMPLE_ROWS).to_pylist() for column in columns]
    return [[as_text(value) for value in row] for row in zip(*firsts, strict=True)]


def _is_reading(row: Sequence[str]) -> bool:
    return any(is_number(cell) and not is_date(cell) for cell in row) and any(map(is_date, row))


def _names_time(cell: str, time_column: str | None) -> bool:
    if time_column is not None and words.name_key(time_column) in words.name_key(cell):
        return True
    return bool(words.heading(cell).words & words.TIME) and not is_date(cell) and len(cell) < 80


def _holds_time(row: Sequence[str], column: int) -> bool:
    cell = row[column] if column < len(row) else ""
    return is_date(cell) or (cell[:1].isdigit() and sum(map(is_number, row)) > (1 if is_number(cell) else 0))


def _is_subheading(row: Sequence[str], time_columns: Sequence[int]) -> bool:
    """A row of units, or a second row of headings that leaves the time column blank."""
    if any(is_number(cell) or is_date(cell) for cell in row):
        return False
    return any(map(words.is_unit, row)) or not any(row[i] for i in time_columns if i < len(row))


def _headings(head: Sequence[Sequence[str]], layout: Layout) -> list[str]:
    rows = list(head[layout.header : layout.data])
    if layout.header and rows and sum(map(words.is_unit, rows[0])) > 1:
        # Headings that are bare units stand below the names.
        above = head[layout.header - 1]
        rows = [above, *rows] if len(above) == len(rows[0]) else rows
    width = max(map(len, rows), default=0)
    stacks = [
        [row[index] for row in rows if index < len(row) and row[index].strip("-–[]()")]
        for index in range(width)
    ]
    return [
        " ".join(
            f"({part.strip('()[]')})" if depth and words.is_unit(part) else part
            for depth, part in enumerate(stack)
        )
        for stack in stacks
    ]
