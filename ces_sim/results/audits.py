"""The results of the audit and the lived audit. Each repeats its worst year's fields at the top level."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import Field

from ces_sim.results.allocation import DsatFigures
from ces_sim.results.definitions import Figure, Result, ResultWithNotes, Verdict


class AuditedYear(DsatFigures):
    start: dt.date
    end: dt.date
    days: int
    left_out: list[str]
    """Buildings not audited, because an event kept them out of every community for part of the year."""
    verdict: Verdict
    sizing_regret: float
    """What was charged above the least cost in hindsight. It includes the operating gap."""
    operating_gap: float
    dsat_without_regret: float
    dsat_bounds_without_regret: tuple[float, float]
    witness_without_regret: list[str]
    exact: bool
    charged: float
    best_cost: float
    energy_kwh: float
    power_kw: float
    best_energy_kwh: float
    best_power_kw: float
    coalitions_solved: int


class AuditSummary(AuditedYear, ResultWithNotes):
    currency: str
    years: list[AuditedYear]


class LivedSubgroup(Result):
    members: list[str]
    charged: float
    lived_cost: float
    excess: float


class LivedYear(Result):
    """One community's year, or the part of it between two changes of members."""

    start: dt.date
    end: dt.date
    days: int
    members: list[str]
    verdict: Verdict
    dsat: float
    witness: list[str]
    exact: bool
    subgroups_tried: int
    subgroups: list[LivedSubgroup]
    """In falling order of excess."""


class LivedAuditSummary(ResultWithNotes):
    lived: Literal[True]
    verdict: Annotated[Verdict, Figure("Lived audit")]
    passes: Annotated[bool, Figure("Passes the lived audit")]
    dsat: Annotated[float | None, Figure("Lived DSAT", "money")]
    """None if no community had two members. `start`, `end`, `days` and `members` are then unset."""
    witness: list[str]
    exact: bool
    subgroups_tried: Annotated[int, Figure("Subgroups tried", "count")]
    currency: str
    start: dt.date | None = None
    end: dt.date | None = None
    days: int | None = None
    members: list[str] | None = None
    years: list[LivedYear] = Field(default_factory=list)


AnyAudit = AuditSummary | LivedAuditSummary
