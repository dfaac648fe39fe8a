"""The state that a bill carries between days, under tiers, minimums, a ratchet or net metering."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

EnergyByPeriod = tuple[tuple[str, float], ...]
"""Pairs of a time-of-use period's name and kWh. A period may recur, where the order matters."""


@dataclass(frozen=True)
class BillingState:
    """One building's running totals of the month and year. Checkpoints store it: new fields need defaults."""

    month: int = -1
    """Counted from January of the year 0. Negative before the first day."""
    priced_month: int = 0
    """The month of the data that priced the last day, from 0. With repeated data it may not be `month`."""
    imports: EnergyByPeriod = ()
    exports: EnergyByPeriod = ()
    netted: Mapping[str, float] = field(default_factory=dict)
    """By period: the month's imports, less the kWh that net metering has credited and rolled over."""
    peak_kw: float = 0.0
    ratchet_kw: float = 0.0
    """The month's peak at the times that a ratchet counts."""
    earlier_peaks_kw: tuple[float, ...] = ()
    """`ratchet_kw` of earlier months, the latest first."""
    billed: float = 0.0
    """The month's charges, before any minimum."""
    minimum: float = 0.0
    """The month's minimum charge, prorated to its days so far."""
    year_billed: float = 0.0
    """The bills of the calendar year's earlier months."""
    year_minimum: float = 0.0
    year_top_up: float = 0.0
    """What has been charged to reach the year's minimum."""

    def to_json(self) -> dict[str, Any]:
        """The fields that are not at their defaults."""
        return {name: value for name, value in vars(self).items() if value != getattr(INITIAL_STATE, name)}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "BillingState":
        tuples: dict[str, Any] = {
            name: tuple(map(tuple, saved.get(name, ()))) for name in ("imports", "exports")
        }
        tuples["earlier_peaks_kw"] = tuple(saved.get("earlier_peaks_kw", ()))
        return cls(**{**saved, **tuples})


INITIAL_STATE = BillingState()
