"""A table with its times read, and its other columns sorted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ces_sim.data.reading import words
from ces_sim.data.reading.channel import Request, Stamps
from ces_sim.data.reading.notes import listed
from ces_sim.data.reading.numbers import MISSING
from ces_sim.data.reading.stamps import read_stamps
from ces_sim.data.reading.table import Table
from ces_sim.data.reading.time_columns import find_time_columns
from ces_sim.data.reading.words import Heading
from ces_sim.errors import InputError

_NUMERAL = r"^[+\-−]?[.,]?\d"


@dataclass(frozen=True)
class Parsed:
    """A table whose times are read, with its other columns sorted into numbers and text."""

    table: Table
    stamps: Stamps
    headings: Sequence[Heading]
    numeric: list[int]
    textual: list[int]
    request: Request

    def named_column(self, wanted: str, key: str) -> int:
        columns = sorted([*self.numeric, *self.textual])
        texts = [self.table.headings[index] for index in columns]
        return columns[words.find_heading(wanted, texts, self.table.origin, f"{self.request.key}.{key}")]

    def which_column(self, columns: Sequence[int], or_else: str = "") -> InputError:
        if not columns:
            return InputError(
                f"{self.table.origin}: no column holds readings of power or energy. "
                f"Check the file, or name the column in {self.request.column_option}."
            )
        return InputError(
            f"{self.table.origin}: it is not clear which column to read: "
            f"{listed([self.table.label(index) for index in columns])}. "
            f"Set {self.request.column_option} to one of them{or_else}."
        )


def parse(table: Table, request: Request) -> Parsed:
    """Read a table's times."""
    time = find_time_columns(table, request)
    table, stamps = read_stamps(table, time, request)
    others = [index for index in range(len(table.headings)) if index not in time.every]
    numeric = [index for index in others if _holds_numbers(table, index)]
    textual = sorted(set(others) - set(numeric))
    headings = [words.heading(text) for text in table.headings]
    if sum(not headings[index].generic and not headings[index].aside for index in numeric) > 1:
        # Among buildings named by letters, W is no unit and AC no kind of current.
        headings = [words.as_name(h) if h.generic and len(h.text) < 3 and h.text else h for h in headings]
    return Parsed(table, stamps, headings, numeric, textual, request)


def _holds_numbers(table: Table, index: int) -> bool:
    """Whether a column holds numbers, or nothing at all."""
    if table.mostly(index, lambda text: re.match(_NUMERAL, text)):
        return True
    column = table.column(index)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return True
    texts = column.dictionary if pa.types.is_dictionary(column.type) else column
    texts = texts.cast(pa.large_string()).fill_null("")
    missing = pc.sum(pc.is_in(pc.utf8_lower(texts), pa.array(MISSING, texts.type))).as_py() or 0
    return bool(2 * (pc.sum(pc.match_substring_regex(texts, _NUMERAL)).as_py() or 0) >= len(texts) - missing)
