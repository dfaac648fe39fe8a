"""Long gaps and missing months, filled from a building's own like days and the others' seasons."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.axis.common import Axis, trimmed
from ces_sim.meters.axis.profile import Profile
from ces_sim.meters.estimates.clock import ClockTable
from ces_sim.meters.estimates.seasons import Seasons
from ces_sim.meters.reading import zones
from ces_sim.meters.reading.notes import Notes, duration
from ces_sim.meters.reading.power import Power
from ces_sim.meters.reading.request import DAY, HOUR, MINUTE, Floats, Ints, Mask
from ces_sim.meters.reading.tracks import Track

_SHORT_GAP = 2 * HOUR
_LEAST_DAYS, _LEAST_PART = 7, 0.05
_MOST_SCALING = 4.0
# What counts against a like day, on one scale: each day of season away, each factor of e in the others'
# level, and each earlier use. Another weekday, and then a weekend for a working day, outweigh all those.
_PER_DAY, _PER_LEVEL, _PER_USE, _OTHER_WEEKDAY = 1 / 30, 3.0, 1.0, 1e3
_IN_PLACE_OF = {"load": "import", "import": "load", "generation": "export", "export": "generation"}


def estimate_gaps(
    powers: Sequence[Power], axis: Axis, notes: Notes
) -> tuple[dict[Power, Track], dict[str, Mask]]:
    """Each power over the whole axis with no gap, and by building the steps that were estimated."""
    clock = ClockTable(axis.stamps(), axis.step // MINUTE)
    loads = {power.building: trimmed(power.track) for power in powers if power.kind in ("load", "import")}
    tracks = {p: _without_short_gaps(p, _as_metered(p, loads.get(p.building), axis), notes) for p in powers}
    kw = {power: _on_axis(track, axis) for power, track in tracks.items()}
    estimated: dict[str, Mask] = {}
    if not any(np.isnan(values).any() for values in kw.values()):
        return tracks, estimated
    seasons = {
        kind: Seasons(own, clock, is_load=kind in ("load", "import"))
        for kind in _IN_PLACE_OF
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
                for power, guess in _guesses({p: kw[p] for p in meter}, seasons, clock, notes).items():
                    tracks[power] = _filled(tracks[power], guess, axis, notes)
    return tracks, estimated


def _as_metered(power: Power, load: Track | None, axis: Axis) -> Track:
    """The reader takes a register that starts late for 0 until then, even where the whole meter does."""
    track = power.track.between(axis.first, axis.end)
    if load is None or power.request.role != "load":
        return track
    times = np.arange(track.first, track.end, track.step)
    unread = (track.values == 0) & ((times + track.step <= load.first) | (times >= load.end))
    return replace(track, values=np.where(unread, np.nan, track.values))


def _without_short_gaps(power: Power, track: Track, notes: Notes) -> Track:
    holes = np.isnan(track.values)
    if holes.all() or not holes.any():
        return track
    starts, lengths = track.runs(holes)
    values, steps = track.values.copy(), np.flatnonzero(holes)
    nights = (lengths < DAY) & ((starts + zones.offsets(track.zone, starts)) % DAY + lengths >= DAY)
    # An inverter may write nothing while it sleeps. The data's own ends cut a night in two.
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
    """NaN in each step that a gap touches."""
    kw, missing = (
        Profile(track.first, track.step, values).means(axis.starts, axis.step)
        for values in (np.nan_to_num(track.values), np.isnan(track.values).astype(float))
    )
    return np.where(missing > 0, np.nan, kw)


def _filled(track: Track, guess: Floats, axis: Axis, notes: Notes) -> Track:
    starts, lengths = track.runs(holes := np.isnan(track.values))
    if not len(starts):
        return track
    notes.assume("estimates.long_gaps", at=track.column, **track.gap_summary(starts, lengths))
    times = (track.first + track.step * np.flatnonzero(holes)).clip(axis.first, axis.end - track.step)
    values = track.values.copy()
    values[holes] = Profile(axis.first, axis.step, guess).means(times, track.step)
    return replace(track, values=values)


def _guesses(
    kw: Mapping[Power, Floats], seasons: Mapping[str, Seasons], clock: ClockTable, notes: Notes
) -> dict[Power, Floats]:
    """For the flows of one meter, kW in every step of the days that have a gap."""
    tables = {power: clock.of(values) for power, values in kw.items()}
    first, kinds = next(iter(kw)), {power.kind for power in kw}
    whole = np.flatnonzero(~np.isnan([*tables.values()]).any(axis=(0, 2)))
    days = len(clock.row) // tables[first].shape[1]
    if len(whole) < (least := max(min(_LEAST_DAYS, days // 2), round(_LEAST_PART * days), 1)):
        raise InputError(
            f"{first.track.column}: only {len(whole):,} of the {days:,} days are whole, and it takes "
            f"{least:,} to estimate the others. Check the dates, set data.start and data.end, or move "
            f"{first.building} from data.load to data.estimates."
        )
    # Scaled alike, generation still covers export.
    led_by = {p: "generation" if p.kind == "export" and "generation" in kinds else p.kind for p in kw}
    levels = {power: _level(kind, first.building, seasons, clock) for power, kind in led_by.items()}
    wanted = np.unique(clock.row[np.isnan([*kw.values()]).any(axis=0)])
    like = _like_days(wanted, whole, clock.dates, [*levels.values()], weekly=bool(kinds & {"load", "import"}))
    guesses = {}
    for power, table in tables.items():
        scale = _ratio(levels[power], levels[power][like])
        guesses[power] = (table[like] * np.nan_to_num(scale, nan=1)[:, None])[clock.row, clock.column]
        unguided = np.isnan(scale[clock.row])
        if kinds == {"generation"}:
            sun = _by_the_sun(kw[power], seasons["generation"].by_step(power.building))
            guesses[power], unguided = np.where(np.isnan(sun), guesses[power], sun), unguided & np.isnan(sun)
        far = _seasons_apart(clock.dates, clock.dates[like])[clock.row] > 1 / _PER_DAY
        if power.kind != "standby" and (unguided & far & np.isnan(kw[power])).any():
            notes.warn("estimates.other_season", at=power.track.column)
    return guesses


def _level(kind: str, name: str, seasons: Mapping[str, Seasons], clock: ClockTable) -> Floats:
    """By day, the others' level of this kind of flow, or else of the nearest kind."""
    levels = (seasons[each].by_day(name) for each in (kind, _IN_PLACE_OF.get(kind, kind)) if each in seasons)
    return next((own for own in levels if not np.isnan(own).all()), np.full(len(clock.dates), np.nan))


