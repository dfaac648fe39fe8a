"""What the overlap, the power that a meter imports and exports within one step, adds to demand charges.

It is computed with no battery, and is then a fixed cost.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from ces_sim.tariffs.billing.charges import flows_without_battery, metered_kw, rows_with_terms
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats


def with_overlap_peaks(days: Iterable[Day]) -> Iterator[Day]:
    """Yield consecutive days with `overlap.demand` set to what the overlap adds to demand charges."""
    for _, in_month in groupby(days, key=lambda day: day.month):
        so_far: dict[str, tuple[Floats, Floats, Floats]] = {}
        for day in in_month:
            if day.overlap is None:
                yield day
                continue
            metered = metered_kw(day, *flows_without_battery(day))
            cost = nothing = np.zeros(len(day.names))
            for charge in day.demand:
                net, gross, charged = so_far.get(charge.name, (nothing,) * 3)
                net = np.maximum(net, metered[:, charge.active].max(axis=1))
                gross = np.maximum(gross, (metered + day.overlap.kw)[:, charge.active].max(axis=1))
                added = np.where(rows_with_terms(charge), 0.0, gross - net)
                cost = cost + charge.rate * (added - charged)
                if charge.period == "month":
                    so_far[charge.name] = net, gross, added
            yield _with_demand(day, cost)


def with_even_overlap_peaks(days: Sequence[Day]) -> Sequence[Day]:
    """As `with_overlap_peaks`, spread evenly over each month, so that any day may stand for others."""
    if days[0].overlap is None:
        return days
    evened = []
    for _, group in groupby(with_overlap_peaks(days), key=lambda day: day.month):
        in_month = list(group)
        cost = np.mean([day.overlap.demand for day in in_month if day.overlap], axis=0)
        evened += [_with_demand(day, cost) for day in in_month]
    return evened


class OverlapPeaks:
    """`with_overlap_peaks` for the days of a run, which are asked for in any order."""

    def __init__(self, dates: Sequence[date]) -> None:
        self._dates = dates
        self._costs: dict[int, Floats] = {}

    def day(self, number: int, plain: Callable[[int], Day]) -> Day:
        """Day `number` with `overlap.demand` set. `plain` returns any day of the run without it."""
        day = plain(number)
        if day.overlap is None or not day.demand:
            return day
        if number not in self._costs:
            first = day.date.replace(day=1)
            following = (first + timedelta(days=31)).replace(day=1)
            month = range(bisect_left(self._dates, first), bisect_left(self._dates, following))
            walked = zip(month, with_overlap_peaks(map(plain, month)), strict=True)
            self._costs |= {n: each.overlap.demand for n, each in walked if each.overlap}
        return _with_demand(day, self._costs[number])


def _with_demand(day: Day, cost: Floats) -> Day:
    return replace(day, overlap=day.overlap and replace(day.overlap, demand=cost))
