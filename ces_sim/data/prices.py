"""Lay a tariff on the meters' time axis."""

import numpy as np

from ces_sim.data.series import DemandCharge, Meters, Prices
from ces_sim.scenario.tariff import Tariff


def lay_tariff(tariff: Tariff, meters: Meters) -> Prices:
    """Each building's prices at each step of the meters."""
    count, steps = meters.load.shape
    minute = (meters.stamps.hour * 60 + meters.stamps.minute).to_numpy()
    by_minute = np.full(1440, tariff.buy)
    for period in tariff.periods:
        start, stop = (int(t.split(":")[0]) * 60 + int(t.split(":")[1]) for t in period.hours.split("-"))
        by_minute[np.arange(start, stop if stop > start else stop + 1440) % 1440] = period.buy
    buy = by_minute.reshape(-1, meters.step_minutes).mean(axis=1)[minute // meters.step_minutes]
    rate = np.full(count, tariff.demand_charge)
    charge = DemandCharge("peak", tariff.demand_period, rate, np.ones(steps, dtype=bool))
    return Prices(
        buy=np.broadcast_to(buy, (count, steps)),
        sell=np.broadcast_to(tariff.sell, (count, steps)),
        demand=(charge,) if tariff.demand_charge else (),
        fixed_per_day=np.zeros(count),
        fixed_per_month=np.zeros(count),
    )
