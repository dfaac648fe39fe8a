"""The days to plan on under monthly demand charges: those that set the peaks, and typical ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from math import ceil

import numpy as np

from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import DemandCharge, Floats
from ces_sim.timeseries.typical_days import typical_spells

# Trial batteries, in hours of a meter's mean power. The day that sets a month's peak depends on the size.
_TRIAL_BATTERY_HOURS = np.array([0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0])
# Per planning day requested: the number of typical days, and the months per peak-setting day.
_TYPICAL_DAYS, _MONTHS_PER_PEAK_DAY = 3, 3


@dataclass(frozen=True)
class MonthSample:
    """A weighted sample of one month's days, which share the monthly peak variables."""

    days: list[Day]
    weights: list[float]
    """The fraction of all the data's days that each stands for."""
    spells: list[int]
    """The lengths of the runs of days over which a battery keeps its charge."""


def month_samples(days: Sequence[Day], count: int) -> list[MonthSample]:
    """For each month: the days that set its peaks, with weight 1, and typical days for the rest.

    Where energy is carried over midnight, the peak days form one spell and the typical days come in spells,
    since a battery that is sized on single days comes out a fifth too small.
    """
    days = [day.in_hindsight() for day in days]
    months = [list(month) for _, month in groupby(days, lambda day: day.month)]
    peaks = {days[i].date for i in peak_days(days, count * max(len(months), 3) // _MONTHS_PER_PEAK_DAY)}
    carries = days[0].scenario.day_boundary == "carry"
    length = _TYPICAL_DAYS if carries else 1
    wanted = ceil(count * _TYPICAL_DAYS / length / min(len(months), 12))
    samples = []
    for month in months:
        unweighted = [day for day in month if day.date in peaks]
        others = [day for day in month if day.date not in peaks]
        spells = [others[first : first + length] for first in range(0, len(others) - length + 1, length)]
        weighted = []
        if len(spells) > wanted:
            typical, parts = typical_spells(spells, wanted)
            weighted = list(zip(typical, (parts * len(others) / length).tolist(), strict=True))
        else:
            unweighted = month
        weighted += [(unweighted, 1.0)] if carries and unweighted else [([day], 1.0) for day in unweighted]
        weighted.sort(key=lambda pair: pair[0][0].date)
        samples.append(
            MonthSample(
                [day for spell, _ in weighted for day in spell],
                [weight / len(days) for spell, weight in weighted for _ in spell],
                [len(spell) for spell, _ in weighted],
            )
        )
    return samples


def peak_days(days: Sequence[Day], count: int) -> list[int]:
    """The indices of up to `count` peak-setting days, but at least one per month and monthly charge.

    A plan that lacks the day of a month's peak understates its demand charges. Days are added greedily, each
    time the one that corrects most of that error.
    """
    typical_kw = np.mean([np.abs(day.load - day.generation).mean(axis=1) for day in days], axis=0)
    windows: dict[tuple[str, str], dict[int, Floats]] = {}
    for index, day in enumerate(days):
        for charge in day.demand:
            if charge.period == "month" and charge.active.any():
                windows.setdefault((day.month, charge.name), {})[index] = _shaved_charges(
                    day, charge, typical_kw
                )
    tables = [(np.array(list(window)), np.array(list(window.values()))) for window in windows.values()]
    chosen = np.zeros(len(days), bool)
    while True:
        gains, needed = np.zeros(len(days)), np.zeros(len(days), bool)
        for indices, charges in tables:
            known = charges[chosen[indices]].max(axis=0, initial=0.0)
            gains[indices] += np.maximum(charges - known, 0).sum(axis=1)
            needed[indices] |= not chosen[indices].any()
        if not needed.any() and (chosen.sum() >= count or not gains.any()):
            return np.flatnonzero(chosen).tolist()
        gains[needed.any() & ~needed] = -1.0
        # Rounding must not choose between equal days.
        chosen[np.argmax(gains >= gains.max() * (1 - 1e-9))] = True


def _shaved_charges(day: Day, charge: DemandCharge, typical_kw: Floats) -> Floats:
    """The day's demand charge for each meter and for their sum, after each trial battery shaves it."""
    net = (day.load - day.generation)[:, charge.active]
    drawn = np.abs(net) if day.scenario.tariff.demand_on_export else np.maximum(net, 0)
    drawn = np.vstack([drawn, drawn.sum(axis=0)])
    energy = np.outer(_TRIAL_BATTERY_HOURS, np.append(typical_kw, typical_kw.sum())) / day.step_hours
    # The lowest level to which the battery's energy can shave the peak.
    highest = np.cumsum(-np.sort(-drawn, axis=1), axis=1)
    levels = ((highest - energy[:, :, None]) / np.arange(1, drawn.shape[1] + 1)).max(axis=2)
    return np.ravel(np.maximum(levels, 0) * np.append(charge.rate, charge.rate.mean()))
