"""The prices of sharing, and of a battery's own meter, step by step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ces_sim.scenario.sharing import Regime
from ces_sim.timeseries.series import DemandCharge, Floats

SERIES = ("fee", "battery_fee", "reward", "battery_buy", "battery_sell")


@dataclass(frozen=True, eq=False)
class SharingPrices:
    """Per kWh, by step. A fee is 0 under a regime that has none, and so is a price that no meter pays."""

    regime: Regime
    own_meter: bool
    """Whether the battery has a meter of its own."""
    fee: Floats
    battery_fee: Floats
    reward: Floats
    battery_buy: Floats
    battery_sell: Floats
    battery_demand: tuple[DemandCharge, ...]
    """The demand charges of the battery's meter, each with a single rate."""
    readings: Floats | None = None
    """A real battery's log, to be replayed: a row of net import in kW, and a row of stored kWh."""

    def at(self, steps: Any, means: Callable[[Floats], Floats] | None = None) -> "SharingPrices":
        """The prices at the steps that `steps` indexes. For coarser steps, `means` averages them instead."""
        series = {name: getattr(self, name) for name in SERIES}
        demand = [replace(charge, active=charge.active[steps]) for charge in self.battery_demand]
        return replace(
            self,
            battery_demand=tuple(charge for charge in demand if charge.active.any()),
            readings=None if self.readings is None else self.readings[:, steps],
            **{name: means(values) if means else values[steps] for name, values in series.items()},  # type: ignore[arg-type]
        )

    def escalated(self, factor: float, month_part: float) -> "SharingPrices":
        """Scale the fees and the battery's tariff by `factor`. The reward is not escalated."""
        factors = {"day": factor, "month": factor * month_part}
        return replace(
            self,
            battery_demand=tuple(replace(c, rate=c.rate * factors[c.period]) for c in self.battery_demand),
            **{name: np.multiply(getattr(self, name), factor) for name in SERIES if name != "reward"},
        )
