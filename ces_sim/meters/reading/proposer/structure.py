"""Rules that locate a file's table: its encoding, separator, header row and layout."""

import re
import tomllib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.reading import cells, limits, vocabulary, words
from ces_sim.meters.reading.files import Document
from ces_sim.meters.reading.notes import quoted
from ces_sim.meters.reading.numbers import is_number
from ces_sim.meters.reading.proposer.draft import Draft
from ces_sim.meters.reading.request import Request
from ces_sim.meters.reading.spellings import parts_of
from ces_sim.meters.reading.table import is_subheading, no_table, stacked, table_of, time_within
from ces_sim.scenario.data import FileRecipe
from ces_sim.scenario.questions import question

_LAYOUTS = tomllib.loads(Path(__file__).with_name("layouts.toml").read_text("utf-8"))["layout"]
_COMPACT_DATE = re.compile(r"20\d\d[01]\d[0-3]\d")
_PERIODS_IN_A_DAY = (24, 25, 48, 50, 96, 100, 288)


def encoding(document: Document, request: Request) -> Request:
    if not (head := document.read(2 * limits.MAX_LINE_CHARACTERS)).strip():
        raise InputError(f"{document.origin}: the file is empty. Export the readings again.")
    first_line = re.split(rb"[\r\n<]", head, maxsplit=1)[0]
    limits.require_count(document.origin, len(first_line), "characters in a line", limits.MAX_LINE_CHARACTERS)
    found = request.recipe.encoding or cells.encoding_of(document.read())
    if found == "cp1252" != request.recipe.encoding:
        request.notes.assume("reading.windows_1252", at=document.origin, key=request.option("encoding"))
        request.notes.doubts.append(question(document.origin, request.answers("encoding", cells.CODE_PAGES)))
    return request.with_keys(encoding=found)


def separator(text: str) -> str:
    """The delimiter that yields rows of readings. The comma is tried last, since numbers contain commas."""
    lines = [line for line in text[: 2**18].split("\n")[:200] if line.strip()]
    counts = {mark: sum(mark in line for line in lines) for mark in ";\t|,"}
    likely = [mark for mark, count in counts.items() if 2 * count >= max(counts.values())]
    for mark in likely if likely[1:] else ():
        try:
            grid = cells.split("", "\n".join(lines), mark)
        except InputError:  # Splitting the whole file will name the line.
            return mark
        if first_reading(grid) is not None and any(map(is_number, grid.to_numpy().ravel())):
            return mark
    return likely[0]


def header_row(draft: Draft) -> None:
    """Set `header_row` to the row above the readings, or to the first of several heading rows."""
    if draft.request.recipe.header_row is not None:
        return
    if (first := first_reading(draft.cells)) is None:
        raise no_table(draft.origin, draft.request)
    rows = draft.cells.iloc[: first + 1].to_numpy().tolist()
    time = max(_time_index(rows[first]) or 0, 0)
    above = [at for at in range(first) if any(rows[at][1:]) and not rows[at][time][:1].isdigit()]
    # Do not mistake a first row of readings with a malformed time for the headings.
    if above and any(map(is_number, rows[above[-1]])):
        above = [at for at in above if words.heading(rows[at][time]).words & vocabulary.TIME] or above
    top = last = above[-1] if above else -1
    while 0 < top > last - 3 and _extends_headings(rows[top - 1], rows[top : last + 1], time):
        top -= 1
    names = [at for at in above if at < top and all(rows[at][1:]) and is_subheading(rows[at])]
    is_numbered = rows[top][2:] and all(map(is_number, rows[top][1:]))
    if names and is_numbered and not words.heading(rows[top][time]).words & vocabulary.TIME:
        ways = {quoted(", ".join(rows[at][:4])): int(draft.cells.index[at]) for at in (names[0], top)}
        raise draft.request.ask(f"{draft.origin}: several rows may name its columns.", "header_row", ways)
    draft.fill(header_row=int(draft.cells.index[rows.index(rows[top])]) if above else 0)


