"""Tell a table's shape (wide, long, or one meter's), and take its readings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ces_sim.data.reading import limits, words
from ces_sim.data.reading.cells import distinct
from ces_sim.data.reading.channel import Channel, Flow, Ints, Request, Stamps
from ces_sim.data.reading.notes import listed, quoted
from ces_sim.data.reading.numbers import MISSING, Numbers
from ces_sim.data.reading.stamps import read_stamps
from ces_sim.data.reading.table import Table
from ces_sim.data.reading.time_columns import find_time_columns
from ces_sim.data.reading.words import Heading
from ces_sim.data.series import Floats
from ces_sim.errors import InputError

_NUMERAL = r"^[+\-−]?[.,]?\d"
_NUMBERING = {"number", "no", "nr", "id", "code", "point", "nummer"}
_UNIT_WORDS = {"unit", "units", "uom", "einheit"}
_UNIT_IN_TITLE = re.compile(r"\b(?:units?|uom|einheit|in)\b[\s:=\[(]*([km]?wh?)\b(?!/)", re.IGNORECASE)
# The one column that counts in formats that have many: OpenEI's and PVWatts's.
_RECOGNISED: dict[str, Flow] = {"electricity:facility": "load", "ac system output": "generation"}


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


def table_channels(
    table: Table, request: Request, *, one_building: bool, asked: Sequence[str] = ()
) -> list[Channel]:
    """The readings of a table. `asked` names buildings that the scenario expects."""
    parsed = parse(table, request)
    key = _building_column(parsed)
    candidates = [index for index in parsed.numeric if index != key and not _is_aside(parsed, index, asked)]
    numbers = Numbers(parsed.table, candidates, request)
    flows = None if one_building or key is not None else _as_wide(parsed, candidates, asked)
    if flows is not None:
        return list(_wide_channels(parsed, flows, numbers))
    chosen = _one_meter(parsed, candidates)
    read = cache(numbers.read)
    channels = []
    for building, flow, rows in _groups(parsed, key):
        stamps = replace(parsed.stamps, seconds=parsed.stamps.seconds[rows], lines=parsed.stamps.lines[rows])
        for index, own_flow in chosen.items():
            heading = parsed.headings[index]

            def values(index: int = index, rows: Ints = rows) -> Floats:
                return read(index)[rows]

            unit = heading.unit or _stated_unit(parsed, rows)
            channels.append(Channel(stamps, heading.text, values, building, flow or own_flow, unit))
    return channels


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


def _is_blank(table: Table, index: int) -> bool:
    return not any(row[index] for row in table.sample) and not any(distinct(table.column(index))[0])


def _is_aside(parsed: Parsed, index: int, asked: Sequence[str]) -> bool:
    heading, table = parsed.headings[index], parsed.table
    if not heading.text:
        # A column that pandas numbered the rows in, or one that a stray separator made.
        cells = [row[index] for row in table.sample]
        counts = any(cells == [str(row + first) for row in range(len(cells))] for first in (0, 1))
        return not any(cells) or (counts and index == 0)
    numbering = heading.words & _NUMBERING and heading.words <= _NUMBERING | words.METER | words.BUILDING
    return bool(heading.aside or numbering) and heading.name not in asked


def _building_column(parsed: Parsed) -> int | None:
    """The column that names each row's building, in a long table."""
    if (wanted := parsed.request.dialect.building_column) is not None:
        return parsed.named_column(wanted, "building_column")
    naming = words.BUILDING | words.METER
    repeats = len(np.unique(parsed.stamps.seconds)) <= 0.75 * len(parsed.stamps.seconds)
    columns = [*parsed.textual]
    if repeats and len(parsed.numeric) > 1:
        columns += parsed.numeric
    elif any(parsed.headings[index].generic for index in parsed.numeric):
        columns += [
            i
            for i in parsed.numeric
            if len({row[i] for row in parsed.table.sample}) == 1
            and not parsed.headings[i].unit
            and len(distinct(parsed.table.column(i))[0]) == 1
        ]
    said = {index: parsed.headings[index].words for index in columns}
    named = [index for index in columns if said[index] & naming and said[index] <= naming | _NUMBERING]
    if repeats and not named:
        named = [i for i in parsed.textual if not parsed.headings[i].aside and not _names_flows(parsed, i)]
        named = [index for index in named if len(distinct(parsed.table.column(index))[0]) > 1]
        if len(named) > 1:
            raise InputError(
                f"{parsed.table.origin}: times repeat, and it is not clear which column names the building. "
                f"Set {parsed.request.key}.building_column to one of "
                f"{listed([parsed.table.label(index) for index in named])}."
            )
    counts = {index: len(distinct(parsed.table.column(index))[0]) for index in named}
    # One meter's number, the same in every row, makes a worse name than the file's.
    named = [i for i in named if counts[i] > 1 or said[i] & words.BUILDING]
    return min(named, key=lambda i: (counts[i] == 1, not said[i] & words.BUILDING), default=None)


