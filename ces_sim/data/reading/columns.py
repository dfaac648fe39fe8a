"""Tell a table's shape (wide, long, or one meter's), and take its readings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ces_sim.data.reading import limits, words
from ces_sim.data.reading.cells import distinct
from ces_sim.data.reading.channel import Channel, Flow, Ints, Request
from ces_sim.data.reading.long_tables import building_column, row_groups
from ces_sim.data.reading.notes import listed, quoted
from ces_sim.data.reading.numbers import Numbers
from ces_sim.data.reading.parsed import Parsed, parse
from ces_sim.data.reading.table import Table
from ces_sim.data.reading.words import Heading
from ces_sim.data.series import Floats
from ces_sim.errors import InputError

_UNIT_WORDS = {"unit", "units", "uom", "einheit"}
_UNIT_IN_TITLE = re.compile(r"\b(?:units?|uom|einheit|in)\b[\s:=\[(]*([km]?wh?)\b(?!/)", re.IGNORECASE)
# The one column that counts in formats that have many: OpenEI's and PVWatts's.
_RECOGNISED: dict[str, Flow] = {"electricity:facility": "load", "ac system output": "generation"}


def table_channels(
    table: Table, request: Request, *, one_building: bool, asked: Sequence[str] = ()
) -> list[Channel]:
    """The readings of a table. `asked` names buildings that the scenario expects."""
    parsed = parse(table, request)
    key = building_column(parsed)
    candidates = [index for index in parsed.numeric if index != key and not _is_aside(parsed, index, asked)]
    numbers = Numbers(parsed.table, candidates, request)
    wide = None if one_building or key is not None else _as_wide(parsed, candidates, asked)
    if wide is not None:
        return list(_wide_channels(parsed, wide, numbers))
    chosen = _one_meter(parsed, candidates)
    read = cache(numbers.read)
    channels = []
    for building, flow, rows in row_groups(parsed, key):
        stamps = replace(parsed.stamps, seconds=parsed.stamps.seconds[rows], lines=parsed.stamps.lines[rows])
        for index, own_flow in chosen.items():
            heading = parsed.headings[index]

            def values(index: int = index, rows: Ints = rows) -> Floats:
                return read(index)[rows]

            unit = heading.unit or _stated_unit(parsed, rows)
            channels.append(Channel(stamps, heading.text, values, building, flow or own_flow, unit))
    return channels


def _is_blank(table: Table, index: int) -> bool:
    return not any(row[index] for row in table.sample) and not any(distinct(table.column(index))[0])


def _is_aside(parsed: Parsed, index: int, asked: Sequence[str]) -> bool:
    heading, table = parsed.headings[index], parsed.table
    if not heading.text:
        # A column that pandas numbered the rows in, or one that a stray separator made.
        cells = [row[index] for row in table.sample]
        counts = any(cells == [str(row + first) for row in range(len(cells))] for first in (0, 1))
        return not any(cells) or (counts and index == 0)
    numbering = (
        heading.words & words.NUMBERING and heading.words <= words.NUMBERING | words.METER | words.BUILDING
    )
    return bool(heading.aside or numbering) and heading.name not in asked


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
