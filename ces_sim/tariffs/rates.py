"""The prices and charges of one tariff, before they are combined with the other buildings'."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ces_sim.timeseries.series import Floats, Mask
from ces_sim.timeseries.tariff_structure import PeakTerms, TariffStructure


class PeakCharge(NamedTuple):
    """A price per kW on the highest power among the active steps."""

    name: str
    period: Literal["day", "month"]
    rate: float
    active: Mask
    terms: PeakTerms = PeakTerms()
    all_hours: bool = False
    """Whether it applies at all hours. A ratchet acts on such charges, if there are any."""


@dataclass
class Rates:
    """Prices per kWh by slice of the `TariffClock`, and the other charges."""

    buy: Floats
    sell: Floats
    peaks: list[PeakCharge] = field(default_factory=list)
    fixed_per_day: float = 0.0
    fixed_per_month: float = 0.0
    structure: TariffStructure = field(default_factory=TariffStructure)
    metering: Literal["step", "net-step", "gross"] = "step"
    """As in `Prices`."""
