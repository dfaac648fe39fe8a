"""The tables of [tariff] that make a price depend on the amount: tiers and a ratchet."""

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from ces_sim.scenario.base import Count, NonNegative, Number, Positive, PositiveFraction, Section
from ces_sim.scenario.tariff_times import Days, Hours

MAX_RATCHET_MONTHS = 36


class EnergyTier(Section):
    """The price of the kWh that a building imports in a month beyond a limit, up to the next tier's."""

    above: Positive
    """The limit, in `unit`."""
    unit: Literal["kWh", "kWh daily", "kWh/kW", "kWh/kW daily"] = "kWh"
    """kWh in the month, or for each of its days, for each kW of its peak, or both."""
    buy: Number | None = None
    """Price per kWh, in place of the buy price."""
    add: Number | None = None
    """In place of `buy`: added to the buy price. It may be negative."""

    @model_validator(mode="after")
    def _priced_once(self) -> Self:
        if (self.buy is None) == (self.add is None):
            raise ValueError("give the tier either buy or add")
        return self


class DemandTier(Section):
    """The price of the kW of a monthly peak beyond a limit, up to the next tier's."""

    above: Positive
    """The limit in kW."""
    demand_charge: NonNegative
    """Price per kW, in place of the demand charge."""


class DemandRatchet(Section):
    """A month's peak is billed as at least a fraction of the highest peak of the months before."""

    fraction: PositiveFraction
    """That fraction: 0.8 is 80%."""
    months: Annotated[Count, Field(le=MAX_RATCHET_MONTHS)] = 11
    """How many months it looks back."""
    counted: Annotated[tuple[Annotated[Count, Field(le=12)], ...], Field(min_length=1)] | None = None
    """The months whose peaks count, as [6, 7, 8]. All by default."""
    hours: Hours | None = None
    """The hours whose peaks count, as "11:00-21:00". By default, those of the charge that it holds up."""
    days: Days | None = None
    """The days whose peaks count, as "weekdays". Every day, where only `hours` is given."""


_Tier = TypeVar("_Tier", EnergyTier, DemandTier)


def _rising(tiers: tuple[_Tier, ...]) -> tuple[_Tier, ...]:
    for lower, upper in pairwise(tiers):
        if getattr(lower, "unit", None) == getattr(upper, "unit", None) and upper.above <= lower.above:
            raise ValueError(f"the limits must rise, but {upper.above:g} follows {lower.above:g}")
    return tiers


EnergyTiers = Annotated[tuple[EnergyTier, ...], AfterValidator(_rising)]
DemandTiers = Annotated[tuple[DemandTier, ...], AfterValidator(_rising)]
