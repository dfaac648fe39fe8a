"""A table's rows that have a time, set apart from its totals, titles and other remarks."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.reading import limits, zones
from ces_sim.meters.reading.cells import TEXT
from ces_sim.meters.reading.notes import quoted
from ces_sim.meters.reading.numbers import is_number
from ces_sim.meters.reading.request import DAY, HOUR, MINUTE, Ints, Mask, Request, as_list
from ces_sim.meters.reading.spellings import ParsedTimes, times_of
from ces_sim.meters.reading.table import HeadedCells
from ces_sim.meters.reading.vocabulary import SUMMARY
from ces_sim.meters.reading.words import unit_named, words_of
from ces_sim.scenario.data import zone_named

_DATED = re.compile(r"\d[./-]\d\d?[./-]\d|\d:\d\d|(?i:\bpage \d)")


class TimedTable:
    """The rows with a valid time. `table` gains the label columns `block` and `repeat`.

    `walls` are the times as the clock showed them, `seconds` the same in UTC where offsets are given, and
    `remarks` the other rows.
    """

    def __init__(self, table: HeadedCells, request: Request, parsed: ParsedTimes | None = None) -> None:
        recipe, self.request, self.table = request.recipe, request, table
        self.columns = [table.find(n, request.option("time_column")) for n in as_list(recipe.time_column)]
        self.times = times = parsed or times_of([table.cells[index] for index in self.columns], recipe)
        years = 1970 + times.seconds / (365.2425 * DAY)
        kept = (years >= limits.FIRST_YEAR) & (years < limits.LAST_YEAR + 1)
        self.remarks = table.cells[~kept]
        if not kept.any() or (self.remarks[self.columns[0]] != "").sum() > 4 * kept.sum():
            raise self._no_time(self.remarks.index[0], self.remarks.iloc[0].tolist())
        if 0 < np.median(np.diff(np.sort(pd.unique(times.seconds[kept])), append=np.inf)) < 0.9 * MINUTE:
            raise InputError(f"{table.origin}: its times are under a minute apart. Export it by the minute.")
        # Round to the minute: loggers may stamp a second late, and spreadsheets slightly early.
        self.walls = np.round(times.seconds[kept] / MINUTE).astype(np.int64) * MINUTE
        self.date_only = times.date_only[kept]
        if recipe.stamps in (None, "end") and (early := _ends_of_days(self.walls) & ~self.date_only).any():
            self.walls, times.mark = self.walls + DAY * early, "end"
        self.midnights = None if times.midnights is None else times.midnights[kept].astype(np.int64)
        cells, offsets, self.seconds, self.zone = table.cells[kept], times.offsets[kept], self.walls, None
        if np.isfinite(offsets).any():
            if np.isnan(offsets).any():
                place = f"{table.origin}, line {cells.index[np.isnan(offsets).argmax()]}"
                raise InputError(f"{place}: this time has no offset from UTC, and others have one. Add it.")
            self.seconds = self.walls - offsets.astype(np.int64)
            named = zone_named(recipe.stamp_timezone) if recipe.stamp_timezone else None
            self.zone = zones.with_offsets(self.seconds, offsets.astype(np.int64), named)
        self.block = len(table.headings)
        cells = cells.copy(deep=False)  # pandas 2 warns of columns that are added to a selection.
        cells[self.block] = pd.array(self._blocks(cells.index), TEXT)
        if pd.Index(self.seconds).has_duplicates:
            worded = [i for i in cells.columns[-9:] if i == self.block or not table.mostly(i, is_number)]
            cells[self.block + 1] = (cells.groupby([self.seconds, *worded]).cumcount() + 1).astype(TEXT)
        else:
            cells[self.block + 1] = pd.Series("1", cells.index, TEXT)
        self.table = replace(table, headings=[*table.headings, "block", "repeat"], cells=cells)

    def require_all_read(self, read: Collection[int]) -> None:
        """Refuse a row with readings and no time, unless it is a total or repeats a title or the headings."""
        table, (first, last) = self.table, self.table.cells.index[[0, -1]]
        titles = {row[0] for row in table.titles if not row[0][:1].isdigit()} - {""}
        for line, *cells in self.remarks.itertuples():
            readings = [cells[index] for index in read if index < len(cells)]
            time = "".join(cells[index] for index in self.columns)
            beside = zip(cells, table.headings, strict=False)
            if cells[0] in titles or all(own.lower() in heading.lower() for own, heading in beside):
                continue
            if not any(map(is_number, readings)):
                are_units = line < first and len({*readings}) == 1 and unit_named(readings[0])
                if len(read) > 1 and time and any(readings) and line < last and not are_units:
                    raise InputError(f"{table.origin}, line {line}: the headings change here. Split it.")
                if is_number(cells[0]) and not any(cells[1:]) and line > first:
                    raise self._no_time(line, cells)
            elif SUMMARY & {*words_of(" ".join(cells))} or (line > last and time[-1:] in ("", ":")):
                self.request.notes.assume("reading.row_of_totals", at=f"{table.origin}, line {line}")
            elif line < first and time.replace(" ", "").isalpha() and "".join(readings).isdecimal():
                self.request.notes.assume("reading.title_row", at=f"{table.origin}, line {line}")
            elif not self.request.recipe.headings or line > first:
                raise self._no_time(line, cells)

    def _no_time(self, line: int, cells: list[str]) -> InputError:
        text, key = quoted(" ".join(cells[i] for i in self.columns)), self.request.option("time_format")
        cause = f"{self.table.origin}, line {line}: {text} is not a date and time as the others are."
        return InputError(f'{cause} Write it like "2024-03-01 00:00". If all are written so, set {key}.')

    def _blocks(self, lines: "pd.Index[int]") -> np.ndarray:
        """By row: the label of its block, from the title words that set the block apart, or a number."""
        remarks = self.remarks[(self.remarks.index > lines[0]) & (self.remarks.index < lines[-1])]
        if remarks.empty:
            return np.full(len(lines), "1", object)
        remarks = remarks.loc[~remarks.map(is_number).to_numpy(bool).any(axis=1)]
        groups = remarks.groupby(lines.searchsorted(remarks.index))
        above = {at: own.to_numpy().tolist() for at, own in groups}
        has_headings = any(any(rows[-1][1:]) for rows in above.values())
        titles = [row for row in self.table.titles if not any(map(is_number, row))]
        opening = [*titles, self.table.headings] if has_headings else titles
        blocks = (opening[-min(map(len, above.values()), default=1) :], *above.values())
        said = [[c for row in rows for c in row if c and not _DATED.search(c)] for rows in blocks]
        common, firsts = set(said[0]).intersection(*said), [0, *above]
        own = [" ".join(cell for cell in cells if cell not in common) or None for cells in said]
        labels = pd.Series(own, dtype=TEXT).ffill().fillna("")
        counts = labels.groupby([labels, np.minimum.reduceat(self.seconds, firsts)]).cumcount() + 1
        named = labels.where((counts == 1) & (labels != ""), (labels + " " + counts.astype(TEXT)).str.strip())
        return np.repeat(np.array(named, object), np.diff([*firsts, len(lines)]))


def _ends_of_days(seconds: Ints) -> Mask:
    """Mark the rows that write the end of a day as 00:00 of that same day, meaning 24:00."""
    if np.sign(np.diff(seconds)).sum() < 0:
        return _ends_of_days(seconds[::-1])[::-1]
    firsts = np.flatnonzero(np.diff(seconds, prepend=seconds[0] - 1))
    moves = np.diff(seconds[firsts])
    back = (moves + DAY > 0) & (moves + DAY <= HOUR) & (seconds[firsts[1:]] % DAY == 0)
    onward = np.append(moves[1:], DAY)[: len(moves)]
    back &= (seconds[0] % DAY > 0) | (onward <= 0) | (onward > HOUR)  # The next building's day starts so too.
    return np.repeat(np.append(False, back), np.diff(firsts, append=len(seconds)))
