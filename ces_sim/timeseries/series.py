"""Meter readings and prices as arrays on one time axis. The rest of the package sees inputs in this form."""

import datetime as dt
import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ces_sim.notes import Note
from ces_sim.scenario.questions import Question
from ces_sim.timeseries.tariff_structure import PeakTerms, TariffStructure

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

STORED_FRAME = re.compile(r"dataframe-\d+\.parquet")
"""The name under which a run stores a DataFrame, so that the file is read as one."""


@dataclass(frozen=True)
class Source:
    """What was read for one building's load or generation, before it was put on the common axis."""

    building: str
    role: Literal["load", "generation"]
    origin: str
    """The file and column, in words."""
    first: pd.Timestamp
    """The start of the first reading."""
    last: pd.Timestamp
    """The end of the last reading."""
    step_minutes: int
    unit: str
    filled_steps: int = 0
    zone_known: bool = True
    """False where the meters have no zone, or one that was told from their clock changes alone."""


@dataclass(frozen=True, eq=False)
class UsedRecipe:
    """How one table was read."""

    origin: str
    keys: Mapping[str, Any]
    """The recipe keys that reproduce this reading of the table."""
    left_out: tuple[str, ...] = ()
    """Its columns and labels that were not read, in words."""
    layout: str | None = None
    """The provider whose layout it has."""
    role: Literal["load", "generation"] = "load"
    buildings: tuple[str, ...] = ()
    place: str = ""
    """Its file's key in `data.recipes`."""


@dataclass(frozen=True)
class DaySpan:
    """The steps of one calendar day. A day on which the clocks change has fewer or more."""

    date: dt.date
    steps: slice
    whole: bool


@dataclass(frozen=True, eq=False)
class Meters:
    """Every building's load and generation, with no gap, at one step."""

    names: tuple[str, ...]
    stamps: pd.DatetimeIndex
    """The start of each step in local time: zone-aware where the zone is known."""
    step_minutes: int
    load: Floats
    """kW, at least 0, by building and step."""
    generation: Floats
    """kW, at least 0, by building and step."""
    sources: tuple[Source, ...] = ()
    assumptions: tuple[Note, ...] = ()
    warnings: tuple[Note, ...] = ()
    recipes: tuple[UsedRecipe, ...] = ()
    overlap: Floats | None = None
    """kW by building and step that the meter both imported and exported, beyond its net flow.
    None where no meter has any."""
    clock_known: bool = True
    """False where the stamps are in UTC, or ignore summer time, and nothing says what the clocks show."""
    zone_given: bool = False
    """Whether `data.timezone` is set."""
    doubts: tuple[Question, ...] = ()
    """Alternative readings of the files that were too unlikely to ask the user about."""
    estimated: Mask | None = None
    """By building and step, whether the load or the generation is an estimate. None where none is."""

    @property
    def estimated_fractions(self) -> Floats:
        """By building, the part of the steps that are estimated."""
        return np.zeros(len(self.names)) if self.estimated is None else self.estimated.mean(axis=1)

    @cached_property
    def digest(self) -> str:
        """A SHA-256 hash of the buildings' names, times and readings."""
        sha = hashlib.sha256(repr((self.names, self.stamps[0], self.step_minutes)).encode())
        for values in (self.load, self.generation, self.overlap):
            if values is not None:
                sha.update(np.ascontiguousarray(values).data)
        return sha.hexdigest()

    @cached_property
    def days(self) -> tuple[DaySpan, ...]:
        """The calendar days in order. The first and last may be partial."""
        step = pd.Timedelta(minutes=self.step_minutes)
        dates = self.stamps.tz_localize(None).to_numpy().astype("datetime64[D]")
        starts = [0, *(np.flatnonzero(dates[1:] != dates[:-1]) + 1).tolist()]
        stops = [*starts[1:], len(dates)]
        opens_whole = (self.stamps[0] - step).date() != self.stamps[0].date()
        closes_whole = (self.stamps[-1] + step).date() != self.stamps[-1].date()
        return tuple(
            DaySpan(
                dates[start].item(),
                slice(start, stop),
                whole=(start > 0 or opens_whole) and (stop < len(dates) or closes_whole),
            )
            for start, stop in zip(starts, stops, strict=True)
        )


def stacked_overlap(rows: Sequence[Floats | None]) -> Floats | None:
    """`Meters.overlap`, from each building's."""
    some = next((row for row in rows if row is not None and row.any()), None)
    if some is None:
        return None
    return np.array([np.zeros_like(some) if row is None else row for row in rows])


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """One price on each building's highest power among the active steps of a day or month."""

    name: str
    """Unique among a tariff's charges."""
    period: Literal["day", "month"]
    rate: Floats
    """Per kW, at least 0, by building. A rate that changes with the season is one charge per season."""
    active: Mask
    """By step."""
    terms: tuple[PeakTerms, ...] = ()
    """By building, where any has tiers or a ratchet on this peak."""
    free_kw: Floats | None = None
    """By building: the peak up to which a marginal rate charges nothing."""

    def of(self, members: Sequence[int]) -> "DemandCharge":
        rows = list(members)
        return replace(
            self,
            rate=self.rate[rows],
            terms=self.terms and tuple(self.terms[row] for row in rows),
            free_kw=None if self.free_kw is None else self.free_kw[rows],
        )


@dataclass(frozen=True, eq=False)
class Prices:
    """Every building's tariff on the meters' time axis. Arrays may be read-only broadcast views."""

    buy: Floats
    """Per kWh, by building and step."""
    sell: Floats
    """Per kWh, by building and step."""
    demand: tuple[DemandCharge, ...]
    fixed_per_day: Floats
    """By building."""
    fixed_per_month: Floats
    """By building. Each day bears an equal part of its month's charge."""
    assumptions: tuple[Note, ...] = ()
    warnings: tuple[Note, ...] = ()
    structures: tuple[TariffStructure, ...] = ()
    """By building, where any has tiers, a minimum, a ratchet or net metering."""
    metering: tuple[Literal["step", "net-step", "gross"], ...] = ()
    """By building. "step" bills import and export as metered, "net-step" nets them within each step, and
    "gross" buys all load and sells all generation."""
    currencies: tuple[tuple[str, str, str], ...] = ()
    """For each file with unconverted prices: its place, its currency, and the key of its exchange rate."""
