"""Cut a grid of cells into headings and rows, by the recipe's `header_row` and `time_headings`."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.reading import numbers, vocabulary, words
from ces_sim.meters.reading.cells import TEXT
from ces_sim.meters.reading.notes import listed, quoted
from ces_sim.meters.reading.request import Floats, Mask, Request, as_list
from ces_sim.meters.reading.spellings import parts_of
from ces_sim.scenario.base import nearest
from ces_sim.scenario.data import Rows

_TIME_WITHIN = re.compile(r"(?i)\d\d?(?::\d\d(?: ?- ?\d\d?:\d\d)?(?: ?[ap]m\b)?| ?[ap]m\b)|\d+(?:[ab]\b)?")


class MissingError(InputError):
    """A column or a label that a recipe names is not in this file. Another of the building's may have it."""


@dataclass(frozen=True, eq=False)
class HeadedCells:
    origin: str
    headings: list[str]
    cells: pd.DataFrame
    """Indexed by line number, with columns numbered from 0."""
    titles: list[list[str]]
    """The rows above the headings."""
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False)

    def sample(self, index: int) -> list[str]:
        """Some distinct values from all through a column. The list is empty only if the column is."""
        if index not in self._samples:
            texts = [t for t in self.cells[index].unique()[:200].tolist() if t.lower() not in numbers.MISSING]
            self._samples[index] = texts[:12] + texts[12::8] if len(texts) > 64 else texts
        return self._samples[index]

    def mostly(self, index: int, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(text)) for text in self.sample(index)) >= len(self.sample(index)) > 0

    def affix(self, index: int) -> str:
        """The unit or currency written with a column's numbers, as in "0.5 kWh"."""
        found = filter(None, (numbers.NUMBER.fullmatch(text[:100]) for text in self.sample(index)))
        return next(filter(None, (number[1] or number[2] for number in found)), "")

    def digits(self, index: int) -> "pd.Series[str]":
        affix = self.affix(index)
        return self.cells[index].str.replace(affix, "").str.strip() if affix else self.cells[index]

    def numbers(self, index: int, request: Request) -> Floats:
        """Parse a column as numbers, with NaN where a reading is missing."""
        values, bad = numbers.parse(self.digits(index), request.recipe.decimal or ".")
        if bad.any():
            place = f"{self.origin}, line {self.cells.index[bad.argmax()]}, column {self.label(index)}"
            cause = f"{quoted(self.cells[index].iloc[bad.argmax()])} is not a number as the others are"
            raise InputError(f"{place}: {cause}. Correct it, or empty the cell.")
        if zeros := request.recipe.blank_is_zero:
            values[np.isnan(values) & self.having(zeros, "blank_is_zero")] = 0
        return values

    def having(self, rows: Rows, key: str) -> Mask:
        """By row: whether it has the recipe's labels, as a whole cell or else as a word in it."""
        kept = np.ones(len(self.cells), bool)
        for name, wanted in rows.items():
            texts, found = list(self.cells[index := self.find(name, key)].unique()), []
            for label in (words.name_key(str(label)) for label in as_list(wanted)):
                has = re.compile(rf"(?<![^\W_]){re.escape(label)}(?![^\W_])").search
                own = [text for text in texts if label in ("*", words.name_key(str(text)))]
                if not (own := own or [text for text in texts if has(words.name_key(str(text)))]):
                    cause = f"no row has {quoted(label)} in {self.label(index)}. Correct {key}."
                    raise MissingError(f"{self.origin}: {cause} {nearest(label, map(str, texts[:1000]))}")
                found += own
            kept &= self.cells[index].isin(found).to_numpy(bool)
        return kept

    def find(self, wanted: str | int, key: str = "") -> int:
        """The index of the column numbered `wanted`, or whose heading equals, starts with or contains it."""
        if self.headings.count(wanted) == 1:  # type: ignore[arg-type]
            return self.headings.index(str(wanted))
        if re.fullmatch(r"[1-9][0-9]{0,5}", str(wanted)) and int(wanted) <= len(self.headings):
            return int(wanted) - 1
        keys = [(words.name_key(text), words.name_key(words.heading(text).name)) for text in self.headings]
        for pattern in (r"^{}$", r"^{}(?!\w)", r"{}(?!\d)") if isinstance(wanted, str) else ():
            fits = re.compile(pattern.format(re.escape(words.name_key(str(wanted))))).search
            if len(matches := [index for index, own in enumerate(keys) if any(map(fits, own))]) > 1:
                options = listed([f"{quoted(self.headings[i])} (column {i + 1})" for i in matches])
                raise InputError(f"{self.origin}: {quoted(wanted)} fits {options}. Give its number in {key}.")
            if matches:
                return matches[0]
        hint = nearest(str(wanted), [text for text in self.headings if text not in ("", "block", "repeat")])
        raise MissingError(f"{self.origin}: there is no column {quoted(wanted)}. Correct {key}. {hint}")

    def under_no_heading(self, index: int) -> InputError:
        cause = f"{index + 1} cells stand under fewer headings. Head every column, and put 1,5 in quotes."
        return InputError(f"{self.origin}, line {self.cells.index[self.cells[index] != ''][0]}: {cause}")

    def key(self, index: int) -> str | int:
        """How a recipe names this column: by its heading if that is unique, otherwise by its number."""
        text = self.headings[index]
        return text if text and self.headings.count(text) == 1 else index + 1

    def label(self, index: int) -> str:
        text = self.headings[index]
        is_plain = self.key(index) == text and len(text) <= 80
        return quoted(text) if is_plain else f"{index + 1} ({quoted(text)})"

    def excerpt(self, columns: Iterable[int], rows: Sequence[int]) -> str:
        """Some cells under their headings, for a message."""
        cells = self.cells.iloc[list(rows), list(dict.fromkeys(columns))[:7]]
        shown = [("", *(self.headings[index] for index in cells)), *cells.itertuples()]
        return "".join(f"\n  {n:>6} | " + " | ".join(quoted(c)[1:-1][:40] for c in row) for n, *row in shown)


