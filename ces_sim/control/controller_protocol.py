"""The public seam for a controller of one's own."""

import datetime as dt
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from ces_sim.scenario.storage import Storage
from ces_sim.timeseries.series import Floats


@dataclass(frozen=True, eq=False)
class Readings:
    """All that is known at one step. Arrays are by member, and then by step where they have two axes."""

    time: dt.datetime
    """The step's start on the local clock."""
    step_hours: float
    names: tuple[str, ...]
    load_kw: Floats
    generation_kw: Floats
    past_load_kw: Floats
    """Up to four weeks, ending with the step before this one. It may have no steps."""
    past_generation_kw: Floats
    buy: Floats
    """Per kWh, with any carbon price: from this step to midnight, and from 13:00 for tomorrow too."""
    sell: Floats
    paid_peak_kw: Floats
    """Importing more than this now raises a demand charge. Infinite where none applies."""
    energy_kwh: float
    """The battery's usable capacity."""
    power_kw: float
    storage: Storage
    """The scenario's section, with the efficiencies."""


@dataclass(frozen=True, eq=False)
class Setpoints:
    """kW at the meter, at least 0: a number for each member, or one for all. A member's two are netted."""

    charge_kw: ArrayLike = 0.0
    discharge_kw: ArrayLike = 0.0


class Controller(Protocol):
    """Runs one battery. A new one is made, with no arguments, for each battery and settlement period.

    It must answer the same readings in the same way. What it asks for is cut back to what the battery, the
    accounts and the grid limits allow.
    """

    def act(self, now: Readings, accounts_kwh: Floats) -> Setpoints:
        """Each member's charge and discharge for this step. Later readings are not to be had."""
