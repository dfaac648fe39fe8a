"""Divide the stored energy between the two sides when a community splits, conserving the total."""

import numpy as np
from numpy.typing import NDArray

from ces_sim.control.batteries import Batteries, fraction_within
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats


def accounts_after_split(accounts: Floats, room_kwh: Floats, leaving: NDArray[np.bool_]) -> Floats:
    """The new accounts: none is overdrawn, and what one side's battery cannot hold goes to the other.

    Arrays are by member. `room_kwh` is the usable capacity that each owns after the split.
    """
    divided = Batteries(room_kwh).pro_rata(accounts.sum(keepdims=True), accounts)
    for side in (leaving, ~leaving):
        held = divided[side].sum(keepdims=True)
        spare = room_kwh[~side].sum() - divided[~side].sum()
        moved = float(min(held[0] - room_kwh[side].sum(), spare))
        if moved > 0:
            divided[side] *= fraction_within(held - moved, held)
            divided[~side] += moved * room_kwh[~side] / room_kwh[~side].sum()
    return divided


def stored_kwh_price(day: Day) -> float:
    """The price of a stored kWh: what it delivers, midway between the day's mean buy and sell prices."""
    middle = float(day.import_price.mean() + day.sell.mean()) / 2
    return middle * day.scenario.storage.discharge_efficiency
