"""What the other meters show of each day: how high the loads were, and how strong the sun."""

from collections.abc import Mapping

import numpy as np

from ces_sim.meters.estimates.clock import ClockTable
from ces_sim.meters.reading.request import Floats

_FITS = 10
# A day's load below this part of the building's mean is an empty house or a dead meter, and not a season.
_IDLE = 0.05
_LOAD_DAYS = 15


class Seasons:
    """One kind of flow in all the buildings that meter it, each as a multiple of its usual level."""

    def __init__(self, kw: Mapping[str, Floats], clock: ClockTable, *, is_load: bool) -> None:
        self._kw, self._is_load = kw, is_load
        daily = np.array([clock.of(values).mean(axis=1) for values in kw.values()])
        known = ~np.isnan(daily)
        daily = np.where(known, daily, 0.0)
        level = _divided(daily.sum(axis=1), known.sum(axis=1))
        known &= (level > 0)[:, None] & (daily >= _IDLE * is_load * level[:, None])
        daily *= known
        # Fit level × season, since the mean of a file that covers only winter is not its usual level.
        for _ in range(_FITS):
            relative = np.nan_to_num(_divided(daily, level[:, None]))
            season = np.nan_to_num(_divided(relative.sum(axis=0), known.sum(axis=0)))
            level = _divided(daily.sum(axis=1), known @ season)
        self._level = {name: own for name, own in zip(kw, level, strict=True) if own > 0}
        self._days = dict(zip(kw, zip(relative, known, strict=True), strict=True))
        self._day_sums = relative.sum(axis=0), known.sum(axis=0)
        self._step_sums = sum((self._steps(name) for name in self._level), np.zeros((2, len(clock.row))))

    def by_day(self, without: str) -> Floats:
        """The others' level, or NaN where none was read. A load's is smoothed, as one day is much chance."""
        own, known = self._days.get(without, (0.0, 0))
        total, count = np.maximum(self._day_sums[0] - own, 0), self._day_sums[1] - known
        if self._is_load:
            window, half = np.ones(_LOAD_DAYS), _LOAD_DAYS // 2
            total, count = (np.convolve(each, window)[half:-half] for each in (total, count))
        return _divided(total, count)

    def by_step(self, without: str) -> Floats:
        total, count = self._step_sums - (self._steps(without) if without in self._level else 0)
        return _divided(np.maximum(total, 0), count)

    def _steps(self, name: str) -> Floats:
        return np.array([np.nan_to_num(self._kw[name]) / self._level[name], ~np.isnan(self._kw[name])])


def _divided(above: Floats, below: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.nan))
