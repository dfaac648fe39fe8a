"""What every format is read into: columns of readings with their times as written."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ces_sim.data.reading.notes import Notes
from ces_sim.data.series import Floats
from ces_sim.scenario.data import Dialect

Ints = NDArray[np.int64]
Flow = Literal["load", "generation", "import", "export", "net"]
Role = Literal["load", "generation"]
Mark = Literal["start", "end"]

MINUTE, HOUR, DAY = 60, 3600, 86400


@dataclass(frozen=True)
class Request:
    """How the user asked for a file to be read."""

    dialect: Dialect = field(default_factory=Dialect)
    key: str = "data"
    """The scenario's table that holds the options, for messages."""
    notes: Notes = field(default_factory=Notes)
    role: Role = "load"
    unit: str | None = None
    """The unit, whatever the file says."""
    default_unit: str | None = None
    """The unit, where the file says nothing."""
    net: bool | None = None
    typical_year: bool = False
    column_key: str | None = None

    @property
    def column_option(self) -> str:
        """Where the scenario names the column."""
        return self.column_key or f"{self.key}.column"


@dataclass(frozen=True, eq=False)
class Stamps:
    """The times of some rows, in the file's order."""

    origin: str
    seconds: Ints
    """Since 1970: in UTC where `zone` is given, and else as the clock read."""
    lines: Ints
    zone: dt.tzinfo | None = None
    mark: Mark | None = None
    """Which end of its interval each time marks, where the file says."""
    yearless: bool = False
    durations: Ints | None = None
    """Seconds, where the file gives them."""
    line_word: str = "line"

    def place(self, row: int) -> str:
        return f"{self.origin}, {self.line_word} {self.lines[row]}"


@dataclass(frozen=True, eq=False)
class Channel:
    """One measured quantity of one building."""

    stamps: Stamps
    header: str
    read: Callable[[], Floats]
    """The readings by row, with NaN where one is missing. Columns that nobody asks for are never parsed."""
    building: str | None = None
    """None where the file does not name it."""
    flow: Flow | None = None
    unit: str | None = None
    register: str = ""
    """Channels of one flow are added up where their registers differ, and else joined in time."""