def _names_flows(parsed: Parsed, index: int) -> bool:
    texts = distinct(parsed.table.column(index))[0]
    return 1 < len(texts) < 5 and all(words.heading(t).flow and words.heading(t).generic for t in texts)


def _groups(parsed: Parsed, key: int | None) -> Iterator[tuple[str | None, Flow | None, Ints]]:
    """The rows of each building, and of each flow where a column tells them apart."""
    table = parsed.table
    names: list[str | None] = [None]
    flows: list[Flow | None] = [None]
    groups = np.zeros(len(table.lines), np.int64)
    if key is not None:
        texts, codes = distinct(table.column(key))
        if "" in texts and (blank := codes == texts.index("")).any():
            raise InputError(f"{table.place(int(blank.argmax()), key)}: the building is not named. Name it.")
        limits.require_buildings(table.origin, len(texts))
        first: dict[str, int] = {}
        groups = np.array([first.setdefault(words.name_key(text), i) for i, text in enumerate(texts)])[codes]
        names = list(texts)
    if (told := next((i for i in parsed.textual if i != key and _names_flows(parsed, i)), None)) is not None:
        texts, codes = distinct(table.column(told))
        flows = [words.heading(text).flow for text in texts]
        groups = groups * len(flows) + codes
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        name, flow = divmod(int(groups[rows[0]]), len(flows))
        yield names[name], flows[flow], rows


def _as_wide(parsed: Parsed, candidates: list[int], asked: Sequence[str]) -> list[int] | None:
    """The columns that are buildings, or None where the table is one meter's."""
    headings, request = parsed.headings, parsed.request
    if request.dialect.column is not None:
        index = parsed.named_column(request.dialect.column, "column")
        return None if headings[index].generic or _recognised(parsed, candidates) else [index]
    if asked and {words.name_key(name) for name in asked} <= {
        words.name_key(headings[i].name) for i in candidates
    }:
        return candidates
    if _recognised(parsed, candidates) or all(headings[index].generic for index in candidates):
        return None
    totals = [i for i in candidates if headings[i].words & words.TOTAL and _is_only_total(headings[i])]
    if columns := [index for index in candidates if index not in totals]:
        for index in totals:
            request.notes.assume(
                parsed.table.origin, f"column {parsed.table.label(index)} is left out as a total."
            )
        candidates = columns
    mentioned = {headings[index].flow for index in candidates}
    two_way = mentioned & {"load", "import"} and mentioned & {"generation", "export"}
    if two_way or any(headings[index].generic for index in candidates):
        raise parsed.which_column(candidates, ", or, if each is a building, list them in data.buildings")
    return candidates


def _is_only_total(heading: Heading) -> bool:
    return heading.generic or heading.words <= words.TOTAL


