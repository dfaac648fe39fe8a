"""The public interface for a user's own controller."""

import datetime as dt
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from ces_sim.scenario.storage import Storage
from ces_sim.timeseries.series import Floats


@dataclass(frozen=True, eq=False)
class Readings:
    """What a `Controller` knows at one step. Arrays have a row for each member, in the order of `names`."""

    time: dt.datetime
    """The step's start on the local clock."""
    step_hours: float
    """The length of a step, in hours."""
    names: tuple[str, ...]
    """The members who use this battery."""
    load_kw: Floats
    """Each member's load in this step, in kW."""
    generation_kw: Floats
    """Each member's generation in this step, in kW."""
    past_load_kw: Floats
    """Loads by member and step, in kW: up to four weeks before today, and today up to the last step.

    It may have no columns.
    """
    past_generation_kw: Floats
    """Generation in kW, for the same steps as `past_load_kw`."""
    buy: Floats
    """Import prices per kWh, with any carbon price, by member and step.

    They run from this step to midnight, and from 13:00 on they cover tomorrow too.
    """
    sell: Floats
    """Export prices per kWh, for the same steps as `buy`."""
    paid_peak_kw: Floats
    """The import, in kW, above which a member's demand charge rises now. Infinite where none applies."""
    energy_kwh: float
    """The battery's usable capacity, in kWh."""
    power_kw: float
    """The battery's limit on total charge, and on total discharge, in kW."""
    storage: Storage
    """The scenario's `[storage]` section, which has `charge_efficiency` and `discharge_efficiency`."""


@dataclass(frozen=True, eq=False)
class Setpoints:
    """What a `Controller` asks of the battery for one step.

    Each field is a number for each member, or one number that applies to every member. Numbers must be finite
    and at least 0. A member's charge and discharge are netted.
    """

    charge_kw: ArrayLike = 0.0
    """The power to store, in kW at the meter."""
    discharge_kw: ArrayLike = 0.0
    """The power to draw, in kW at the meter."""


class Controller(Protocol):
    """A class of your own that runs one battery, step by step.

    Define it in a plugin, and name it in `operation.controller`. It needs only the method `act`. An instance
    is made, with no arguments, for each battery and settlement period. It must give the same setpoints for
    the same readings, since days are simulated again on a resume and in audits.
    """

    def act(self, now: Readings, accounts_kwh: Floats) -> Setpoints:
        """Return the setpoints for the step that `now` describes.

        `accounts_kwh` is what each member has stored at the step's start. It may be negative under
        `storage.energy_sharing`. Setpoints are cut back to what the battery, the accounts and the grid limits
        allow. An exception, or an answer that is not valid `Setpoints`, stops the run.
        """
