"""Fill long gaps with the building's own similar days, scaled by the other buildings' seasonal index."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.axis.gaps import gap_summary
from ces_sim.meters.axis.profile import Profile
from ces_sim.meters.axis.time_axis import Axis
from ces_sim.meters.estimates.day_grid import DayGrid
from ces_sim.meters.estimates.seasonal_index import SeasonalIndex
from ces_sim.meters.reading import zones
from ces_sim.meters.reading.notes import Notes, duration
from ces_sim.meters.reading.power import Power
from ces_sim.meters.reading.request import DAY, HOUR, MINUTE
from ces_sim.meters.reading.tracks import Track
from ces_sim.timeseries.series import Floats, Ints, Mask

_SHORT_GAP = 2 * HOUR
_MIN_DAYS, _MIN_SHARE = 7, 0.05
_MAX_SCALING = 4.0
# The cost of a donor day: per day of season apart, per log ratio of the seasonal index, and per earlier use.
# The penalty for a different weekday outweighs those. It doubles between a weekend and a working day.
_PER_DAY, _PER_LEVEL, _PER_USE, _OTHER_WEEKDAY = 1 / 30, 3.0, 1.0, 1e3
_NEAREST_FLOW = {"load": "import", "import": "load", "generation": "export", "export": "generation"}


def estimate_gaps(
    powers: Sequence[Power], axis: Axis, notes: Notes
) -> tuple[dict[Power, Track], dict[str, Mask]]:
    """Each power over the whole axis with no gap, and by building the steps that were estimated."""
    grid = DayGrid(axis.stamps(), axis.step // MINUTE)
    loads = {power.building: power.track.trimmed() for power in powers if power.is_consumption}
    tracks = {p: _without_short_gaps(p, _as_metered(p, loads.get(p.building), axis), notes) for p in powers}
    kw = {power: _on_axis(track, axis) for power, track in tracks.items()}
    estimated: dict[str, Mask] = {}
    if not any(np.isnan(values).any() for values in kw.values()):
        return tracks, estimated
    seasons = {
        kind: SeasonalIndex(own, grid, is_load=kind in ("load", "import"))
        for kind in _NEAREST_FLOW
        if (own := {power.building: kw[power] for power in powers if power.kind == kind})
    }
    # Import and export must come from one day, or the meter would do both at noon.
    two_way, meters = {p.building for p in powers if p.kind == "export"}, dict[object, list[Power]]()
    for power in powers:
        meters.setdefault(power.building if power.building in two_way else power, []).append(power)
    for meter in meters.values():
        if (holes := np.isnan([kw[power] for power in meter]).any(axis=0)).any():
            name = meter[0].building
            estimated[name] = np.logical_or(estimated.get(name, False), holes)
            with notes.collecting():
                for power, estimate in _estimates({p: kw[p] for p in meter}, seasons, grid, notes).items():
                    tracks[power] = _filled(tracks[power], estimate, axis, notes)
    return tracks, estimated


def _as_metered(power: Power, load: Track | None, axis: Axis) -> Track:
    """The track cut to the axis. Zeros that the reader padded beyond the load's span become gaps again."""
    track = power.track.between(axis.first, axis.end)
    if load is None or power.request.role != "load":
        return track
    times = np.arange(track.first, track.end, track.step)
    unread = (track.values == 0) & ((times + track.step <= load.first) | (times >= load.end))
    return replace(track, values=np.where(unread, np.nan, track.values))