def no_table(origin: str, request: Request) -> InputError:
    return InputError(
        f"{origin}: no rows with a time and a reading were found. Give a table with headings and times such "
        f'as "2024-03-01 00:00", or set {request.option("header_row")} and {request.option("time_format")}.'
    )


def table_of(origin: str, cells: pd.DataFrame, request: Request) -> HeadedCells:
    first = int(cells.index.searchsorted(line := request.recipe.header_row or 0))
    stack = cells.iloc[first : first + 5 * bool(line)].to_numpy().tolist()
    stack[1:] = itertools.takewhile(is_subheading, stack[1:])
    if first + len(stack) >= len(cells) or (line and line not in cells.index):
        raise no_table(origin, request)
    headings = [*(request.recipe.headings or stacked(stack)), *[""] * cells.shape[1]][: cells.shape[1]]
    titles = cells.iloc[max(first - 200, 0) : first].to_numpy().tolist()
    return HeadedCells(origin, headings, cells.iloc[first + len(stack) :], titles)


def is_subheading(row: Sequence[str]) -> bool:
    """Whether a row has only words, and more than a title's one cell."""
    return any(row[1:]) and not any(numbers.is_number(cell) or any(parts_of(cell)) for cell in row)


def stacked(rows: Sequence[Sequence[str]]) -> list[str]:
    """Each column's headings as one, with a unit in brackets."""
    parts = ([cell for cell in stack if cell.strip("-–[]()")] for stack in zip(*rows, strict=True))
    return [" ".join(f"({u})" if own[1:] and (u := words.unit_named(c)) else c for c in own) for own in parts]


def time_within(heading: str) -> tuple[str, str]:
    """Split a heading into its time or number, and the remaining text."""
    if any(parts_of(heading)):
        return heading, ""
    return "".join(_TIME_WITHIN.findall(heading)[:1]), _TIME_WITHIN.sub("", heading, 1).strip(" _[]")


def unfolded(table: HeadedCells, request: Request) -> HeadedCells:
    """Melt a table whose times run along the headings, into a row for each cell that is not blank."""
    if not request.recipe.time_headings:
        return table
    first, last = (table.find(at, request.option("time_headings")) for at in request.recipe.time_headings)
    along = [index for index in range(first, last + 1) if time_within(table.headings[index])[0]] or [first]
    others = table.cells.drop(columns=along)
    for index in (i for i in others if i > last and not any(table.headings[i:])):
        if table.mostly(index, numbers.is_number) and (others[index] == "").any():
            raise table.under_no_heading(index)
    values = pd.concat([table.cells[index] for index in along])
    slot, row = np.divmod(np.arange(len(values)), len(others))
    is_total = others.map(lambda t: t.lower().rstrip(":") in vocabulary.TOTAL).to_numpy(bool).any(axis=1)
    is_heading = (others == [table.headings[index] for index in others]).to_numpy(bool).all(axis=1)
    kept = np.flatnonzero(~numbers.blanks(values) & ~(is_total | is_heading)[row])
    if parts_of(table.headings[first]) != (True, False):  # Each day's times together.
        kept = kept[np.argsort(row[kept], kind="stable")]
    parts = zip(*(time_within(table.headings[index]) for index in along), strict=True)
    times, said = (pd.array(own, TEXT)[slot[kept]] for own in parts)
    cells = others.iloc[row[kept]].assign(time=times, register=said, value=values.array[kept])
    headings = [table.headings[index] for index in others] + ["time", "register", "value"]
    return replace(table, headings=headings, cells=cells.set_axis(range(len(headings)), axis=1))
