"""Apply a complete recipe to a file's cells, to get its channels. Nothing here guesses."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.reading import numbers, words
from ces_sim.meters.reading.notes import listed, moment, quoted
from ces_sim.meters.reading.request import DAY, HOUR, Floats, Ints, Mask, Request, as_list
from ces_sim.meters.reading.spellings import ParsedTimes
from ces_sim.meters.reading.table import HeadedCells, MissingError, table_of, unfolded
from ces_sim.meters.reading.timed import TimedTable
from ces_sim.meters.reading.timeline import Stamps, usual_spacing
from ces_sim.scenario.data import ChannelRecipe
from ces_sim.timeseries.series import UsedRecipe

OUTFLOWS, INFLOWS = {"generation", "export"}, {"load", "import", "net"}
_ENOUGH = (["load", "generation"], ["import", "export"], ["load", "export"], ["net"], ["load"], ["import"])


class NoElectricityError(InputError):
    """The file measures gas or another commodity. It is skipped if the building has other files."""


@dataclass(frozen=True, eq=False)
class Channel:
    """One measured quantity of one building. Every format is read into these."""

    stamps: Stamps
    header: str
    read: Callable[[], Floats]
    """The readings by row, with NaN where one is missing. Columns that nobody asks for are never parsed."""
    building: str | None
    flow: str | None
    unit: str | None
    register: str = ""
    """Channels of one flow are added up where their registers differ, and else joined in time."""
    running: bool = False
    recipe: UsedRecipe | None = None
    """The recipe of its table. One table's channels of one flow are added up."""


@dataclass(eq=False)
class Selection:
    """One column's readings, in the rows that have certain labels."""

    column: int
    labels: dict[int, str]
    rows: Ints
    flow: str | None = None
    building: str | None = None
    unit: str | None = None
    running: bool | None = None


def enough_for_a_load(measured: Collection[str | None]) -> list[str]:
    """The smallest set of the measured flows that determines load and generation. Empty if none does."""
    flows = next((flows for flows in _ENOUGH if {*flows} <= {*measured}), [])
    return [*flows, "generation"] if flows and "generation" in {*measured} - {*flows} else flows


def follow(origin: str, cells: pd.DataFrame, request: Request, parsed: ParsedTimes) -> Iterator[Channel]:
    """A channel for each selection and building. `parsed` has the times, read by this same recipe."""
    timed = TimedTable(unfolded(table_of(origin, cells, request), request), request, parsed)
    table, terms = timed.table, list(selections_of(timed.table, request))
    timed.require_all_read({term.column for term in terms})
    # A long table's column serves many buildings, and a wide table's columns would double the memory.
    values = lru_cache(maxsize=16)(partial(table.numbers, request=request))

    def read(columns: list[int], rows: Ints) -> Floats:
        return np.array([values(index)[rows] for index in columns])

    for labels in dict.fromkeys(tuple(term.labels.items()) for term in terms):
        own = [term for term in terms if tuple(term.labels.items()) == labels]
        columns, blank = [term.column for term in own], np.full(len(table.cells), True)
        for index in columns:
            blank[blank] = numbers.blanks(table.cells[index][blank]) if blank.any() else False
        blank &= ~table.having(request.recipe.blank_is_zero, "") if request.recipe.blank_is_zero else True
        for name, rows in by_building(timed, own[0].rows, request):
            rows = _without_day_totals(timed, _without_blanks(timed, rows, blank), partial(read, columns))
            lines, midnights = table.cells.index.to_numpy()[rows], timed.midnights
            stamps = Stamps(origin, request, timed.seconds[rows], lines, partial(read, columns, rows))
            stamps = replace(stamps, zone=timed.zone, yearless=timed.times.yearless)
            stamps = stamps if midnights is None else replace(stamps, midnights=midnights[rows])
            for term in own:
                header = ", ".join([table.headings[term.column], *term.labels.values()])
                reader = partial(lambda *at: read(*at)[0], [term.column], rows)
                own_name, running = name or term.building, bool(term.running)
                yield Channel(stamps, header, reader, own_name, term.flow, term.unit, running=running)


def labelled(table: HeadedCells, columns: list[int], kept: Mask) -> Iterator[tuple[dict[int, str], Ints]]:
    """Yield each combination of labels in `columns` with its rows, in order of first appearance."""
    rows = np.flatnonzero(kept)
    keys = table.cells.iloc[rows, columns].groupby(columns, sort=False).ngroup() if columns else 0 * rows
    for own in pd.Series(rows).groupby(np.asarray(keys)).indices.values():
        yield {index: table.cells.iat[rows[own[0]], index] for index in columns}, rows[own]


