"""The non-linear terms of a tariff: tiers, minimum charges, a demand ratchet and net metering."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class BillingSpan(NamedTuple):
    """The length and the billing demand of a month, which scale the limits of its tiers."""

    part: float = 1.0
    """The fraction of the month that is billed."""
    days: int = 1
    """The number of days in the whole month."""
    kw: float = 0.0
    """The billing demand."""


class Limit(NamedTuple):
    """The upper end of a tier: so many kWh or kW, maybe per kW of billing demand and per day."""

    amount: float
    per_kw: bool = False
    daily: bool = False

    def within(self, span: BillingSpan) -> float:
        return self.amount * span.part * (span.kw if self.per_kw else 1) * (span.days if self.daily else 1)


class Tier(NamedTuple):
    """A price that holds up to the least of its limits."""

    price: float
    limits: tuple[Limit, ...] = ()


Ladder = tuple[Tier, ...]
"""Tiers in rising order. The last has no limit. An empty ladder costs nothing."""


def bands(ladder: Ladder, span: BillingSpan) -> list[tuple[float, float, float]]:
    """Each tier that can be reached: its price, and the amounts at which it starts and ends."""
    found, start = [], 0.0
    for price, limits in ladder:
        end = min((limit.within(span) for limit in limits), default=math.inf)
        if end > start:
            found.append((price, start, end))
            start = end
    return found


def ladder_cost(ladder: Ladder, amount: float, span: BillingSpan) -> float:
    return sum(
        price * (min(amount, end) - start) for price, start, end in bands(ladder, span) if amount > start
    )


class PeakTerms(NamedTuple):
    """The non-linear terms of one building's demand charge, on top of its rate per kW."""

    tiers: tuple[tuple[Ladder, bool], ...] = ()
    """Ladders by kW, and whether each is charged for every day of the month."""
    ratcheted: bool = False
    scales_energy_tiers: bool = False
    """Whether the limits of the energy tiers grow with this peak."""

    def cost(self, kw: float, days: int) -> float:
        """What the tiers charge for a peak of `kw`, in a month of so many days."""
        return sum(
            ladder_cost(ladder, kw, BillingSpan()) * (days if daily else 1) for ladder, daily in self.tiers
        )

    def plus(self, other: "PeakTerms") -> "PeakTerms":
        return PeakTerms(
            self.tiers + other.tiers,
            self.ratcheted or other.ratcheted,
            self.scales_energy_tiers or other.scales_energy_tiers,
        )

    @property
    def free_kw(self) -> float:
        """The peak up to which the tiers charge nothing."""
        free = [
            ladder[0].limits[0].amount if ladder[0].limits and not ladder[0].price else 0
            for ladder, _ in self.tiers
        ]
        return min(free, default=0.0)


class Ratchet(NamedTuple):
    """A month is billed for at least a fraction of the highest peak of some months before."""

    fraction: float
    months: int
    counted: frozenset[int] = frozenset(range(12))
    """The months whose peaks count, from 0 for January."""

    def floor_kw(self, month: int, earlier_peaks_kw: Sequence[float]) -> float:
        peaks = enumerate(earlier_peaks_kw[: self.months], 1)
        return self.fraction * max((kw for ago, kw in peaks if (month - ago) % 12 in self.counted), default=0)


class EnergyPeriod(NamedTuple):
    """A time-of-use period, whose kWh are counted together. Its tiers add to the listed prices."""

    name: str
    buy_tiers: Ladder = ()
    sell_tiers: Ladder = ()
    net_price: tuple[float, ...] = (0.0,) * 12
    """Under net metering: the listed price, by month."""


@dataclass(frozen=True, eq=False)
class TariffStructure:
    """The non-linear terms of one building. The tiers of a demand charge are kept with that charge."""

    periods: tuple[EnergyPeriod, ...] = (EnergyPeriod("period 0"),)
    period_at: NDArray[np.int64] | None = None
    """The number of the period, by step and slice of it. None where there is one period."""
    fills_in_order: bool = False
    """Whether kWh fill the tiers in order of time. If not, each period fills every tier pro rata."""
    net_metering: bool = False
    rollover: tuple[tuple[int, ...], ...] | None = None
    """By month and period: the period that takes over its net-metering credit, or -1 if that lapses."""
    ratchet: Ratchet | None = None
    ratchet_steps: NDArray[np.bool_] | None = None
    """By step: whether a peak there counts towards later months' floors. None where all do."""
    minimum_per_day: float = 0.0
    minimum_per_month: float = 0.0
    minimum_per_year: float = 0.0
    has_demand_tiers: bool = False

    @cached_property
    def features(self) -> tuple[str, ...]:
        """The non-linear terms that it has, in words."""
        present = {
            "tiers": self.has_demand_tiers or any(p.buy_tiers or p.sell_tiers for p in self.periods),
            "a minimum": self.minimum_per_day or self.minimum_per_month or self.minimum_per_year,
            "a ratchet": self.ratchet,
            "net metering": self.net_metering,
        }
        return tuple(name for name, given in present.items() if given)

    @property
    def is_linear(self) -> bool:
        return not self.features

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {period.name: number for number, period in enumerate(self.periods)}

    def period(self, name: str) -> EnergyPeriod:
        """The period of this name. One that an event has removed counts as the first."""
        return self.periods[self._numbers.get(name, 0)]

    def next_period(self, name: str, priced_before: int, priced_month: int) -> str | None:
        """The period that takes a credit into a new month. None where it lapses."""
        if self.rollover is None or priced_before == priced_month:
            return name
        number = self.rollover[priced_month][self._numbers.get(name, 0)]
        return self.periods[number].name if number >= 0 else None

    @property
    def has_tiers_per_kw(self) -> bool:
        tiers = (tier for period in self.periods for tier in period.buy_tiers + period.sell_tiers)
        return any(limit.per_kw for tier in tiers for limit in tier.limits)