def _without_short_gaps(power: Power, track: Track, notes: Notes) -> Track:
    """Interpolate short gaps, and put 0 in the nights of an inverter that logs nothing then."""
    holes = np.isnan(track.values)
    if holes.all() or not holes.any():
        return track
    starts, lengths = track.runs(holes)
    values, steps = track.values.copy(), np.flatnonzero(holes)
    nights = (lengths < DAY) & ((starts + zones.offsets(track.zone, starts)) % DAY + lengths >= DAY)
    # An inverter may log nothing at night. The first night may be cut short by the start of the data.
    sleeps = power.kind in ("generation", "standby") and nights.sum() > (~holes).sum() * track.step / DAY
    nights = sleeps & (nights | ((lengths < DAY) & (starts == track.first)))
    if sleeps:
        values[steps[nights.repeat(lengths // track.step)]] = 0
        notes.assume("estimates.nights", at=track.column)
    if len(short := steps[((lengths <= _SHORT_GAP) & ~nights).repeat(lengths // track.step)]):
        values[short] = np.interp(short, np.flatnonzero(~holes), track.values[~holes])
        notes.assume("estimates.short_gaps", at=track.column, longest=duration(_SHORT_GAP))
    return replace(track, values=values)


def _on_axis(track: Track, axis: Axis) -> Floats:
    """Resample the track to the axis, with NaN in each step that a gap touches."""
    kw, missing = (
        Profile(track.first, track.step, values).means(axis.starts, axis.step)
        for values in (np.nan_to_num(track.values), np.isnan(track.values).astype(float))
    )
    return np.where(missing > 0, np.nan, kw)


def _filled(track: Track, estimate: Floats, axis: Axis, notes: Notes) -> Track:
    """The series with its gaps taken from `estimate`, which is by step of the axis."""
    starts, lengths = track.runs(holes := np.isnan(track.values))
    if not len(starts):
        return track
    notes.assume("estimates.long_gaps", at=track.column, **gap_summary(track, starts, lengths))
    times = (track.first + track.step * np.flatnonzero(holes)).clip(axis.first, axis.end - track.step)
    values = track.values.copy()
    values[holes] = Profile(axis.first, axis.step, estimate).means(times, track.step)
    return replace(track, values=values)


def _estimates(
    kw: Mapping[Power, Floats], seasons: Mapping[str, SeasonalIndex], grid: DayGrid, notes: Notes
) -> dict[Power, Floats]:
    """For the flows of one meter, kW in every step of the days that have a gap."""
    tables = {power: grid.of(values) for power, values in kw.items()}
    first, kinds = next(iter(kw)), {power.kind for power in kw}
    whole = np.flatnonzero(~np.isnan([*tables.values()]).any(axis=(0, 2)))
    days = len(grid.row) // tables[first].shape[1]
    if len(whole) < (least := max(min(_MIN_DAYS, days // 2), round(_MIN_SHARE * days), 1)):
        raise InputError(
            f"{first.track.column}: only {len(whole):,} of the {days:,} days are whole, and it takes "
            f"{least:,} to estimate the others. Check the dates, set data.start and data.end, or move "
            f"{first.building} from data.load to data.estimates."
        )
    # Scale export by the index of generation, so that it never exceeds generation.
    index_flow = {p: "generation" if p.kind == "export" and "generation" in kinds else p.kind for p in kw}
    levels = {power: _level(kind, first.building, seasons, grid) for power, kind in index_flow.items()}
    wanted = np.unique(grid.row[np.isnan([*kw.values()]).any(axis=0)])
    donors = _donor_days(
        wanted, whole, grid.dates, [*levels.values()], weekly=bool(kinds & {"load", "import"})
    )
    estimates = {}
    for power, table in tables.items():
        scale = _ratio(levels[power], levels[power][donors])
        estimates[power] = (table[donors] * np.nan_to_num(scale, nan=1)[:, None])[grid.row, grid.column]
        unscaled = np.isnan(scale[grid.row])
        if kinds == {"generation"}:
            sun = _from_neighbours(kw[power], seasons["generation"].by_step(power.building))
            estimates[power], unscaled = (
                np.where(np.isnan(sun), estimates[power], sun),
                unscaled & np.isnan(sun),
            )
        far = _seasons_apart(grid.dates, grid.dates[donors])[grid.row] > 1 / _PER_DAY
        if power.kind != "standby" and (unscaled & far & np.isnan(kw[power])).any():
            notes.warn("estimates.other_season", at=power.track.column)
    return estimates


def _level(kind: str, name: str, seasons: Mapping[str, SeasonalIndex], grid: DayGrid) -> Floats:
    """By day: the other buildings' seasonal index of this flow, or else of the nearest flow."""
    levels = (seasons[each].by_day(name) for each in (kind, _NEAREST_FLOW.get(kind, kind)) if each in seasons)
    return next((own for own in levels if not np.isnan(own).all()), np.full(len(grid.dates), np.nan))


def _donor_days(wanted: Ints, whole: Ints, dates: Ints, levels: Sequence[Floats], *, weekly: bool) -> Ints:
    """For each day, the complete day to copy. A real day keeps the peaks that an average would lose."""
    donors, uses, weekday = np.arange(len(dates)), np.zeros(len(whole)), (dates + 3) % 7
    for day in wanted:
        cost = _PER_DAY * _seasons_apart(dates[whole], dates[day]) + _PER_USE * uses
        for level in levels if not np.isnan([each[day] for each in levels]).all() else ():
            # A day that nobody else metered cannot be scaled.
            ratio = np.nan_to_num(_ratio(level[day], level[whole]), nan=_MAX_SCALING)
            cost += _PER_LEVEL * np.abs(np.log(ratio.clip(1 / _MAX_SCALING)))
        if weekly:
            cost += _OTHER_WEEKDAY * (weekday[whole] != weekday[day])
            cost += _OTHER_WEEKDAY * ((weekday[whole] > 4) != (weekday[day] > 4))
        # Round, so that floating-point summation order cannot break ties.
        best = cost.round(9).argmin()
        donors[day] = whole[best]
        uses[best] += 1
    return donors


def _seasons_apart(dates: Ints, others: Ints) -> Floats:
    """The distance in days within the year's cycle."""
    return np.asarray(np.abs((dates - others + 182.625) % 365.25 - 182.625))


def _ratio(now: Floats, then: Floats) -> Floats:
    """`now / then`, capped at `_MAX_SCALING`. NaN where either is unknown."""
    return np.asarray(np.minimum(now / np.maximum(then, 1e-9), _MAX_SCALING))


def _from_neighbours(own: Floats, others: Floats) -> Floats:
    """The others' generation, scaled to this building's. They have the same clouds and daylight."""
    both = ~np.isnan(own + others)
    return others * (own[both].sum() / others[both].sum() if others[both].any() else np.nan)
