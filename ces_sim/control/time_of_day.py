"""Index a day's steps by the time of day, and average them into the longer steps of a plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats


def minutes_of(day: Day) -> NDArray[np.int64]:
    """Each step's start on the local clock, in minutes after midnight."""
    return (day.times - np.datetime64(day.date)).astype("timedelta64[m]").astype(np.int64)


def steps_at(day: Day, minutes: NDArray[np.int64]) -> NDArray[np.intp]:
    """The day's step at each time of day: the first of a repeated time, and the next for a skipped one."""
    return np.minimum(np.searchsorted(np.maximum.accumulate(minutes_of(day)), minutes), day.steps - 1)


def plan_stride(days: Sequence[Day]) -> int:
    """The meter steps in a plan step: up to an hour's, with no day or demand window starting inside one."""
    edges = [day.steps for day in days] + [round(24 / days[0].step_hours)]
    for charge in (charge for day in days for charge in day.all_demand):
        edges += (np.flatnonzero(np.diff(charge.active)) + 1).tolist()
    common, most = int(np.gcd.reduce(edges)), max(1, int(1.001 / days[0].step_hours))
    return max(stride for stride in range(1, most + 1) if common % stride == 0)


def block_means(values: Floats, stride: int) -> Floats:
    """The mean of each `stride` consecutive steps, along the last axis."""
    return values if stride == 1 else np.asarray(values.reshape(*values.shape[:-1], -1, stride).mean(axis=-1))


def coarsened(day: Day, stride: int) -> Day:
    """The day with each `stride` steps averaged into one."""
    series = ("load", "generation", "buy", "sell", "carbon_intensity")
    return replace(
        day,
        times=day.times[::stride],
        step_hours=day.step_hours * stride,
        demand=tuple(replace(charge, active=charge.active[::stride]) for charge in day.demand),
        sharing=day.sharing
        and day.sharing.at(slice(None, None, stride), lambda prices: block_means(prices, stride)),
        **{name: block_means(getattr(day, name), stride) for name in series},  # type: ignore[arg-type]
    )
