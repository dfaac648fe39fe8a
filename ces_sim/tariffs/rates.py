"""One building's prices while they are being laid."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ces_sim.tariffs.clock import Mask
from ces_sim.timeseries.series import Floats
from ces_sim.timeseries.tariff_structure import PeakTerms, TariffStructure


class Peak(NamedTuple):
    """A price per kW on the highest power among the active steps."""

    name: str
    period: Literal["day", "month"]
    rate: float
    active: Mask
    terms: PeakTerms = PeakTerms()
    all_hours: bool = False
    """Whether it is the peak of the whole month, on which a ratchet acts before any other."""


@dataclass
class Rates:
    """Prices per kWh by slice of the clock, and the other charges."""

    buy: Floats
    sell: Floats
    peaks: list[Peak] = field(default_factory=list)
    fixed_per_day: float = 0.0
    fixed_per_month: float = 0.0
    structure: TariffStructure = field(default_factory=TariffStructure)
    metering: Literal["step", "net-step", "gross"] = "step"
    """As in `Prices`."""