def _like_days(wanted: Ints, whole: Ints, dates: Ints, levels: Sequence[Floats], *, weekly: bool) -> Ints:
    """For each day, the whole day that stands for it. A real day keeps the peaks that a mean would lose."""
    like, uses, weekday = np.arange(len(dates)), np.zeros(len(whole)), (dates + 3) % 7
    for day in wanted:
        cost = _PER_DAY * _seasons_apart(dates[whole], dates[day]) + _PER_USE * uses
        for level in levels if not np.isnan([each[day] for each in levels]).all() else ():
            # A day that nobody else metered cannot be scaled.
            ratio = np.nan_to_num(_ratio(level[day], level[whole]), nan=_MOST_SCALING)
            cost += _PER_LEVEL * np.abs(np.log(ratio.clip(1 / _MOST_SCALING)))
        if weekly:
            cost += _OTHER_WEEKDAY * (weekday[whole] != weekday[day])
            cost += _OTHER_WEEKDAY * ((weekday[whole] > 4) != (weekday[day] > 4))
        # Rounded, so that the order in which the others were added up breaks no tie.
        best = cost.round(9).argmin()
        like[day] = whole[best]
        uses[best] += 1
    return like


def _seasons_apart(dates: Ints, others: Ints) -> Floats:
    """In days, whatever the year."""
    return np.asarray(np.abs((dates - others + 182.625) % 365.25 - 182.625))


def _ratio(now: Floats, then: Floats) -> Floats:
    """NaN where either is unknown."""
    return np.asarray(np.minimum(now / np.maximum(then, 1e-9), _MOST_SCALING))


def _by_the_sun(own: Floats, others: Floats) -> Floats:
    """Neighbours share their clouds and their length of day, which no other day has."""
    both = ~np.isnan(own + others)
    return others * (own[both].sum() / others[both].sum() if others[both].any() else np.nan)
