"""Estimate a member with no meter file: another's load, shifted by whole weeks and scaled to yearly kWh."""

import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.estimates.day_grid import DayGrid
from ces_sim.meters.reading.notes import Notes, quoted
from ces_sim.meters.reading.words import name_key
from ces_sim.scenario.data import Estimate
from ces_sim.timeseries.calendar import ONE_DAY, whole_years, years_after
from ces_sim.timeseries.series import Floats, Ints, Meters

_SHIFT_STREAM = 7
_NEAR_WEEKS = 2
# A shift may wrap around only in data of at most one season or of a whole year. Both are in weeks.
_ONE_SEASON, _ALL_SEASONS = 9, 51


def with_members(meters: Meters, estimates: Mapping[str, Estimate], seed: int) -> Meters:
    """Give each estimated member its own load, in place of the copy that `read_meters` left."""
    by_key = {name_key(name): estimate for name, estimate in estimates.items()}
    rows = {row: key for row, name in enumerate(meters.names) if (key := name_key(name)) in by_key}
    if not rows:
        return meters
    grid, load, notes = DayGrid(meters.stamps, meters.step_minutes), meters.load.copy(), Notes()
    whole = np.flatnonzero([day.whole for day in meters.days])
    shifts = _shifts(by_key, seed, len(whole) // 7)
    alike = Counter((name_key(by_key[key].like), shifts[key]) for key in rows.values())
    for row, key in rows.items():
        name, estimate, weeks = meters.names[row], by_key[key], shifts[key]
        if weeks:
            days = whole[_shifted_days(grid.row - whole[0], 7 * weeks, len(whole))]
            load[row] = grid.of(load[row])[days, grid.column]
            shift, direction = (
                f"{abs(weeks)} week{'s' * (abs(weeks) > 1)}",
                "later" if weeks > 0 else "earlier",
            )
            notes.assume(
                "estimates.shifted", at=name, like=estimate.like, shift=shift, direction=direction, seed=seed
            )
        if not weeks or alike[name_key(estimate.like), weeks] > 1:
            notes.warn("estimates.peaks_coincide", at=name, like=estimate.like)
        load[row] = _scaled(load[row], meters, name, estimate)
    return replace(
        meters,
        load=load,
        assumptions=meters.assumptions + notes.assumptions,
        warnings=meters.warnings + notes.warnings,
    )


def _shifts(estimates: Mapping[str, Estimate], seed: int, weeks: int) -> dict[str, int]:
    """Each estimate's shift in weeks: seeded, small, and distinct among copies of one load if possible."""
    shifts, taken = dict.fromkeys(estimates, 0), Counter[tuple[str, int]]()
    cycle = min(weeks, 52)
    choices = [sign * size for size in range(1, cycle // 2 + 1) for sign in (1, -1)]
    for key in sorted(estimates) if choices else ():
        like = name_key(estimates[key].like)
        draws = np.random.default_rng([seed, _SHIFT_STREAM, zlib.crc32(key.encode())]).random(len(choices))
        # A shift of minus half a cycle equals one of plus half, so it is skipped.
        *_, shifts[key] = min(
            (taken[like, shift % cycle], max(abs(shift), _NEAR_WEEKS), chance, shift)
            for shift, chance in zip(choices, draws, strict=True)
            if 2 * shift != -cycle
        )
        taken[like, shifts[key] % cycle] += 1
    return shifts


def _shifted_days(days: Ints, shift: int, count: int) -> Ints:
    """For each day, which of the `count` whole days to copy. It has the same weekday."""
    moved, cycle = days + shift, 7 * min(count // 7, 52)
    if _ONE_SEASON < count // 7 < _ALL_SEASONS:
        # Wrapping around would put winter in summer, so shift the other way at the ends.
        moved = np.where((moved < 0) | (moved >= count), days - shift, moved)
    return np.where(moved < 0, moved + cycle, np.where(moved >= count, moved - cycle, moved))


def _scaled(shape: Floats, meters: Meters, name: str, estimate: Estimate) -> Floats:
    """Scale each whole year to `estimate.kwh`. Days after the last whole year take its factor.

    Data of less than a year gets its share by days. Partial days at the ends are scaled apart, since a run
    leaves them out.
    """
    hours, load = meters.step_minutes / 60, shape.copy()
    whole = [day for day in meters.days if day.whole] or list(meters.days)
    first, start, stop = whole[0].date, whole[0].steps.start, whole[-1].steps.stop
    year = 365 + any((day.date.month, day.date.day) == (2, 29) for day in whole[:366])
    years = whole_years(first, whole[-1].date + ONE_DAY)
    opens = [(years_after(first, number) - first).days for number in range(years + 1)]
    edges = [whole[day].steps.start if day < len(whole) else stop for day in opens] + [stop] * (not years)
    part = 1 if years else len(whole) / year if whole[0].whole else hours * len(shape) / 24 / year
    for begin, end in pairwise(edges):
        if not shape[begin:end].any():
            raise InputError(
                f"data.estimates.{name}.like: {quoted(estimate.like)} has no load to give the shape, from "
                f"{meters.stamps[begin]:%Y-%m-%d} to {meters.stamps[end - 1]:%Y-%m-%d}. Name another."
            )
        load[begin:] = shape[begin:] * (estimate.kwh * part / (hours * shape[begin:end].sum()))
    if len(partial := np.r_[:start, stop : len(shape)]):
        own = shape[partial] if shape[partial].any() else np.ones(len(partial))
        load[partial] = own / own.mean() * estimate.kwh / (24 * year)
    return load
