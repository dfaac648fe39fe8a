"""Resample readings that have no gap."""

from dataclasses import dataclass

import numpy as np

from ces_sim.timeseries.series import Floats, Ints


@dataclass(frozen=True, eq=False)
class Profile:
    """Mean values over equal intervals of `step` seconds, from the instant `first`."""

    first: int
    step: int
    values: Floats

    @property
    def end(self) -> int:
        return self.first + self.step * len(self.values)

    def means(self, starts: Ints, step: int) -> Floats:
        """The mean over other intervals that lie within these, so that energy is conserved."""
        index, into = np.divmod(starts - self.first, self.step)
        if (into + step <= self.step).all():
            return self.values[index]
        if not into.any() and step % self.step == 0:
            return np.asarray(self.values[index[:, None] + np.arange(step // self.step)].mean(axis=1))
        edges = self.step * np.arange(len(self.values) + 1)
        total = np.concatenate([[0], np.cumsum(self.values)])
        before, after = (np.interp(starts - self.first + lag, edges, total) for lag in (0, step))
        return np.asarray((after - before) * self.step / step)
