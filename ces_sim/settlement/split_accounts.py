"""Divide the stored energy when a community splits.

No kWh is made or lost, and what changes hands is paid.
"""

import numpy as np
from numpy.typing import NDArray

from ces_sim.control.batteries import Batteries, fraction_within
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats


def accounts_after_split(accounts: Floats, room_kwh: Floats, leaving: NDArray[np.bool_]) -> Floats:
    """The new accounts: none is overdrawn, and what one side's battery cannot hold goes to the other.

    Arrays are by member. `room_kwh` is the usable capacity that each owns after the split.
    """
    parted = Batteries(room_kwh).pro_rata(accounts.sum(keepdims=True), accounts)
    for side in (leaving, ~leaving):
        held = parted[side].sum(keepdims=True)
        spare = room_kwh[~side].sum() - parted[~side].sum()
        moved = float(min(held[0] - room_kwh[side].sum(), spare))
        if moved > 0:
            parted[side] *= fraction_within(held - moved, held)
            parted[~side] += moved * room_kwh[~side] / room_kwh[~side].sum()
    return parted


def stored_kwh_price(day: Day) -> float:
    """The price of a stored kWh: what it delivers, midway between the day's mean buy and sell prices."""
    middle = float(day.import_price.mean() + day.sell.mean()) / 2
    return middle * day.scenario.storage.discharge_efficiency