def provider_layout(draft: Draft) -> None:
    """Fill the recipe from layouts.toml, if the headings match a known provider's."""
    recipe, request = draft.request.recipe, draft.request
    table = table_of(draft.origin, draft.cells, request)
    opening = table.headings if recipe.header_row else table.cells.iloc[0]
    for layout in _LAYOUTS:
        if all(any(map(re.compile(pattern, re.IGNORECASE).match, opening)) for pattern in layout["headings"]):
            keys = dict(FileRecipe.model_validate(layout.get("recipe", {})))
            if recipe.column or recipe.channels or recipe.meters:
                keys |= {"column": None, "channels": None}
            unit = layout.get("unit", request.default_unit)
            draft.layout, draft.request = layout["name"], replace(request, default_unit=unit, may_lack=True)
            return draft.fill(**keys)


def times_in_headings(draft: Draft) -> None:
    """Set `time_headings` if headings are times or dates, or number the periods of rows of dates."""
    table = table_of(draft.origin, draft.cells, draft.request)
    runs, found = dict[str, dict[int, str]](), list[int]()
    for index, (time, said) in enumerate(map(time_within, table.headings)):
        if time and not draft.is_listed(words.heading(table.headings[index]).name):
            runs.setdefault(said, {})[index] = time
    for said, run in runs.items():
        says, before = words.heading(said), [words.heading(text).words for text in table.headings[: min(run)]]
        if len(run) >= (24 if said else 4) and all(any(parts_of(time)) for time in run.values()):
            found += run
        elif len(run) in _PERIODS_IN_A_DAY and not says.words & vocabulary.PREMISES and not draft.is_frame:
            dates = [text.removesuffix(" 00:00:00") for i in range(min(run)) for text in table.sample(i)[:2]]
            if any(parts_of(text)[1] for text in dates) or any(own & vocabulary.CLOCK for own in before):
                continue
            found += run
            if says.extra and not says.aside and len(run) < 48 and said.lower() not in ("h", "he", "hh"):
                doubt = f"{draft.origin}: its numbered columns may be hours, or buildings for data.buildings."
                ways = {"each is an hour": [min(run) + 1, max(run) + 1]}
                if not draft.request.recipe.time_headings:
                    raise draft.request.ask(doubt + table.excerpt(table.cells, [0]), "time_headings", ways)
    draft.fill(time_headings=(min(found) + 1, max(found) + 1) if found else None)


def first_reading(grid: pd.DataFrame) -> int | None:
    """The index of the first row of readings, taken to be the commonest kind of row. None if none is."""
    rows = grid.iloc[:200, :40].to_numpy().tolist()
    kinds = list(map(_time_index, rows))
    for usual, _ in Counter(kind for kind in kinds[::-1] if kind is not None).most_common(1):
        for at, row in enumerate(rows):
            if {*kinds[at : at + (2 if any(map(is_number, row)) else 6)]} == {usual}:
                return at
    return None


def _time_index(row: Sequence[str]) -> int | None:
    """The index of a row's first time. -1 if it has numbers but no time, and None if it has neither."""
    timed = (at for at, cell in enumerate(row[:40]) if any(parts_of(cell)) or _COMPACT_DATE.fullmatch(cell))
    has_digits = sum(cell[:1].isdigit() for cell in row[:40]) > 1
    return next(timed, -1 if has_digits else None) if any(row[1:]) else None


def _extends_headings(above: Sequence[str], rows: Sequence[Sequence[str]], time: int) -> bool:
    """Whether the row `above` belongs to the headings in `rows`, by giving their names or units."""

    def are_units(row: Sequence[str]) -> bool:
        return sum(map(bool, row[1:])) > 1 and all(words.unit_named(cell) for cell in row[1:] if cell)

    is_as_wide = all(name or not own for name, own in zip(above[1:], rows[0][1:], strict=True))
    is_unnamed = not stacked(rows)[time] or (are_units(rows[-1]) and len({*rows[0][1:]} - {""}) < 2)
    # SMA's inverters put each column's kind between its name and its unit.
    has_more = are_units(rows[0]) != are_units(above) or {*rows[0][1:]} <= {"Counter", "Analog"}
    has_more |= not rows[1:] and any(rows[0].count(own) > 1 for own in rows[0] if own) and all(above[1:])
    return is_subheading(rows[0]) and is_as_wide and (is_unnamed or has_more)
