"""Arrange steps by date and clock time, so that days can be swapped across a change of the clocks."""

import numpy as np
import pandas as pd

from ces_sim.timeseries.series import Floats, Ints


class DayGrid:
    """A row for each date from the first, and a column for each step of a 24-hour day."""

    def __init__(self, stamps: pd.DatetimeIndex, step_minutes: int) -> None:
        minutes = stamps.tz_localize(None).to_numpy().astype("datetime64[m]").astype(np.int64)
        self.dates: Ints = np.arange(minutes[0] // 1440, minutes[-1] // 1440 + 1)
        """Days since 1970."""
        self.row: Ints = minutes // 1440 - self.dates[0]
        self.column: Ints = minutes % 1440 // step_minutes
        self._width = 1440 // step_minutes

    def of(self, values: Floats) -> Floats:
        """The values as a grid. A repeated hour is averaged, a skipped one interpolated, and the rest NaN."""
        cells, size = self.row * self._width + self.column, len(self.dates) * self._width
        counts = np.bincount(cells, minlength=size)
        occupied = np.flatnonzero(counts)
        means = np.bincount(cells, values, size)[occupied] / counts[occupied]
        table = np.interp(np.arange(size), occupied, means, left=np.nan, right=np.nan)
        table[occupied] = means
        return table.reshape(-1, self._width)
