"""The [tariff] section: what the utility charges and pays."""

from typing import Literal

from ces_sim.scenario.base import NonNegative, Number, Section


class Period(Section):
    """Hours with prices of their own."""

    hours: str
    """The hours, as "08:00-23:00"."""
    buy: Number
    """Price per kWh imported in these hours."""


class Tariff(Section):
    """What the utility charges and pays."""

    buy: Number
    """Price per kWh imported."""
    sell: Number = 0.0
    """Price per kWh exported."""
    periods: tuple[Period, ...] = ()
    """Hours with prices of their own."""
    demand_charge: NonNegative = 0.0
    """Price per kW of each building's peak in each demand period."""
    demand_period: Literal["day", "month"] = "day"
    """How often the peak is charged."""
    demand_on_export: bool = False
    """Whether export counts towards the peak."""
    curtailment: bool = True
    """Whether a building may throw generation away."""