def selections_of(table: HeadedCells, request: Request) -> Iterator[Selection]:
    """The readings that `meters`, `channels` and `column` name. Two names of one column count once."""
    recipe, seen = request.recipe, set()
    key = request.option("channels" if recipe.channels else "column")
    places: list[tuple[Any, ...]] = []
    for name, meter in recipe.meters.items() if recipe.meters else [(None, recipe.channels or {})]:
        flows = meter.items() if isinstance(meter, dict) else [(None, meter)]
        places += [(name, flow, own) for flow, given in flows for own in as_list(given)]
    if recipe.column and all(flow in OUTFLOWS and getattr(own, "column", own) for _, flow, own in places):
        places.insert(0, (None, None, ChannelRecipe()))
    picked = table.having(recipe.rows or {}, request.option("rows"))
    for building, flow, given in places:
        place = given if isinstance(given, ChannelRecipe) else ChannelRecipe(column=given)
        unit = place.unit or recipe.unit
        running = recipe.running_total if place.running_total is None else place.running_total
        for wanted in as_list(place.column or recipe.column) or [_only_readings(table, key)]:
            try:
                column, kept = table.find(wanted, key), picked & table.having(place.rows or {}, key)
                for labels, rows in labelled(table, [table.find(label) for label in place.rows or ()], kept):
                    if (found := (building, flow, column, *labels.items())) not in seen:
                        seen.add(found)
                        yield Selection(column, labels, rows, flow, building, unit, running)
            except MissingError:
                if not request.may_lack:
                    raise
    if not seen:
        raise InputError(f"{table.origin}: has none of the readings that {key} names. Correct it.")


def _only_readings(table: HeadedCells, key: str) -> int:
    numeric = [i for i in range(len(table.headings) - 2) if table.mostly(i, numbers.is_number)]
    said = [(index, words.heading(table.headings[index])) for index in numeric]
    if len(plain := [i for i, one in said if not (one.extra or one.aside)] or [i for i, _ in said]) != 1:
        raise InputError(f"{table.origin}: has {len(plain)} columns of readings. Name one in {key}.")
    return plain[0] + 1


def by_building(timed: TimedTable, rows: Ints, request: Request) -> list[tuple[str | None, Ints]]:
    """The rows of each building that `building_column` names."""
    table, wanted = timed.table, request.recipe.building_column
    if wanted is None:
        return [(None, rows)]
    codes, names = pd.factorize(table.cells[key := table.find(wanted, request.option("building_column"))])
    place = f"{table.origin}, column {table.label(key)}"
    keys = [words.name_key(name or max(names)) for name in names]
    if "" in names and len(names) != 2:
        raise InputError(f"{place}: line {(table.cells[key] == '').idxmax()} names no building. Name it.")
    found, spelling = [], dict(zip(keys[::-1], (name or max(names) for name in names[::-1]), strict=True))
    for own in pd.Series(rows).groupby(pd.factorize(np.array(keys))[0][codes[rows]]).indices.values():
        spellings = list(filter(None, names[np.unique(codes[rows[own]])])) or [max(names)]
        if spellings[1:] and 4 * len(np.unique(timed.seconds[rows[own]])) < 3 * len(own):
            raise InputError(f"{place}: {listed(list(map(quoted, spellings)))} are one name. Rename one.")
        found.append((spelling[keys[codes[rows[own[0]]]]], rows[own]))
    return found


def _without_blanks(timed: TimedTable, rows: Ints, blank: Mask) -> Ints:
    """Drop blank rows. Those at either end stay as gaps, unless the download does not cover that time."""
    request, seconds, kept = timed.request, timed.seconds[rows], ~blank[rows]
    if kept.all() or not (step := usual_spacing(seconds[kept])):
        return rows
    for distances, is_last in ((seconds[kept].min() - seconds, False), (seconds - seconds[kept].max(), True)):
        beyond, length = (distances > 0) & (distances % step == 0) & ~timed.date_only[rows], distances.max()
        until_now = is_last and request.gaps == "refuse" and length >= max(2 * step, HOUR)
        # An inverter leaves its nights blank, so drop only whole days of generation.
        is_long = length >= DAY - HOUR or until_now
        unread = beyond & (distances > length % DAY if request.role == "generation" else is_long)
        kept |= beyond & ~unread
        if unread.any():
            first, last = map(moment, np.sort(timed.walls[rows][unread])[[0, -1]])
            request.notes.assume("reading.blank_rows", at=timed.table.origin, first=first, last=last)
    return rows[kept]


def _without_day_totals(timed: TimedTable, rows: Ints, read: Callable[[Ints], Floats]) -> Ints:
    """Drop each row with no time of day, or a second midnight, that holds the sum of its day's rows."""
    walls = timed.walls[rows]
    suspects = (walls % DAY == 0) & (timed.date_only[rows] | pd.Index(walls).duplicated(keep=False))
    if not suspects.any() or suspects.all():
        return rows
    values, day = np.nansum(np.abs(read(rows)), axis=0), pd.factorize(walls // DAY)[0]
    others = np.bincount(day, values)[day] - values
    if (totals := suspects & (others > 0) & (np.abs(values - others) <= 0.02 * others)).any():
        timed.request.notes.assume("reading.day_totals", at=timed.table.origin, count=totals.sum())
    return np.asarray(rows[~totals])
