"""Readings by the time of day, and on the coarser steps that plans are made in."""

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


def steps_per_plan_step(days: Sequence[Day]) -> int:
    """As many as fit in an hour, with no day and no demand charge starting or ending among them."""
    edges = [day.steps for day in days] + [round(24 / days[0].step_hours)]
    for charge in (charge for day in days for charge in day.all_demand):
        edges += (np.flatnonzero(np.diff(charge.active)) + 1).tolist()
    common, most = int(np.gcd.reduce(edges)), max(1, int(1.001 / days[0].step_hours))
    return max(count for count in range(1, most + 1) if common % count == 0)


def means_of(values: Floats, count: int) -> Floats:
    """Of each `count` steps."""
    return values if count == 1 else np.asarray(values.reshape(*values.shape[:-1], -1, count).mean(axis=-1))


def coarsened(day: Day, count: int) -> Day:
    """The day with each `count` steps as one."""
    series = ("load", "generation", "buy", "sell", "carbon_intensity")
    return replace(
        day,
        times=day.times[::count],
        step_hours=day.step_hours * count,
        demand=tuple(replace(charge, active=charge.active[::count]) for charge in day.demand),
        sharing=day.sharing
        and day.sharing.at(slice(None, None, count), lambda prices: means_of(prices, count)),
        **{name: means_of(getattr(day, name), count) for name in series},  # type: ignore[arg-type]
    )
