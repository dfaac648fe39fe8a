"""A seasonal index from the other meters: how high loads or generation were on each day."""

from collections.abc import Mapping

import numpy as np

from ces_sim.meters.estimates.day_grid import DayGrid
from ces_sim.timeseries.series import Floats

_FIT_ITERATIONS = 10
# A day's load below this part of the building's mean is an empty house or a dead meter, and not a season.
_VACANT = 0.05
_SMOOTHING_DAYS = 15


class SeasonalIndex:
    """One flow in all the buildings that meter it, as a multiple of each one's usual level."""

    def __init__(self, kw: Mapping[str, Floats], grid: DayGrid, *, is_load: bool) -> None:
        self._kw, self._is_load = kw, is_load
        daily = np.array([grid.of(values).mean(axis=1) for values in kw.values()])
        known = ~np.isnan(daily)
        daily = np.where(known, daily, 0.0)
        level = _safe_ratio(daily.sum(axis=1), known.sum(axis=1))
        known &= (level > 0)[:, None] & (daily >= _VACANT * is_load * level[:, None])
        daily *= known
        # Fit level × season, since the mean of a file that covers only winter is not its usual level.
        for _ in range(_FIT_ITERATIONS):
            relative = np.nan_to_num(_safe_ratio(daily, level[:, None]))
            season = np.nan_to_num(_safe_ratio(relative.sum(axis=0), known.sum(axis=0)))
            level = _safe_ratio(daily.sum(axis=1), known @ season)
        self._level = {name: own for name, own in zip(kw, level, strict=True) if own > 0}
        self._days = dict(zip(kw, zip(relative, known, strict=True), strict=True))
        self._day_sums = relative.sum(axis=0), known.sum(axis=0)
        self._step_sums = sum((self._steps(name) for name in self._level), np.zeros((2, len(grid.row))))

    def by_day(self, without: str) -> Floats:
        """The daily index of all buildings but `without`, smoothed for loads. NaN where none was read."""
        own, known = self._days.get(without, (0.0, 0))
        total, count = np.maximum(self._day_sums[0] - own, 0), self._day_sums[1] - known
        if self._is_load:
            window, half = np.ones(_SMOOTHING_DAYS), _SMOOTHING_DAYS // 2
            total, count = (np.convolve(each, window)[half:-half] for each in (total, count))
        return _safe_ratio(total, count)

    def by_step(self, without: str) -> Floats:
        """The unsmoothed index by step, of all buildings but `without`."""
        total, count = self._step_sums - (self._steps(without) if without in self._level else 0)
        return _safe_ratio(np.maximum(total, 0), count)

    def _steps(self, name: str) -> Floats:
        return np.array([np.nan_to_num(self._kw[name]) / self._level[name], ~np.isnan(self._kw[name])])


def _safe_ratio(dividend: Floats, divisor: Floats) -> Floats:
    """`above / below`, or NaN where `divisor` is not positive."""
    return np.asarray(dividend / np.where(divisor > 0, divisor, np.nan))