def _wide_channels(parsed: Parsed, columns: Sequence[int], numbers: Numbers) -> Iterator[Channel]:
    table = parsed.table
    limits.require_buildings(table.origin, len(columns))
    for index in sorted({*parsed.numeric, *parsed.textual} - set(columns)):
        if (
            table.headings[index]
            and parsed.request.dialect.column is None
            and not _is_only_total(parsed.headings[index])
        ):
            parsed.request.notes.assume(
                table.origin, f"column {table.label(index)} is not taken for a building."
            )
    stated = cache(partial(_stated_unit, parsed, np.arange(len(table.lines))))
    marked = [index for index in columns if parsed.headings[index].unit]
    if 0 < len(marked) < len(columns):
        labels = listed([table.label(index) for index in marked])
        parsed.request.notes.warn(
            table.origin, f"a unit is read from {labels}, though other headings have none."
        )
    seen: dict[str, int] = {}
    for index in columns:
        heading = parsed.headings[index]
        twin = seen.setdefault(words.name_key(heading.name), index)
        if twin != index:
            raise InputError(
                f"{table.origin}: columns {twin + 1} and {index + 1} are both headed {quoted(heading.name)}. "
                "Rename or delete one."
            )
        yield Channel(
            parsed.stamps,
            heading.text,
            partial(numbers.read, index),
            heading.name,
            None,
            heading.unit or stated(),
        )


def _recognised(parsed: Parsed, candidates: Sequence[int]) -> dict[int, Flow | None]:
    for index in candidates:
        name = words.name_key(parsed.headings[index].name)
        for start, flow in _RECOGNISED.items():
            if name.startswith(start) and parsed.headings[index].unit:
                return {index: flow}
    return {}


def _one_meter(parsed: Parsed, candidates: Sequence[int]) -> dict[int, Flow | None]:
    """The columns to read of one meter, with what each measures."""
    headings, request = parsed.headings, parsed.request
    if request.dialect.column is not None:
        index = parsed.named_column(request.dialect.column, "column")
        return {index: "net" if headings[index].flow == "net" and headings[index].generic else None}
    if recognised := _recognised(parsed, candidates):
        return recognised
    if len(candidates) == 1:
        only = headings[candidates[0]]
        return {candidates[0]: only.flow if only.generic else None}
    by_flow: dict[Flow | None, list[int]] = {}
    for index in candidates:
        by_flow.setdefault(headings[index].flow, []).append(index)
    if {"load", "generation", "net"} <= by_flow.keys() and any("duration" in h.words for h in headings):
        # San Diego's Green Button CSV says consumption and generation for what crosses the meter.
        by_flow = {"import": by_flow["load"], "export": by_flow["generation"]}
    for flow in ("generation", "export"):
        # Utilities leave these columns blank for the customers who have no panels.
        if (
            len(by_flow) > 1
            and flow in by_flow
            and all(_is_blank(parsed.table, index) for index in by_flow[flow])
        ):
            del by_flow[flow]
    others = by_flow.pop(None, [])
    if not by_flow:
        raise parsed.which_column(candidates)
    for columns in by_flow.values():
        if len(columns) > 1:
            raise parsed.which_column(columns)
    if others and not by_flow.keys() & (
        {"load", "import", "net"} if request.role == "load" else {"generation"}
    ):
        raise parsed.which_column(candidates)
    if others:
        labels = listed([parsed.table.label(index) for index in others])
        request.notes.assume(
            parsed.table.origin, f"{labels} left unread. To read one, set {request.column_option}."
        )
    return {columns[0]: flow for flow, columns in by_flow.items()}


def _stated_unit(parsed: Parsed, rows: Ints) -> str | None:
    """The unit in a column of units, or else in the title lines."""
    table = parsed.table
    for index in parsed.textual:
        if (
            parsed.headings[index].words & _UNIT_WORDS
            and parsed.headings[index].aside
            and parsed.request.unit is None
        ):
            texts = [text for text in distinct(table.column(index).take(rows))[0] if text]
            units = {words.unit_in(text) for text in texts}
            if None in units or len(units) > 1:
                raise InputError(
                    f"{table.origin}, column {table.label(index)}: the readings are in "
                    f"{listed([quoted(text) for text in texts])}. Give a file of electricity in one unit."
                )
            return next(iter(units), None)
    if any("energy consumption time period" in text.lower() for text in table.headings):
        return "kWh"  # Southern California Edison's Green Button CSV.
    stated = {words.unit_in(unit) for unit in _UNIT_IN_TITLE.findall(table.titles)}
    return stated.pop() if len(stated) == 1 else None
