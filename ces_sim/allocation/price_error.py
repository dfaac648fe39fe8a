"""Estimate the error of a linear game, where negative or inverted prices make it approximate."""

from collections.abc import Sequence

import numpy as np

from ces_sim.optimisation.formulation.block import hindsight_block
from ces_sim.optimisation.formulation.capital import CapitalCost
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

# An error below this fraction of the battery's capital is slight.
_SLIGHT_FRACTION = 0.1


class PriceError:
    """Estimates that error per mean day. `sizes` has a row of kWh and kW for each battery."""

    def __init__(self, days: Sequence[Day], price: CapitalCost) -> None:
        self._price = price
        unbounded = any(
            day.has_marginal_prices or (day.sharing and hindsight_block([day]).caps_sharing) for day in days
        )
        self._per_kw = np.inf if unbounded else sum(map(_error_per_kw, days)) / len(days)

    def of(self, sizes: Floats) -> Floats:
        """By battery: about the most by which the game can be wrong. Infinite where that is not known."""
        return np.where(sizes[:, 1] > 0, self._per_kw, 0.0) * sizes[:, 1]

    def is_slight(self, sizes: Floats) -> bool:
        """Whether the error is too small to justify sizing again on real bills."""
        capital = sizes @ self._price.per_unit
        return self._per_kw < np.inf and bool((self.of(sizes) <= _SLIGHT_FRACTION * capital).all())


def _error_per_kw(day: Day) -> float:
    """The day's error per kW, from reversing a meter where sell exceeds buy, or from negative prices."""
    storage = day.scenario.storage
    loss = 1 - storage.charge_efficiency * storage.discharge_efficiency
    reversed_meter = np.maximum(day.sell - day.import_price, 0)
    burnt = loss * np.maximum(-np.minimum(day.import_price, day.sell), 0)
    return day.step_hours * float((reversed_meter + burnt).max(axis=0).sum())
