"""The state of recipe inference for one table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.reading import words
from ces_sim.meters.reading.channels import Selection, by_building
from ces_sim.meters.reading.notes import listed, quoted
from ces_sim.meters.reading.request import DAY, HOUR, Request
from ces_sim.meters.reading.table import HeadedCells, table_of, unfolded
from ces_sim.meters.reading.timed import TimedTable
from ces_sim.scenario.questions import Answer, question


@dataclass(eq=False)
class Draft:
    """A table and its partial recipe. `table` and `timed` are cached: fill their keys before use."""

    origin: str
    request: Request
    cells: pd.DataFrame
    name: str = ""
    """The file's name, without its extension."""
    flow: str | None = None
    """The flow in the sheet's or file's name, where that distinguishes it from the download's others."""
    is_frame: bool = False
    layout: str | None = None  # The provider in layouts.toml that the headings match.
    numeric: list[int] = field(default_factory=list)  # Indices of the columns of numbers.
    textual: list[int] = field(default_factory=list)  # Indices of the columns of text.
    labelled_by: list[int] = field(default_factory=list)  # Columns whose labels split the rows into series.
    series: list["Candidate"] = field(default_factory=list)
    """The candidates that may still be read."""
    unused: dict[str | None, list["Candidate"]] = field(default_factory=dict)
    """By flow, the candidates that the others make redundant."""
    is_settled: bool = False
    """Whether it is known what each series measures, and whose it is."""

    def fill(self, **keys: Any) -> None:
        """Set the given recipe keys, unless they already have a value."""
        open_keys = {key: value for key, value in keys.items() if getattr(self.request.recipe, key) is None}
        self.request = self.request.with_keys(**open_keys)

    @cached_property
    def table(self) -> HeadedCells:
        return unfolded(table_of(self.origin, self.cells, self.request), self.request)

    @cached_property
    def timed(self) -> TimedTable:
        timed = TimedTable(self.table, self.request)
        self.table = timed.table
        self.numeric = [index for index in self.numeric if timed.table.sample(index)]
        return timed

    @cached_property
    def _names(self) -> set[str]:
        return set(map(words.name_key, self.request.names))

    def is_listed(self, name: str) -> bool:
        return words.name_key(name) in self._names

    def said(self, column: int) -> words.Heading:
        return words.heading(self.table.headings[column])

    def ask(self, cause: str, about: Sequence["Candidate"], answers: Sequence[Answer]) -> InputError:
        rows = sorted({row for one in about[:4] for row in one.rows[: 1 if one.labels else 3]})
        columns = [*self.timed.columns, *(index for one in about for index in (*one.labels, one.column))]
        return InputError(question(f"{self.origin}: {cause}{self.table.excerpt(columns, rows)}", answers))


@dataclass(eq=False, kw_only=True)
class Candidate(Selection):
    """A series that may be read. `says` is its heading and its labels, parsed together."""

    draft: Draft
    says: words.Heading
    is_wanted: bool = True
    """False for a building that the scenario leaves out. No question is asked about those."""

    def traces(self) -> list["pd.Series[float]"]:
        """For each building, its readings by the clock, oldest first."""
        timed, request = self.draft.timed, self.draft.request
        values = pd.Series(timed.table.numbers(self.column, request), timed.walls)
        traces = (values.iloc[rows].dropna() for _, rows in by_building(timed, self.rows, request))
        return [own[::-1] if len(own) and own.index[0] > own.index[-1] else own for own in traces]

    @cached_property
    def amounts(self) -> "pd.Series[float]":
        """The first building's reading for each interval, in kW or kWh where the unit is known."""
        own, scale = self.traces()[0], {"W": 1e-3, "M": 1e3}.get(min(self.says.units, default="k")[0], 1)
        own = own.diff().clip(0) if self.running or self.keeps_rising else own
        return own.groupby(level=0).sum() * scale

    @cached_property
    def keeps_rising(self) -> bool:
        return bool((own := self.traces()[0]).is_monotonic_increasing and own.nunique() > 9)

    @property
    def is_daytime_only(self) -> bool:
        """Whether it is 0 at night, like solar. This may prompt a question, but never decides a flow."""
        at_night = self.amounts[(self.amounts.index.to_numpy() - 1) % DAY < 3 * HOUR]
        return len(at_night) > 0 and self.amounts.nunique() > 11 and not at_night.any()

    def __str__(self) -> str:
        where = "".join(f" where {quoted(text)}" for text in self.labels.values())
        return self.draft.table.label(self.column) + where


def named(series: Sequence[Candidate]) -> str:
    return listed(list(map(str, series)), 8)


def amount_matrix(series: Sequence[Candidate]) -> np.ndarray:
    """The absolute amounts, by series and time."""
    return np.asarray(pd.concat([one.amounts for one in series], axis=1).fillna(0).abs().to_numpy().T)


def alternate(series: Sequence[Candidate]) -> bool:
    counting = (amount_matrix(series) > 0).sum(axis=0)
    return bool((counting > 1).sum() <= 0.1 * (counting > 0).sum())
