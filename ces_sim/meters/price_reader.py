"""Read a file of prices or carbon intensities, and resample it to the meters' time axis."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.axis.gaps import filled, gap_problem
from ces_sim.meters.axis.profile import Profile
from ces_sim.meters.axis.seasons import by_season
from ces_sim.meters.axis.time_axis import Axis
from ces_sim.meters.axis.time_zone import is_offset_known, require_matching_zones
from ces_sim.meters.reading import files, zones
from ces_sim.meters.reading.channels import Channel
from ces_sim.meters.reading.documents import content_of, table_channels
from ces_sim.meters.reading.notes import duration, moment
from ces_sim.meters.reading.proposer.draft import Draft
from ces_sim.meters.reading.request import DAY, HOUR, MINUTE, Request
from ces_sim.meters.reading.timeline import Clock
from ces_sim.meters.reading.tracks import Track, join, track_of
from ces_sim.meters.reading.vocabulary import UNIT
from ces_sim.notes import Note
from ces_sim.scenario.data import Dialect, FileRecipe, Gaps
from ces_sim.timeseries.series import Floats, Meters

_PER_ENERGY = re.compile(r"(?i)[^\s(\[,;:]+(?: ?/ ?| per )[km]wh")


@dataclass(frozen=True, eq=False)
class AlignedSeries:
    """A price or an intensity on the meters' time axis."""

    values: Floats
    """By step, in the file's own unit."""
    header: str
    """The heading of the column, which may name the unit."""
    assumptions: tuple[Note, ...] = ()
    unit: str | None = None
    """The unit that the file's title lines, or a column of its own, give."""


def read_series(
    path: Path, meters: Meters, *, key: str, dialect: Dialect | None = None, gaps: Gaps = "refuse"
) -> AlignedSeries:
    """One column of a file, averaged over each of the meters' steps.

    Messages name the options of `dialect`, and `gaps`, as keys of the scenario's table `key`. Where the
    file is of another year, its days are mapped by season, with weekdays lined up.
    """
    recipe = FileRecipe.model_validate({name: getattr(dialect, name, None) for name in Dialect.model_fields})
    request = Request(recipe, (key,), "price", gaps=gaps, timezone=meters.stamps.tz)
    notes, axis = request.notes, _axis_of(meters)
    files.require_present(path, key)
    documents = [one for file in files.meter_files(path, notes) for one in files.unpack(file)]
    channels = [_channel(part) for document in documents for part in content_of(document, request)]
    clocks = [Clock(channel.stamps) for channel in channels]
    if len({channel.unit for channel in channels} - {None}) > 1:
        raise InputError(f"{path}: its files are in different units. Give {key} files in one.")
    zone, known = _zone(clocks, axis.zone, axis.zone_known)
    lines = [clock.timeline(zone) for clock in clocks]
    track = join(
        [track_of(c, line, c.read()[line.rows], zone) for c, line in zip(channels, lines, strict=True)]
    )
    varies_by_hour = track.longest < DAY and np.nanmax(track.values) > np.nanmin(track.values)
    if varies_by_hour and not meters.zone_given:
        require_matching_zones(clocks, axis.zone, zone_known=axis.zone_known)
    values = _on_axis(track, axis, request, zone_known=known, yearless=clocks[0].yearless)
    return AlignedSeries(values, channels[0].header, notes.assumptions + notes.warnings, channels[0].unit)


def _axis_of(meters: Meters) -> Axis:
    first, step = round(meters.stamps[0].timestamp()), meters.step_minutes * MINUTE
    zone_known = all(source.zone_known for source in meters.sources)
    return Axis(first, first + step * len(meters.stamps), step, meters.stamps.tz, zone_known)


def _on_axis(track: Track, axis: Axis, request: Request, *, zone_known: bool, yearless: bool) -> Floats:
    """The mean over each step. Times are matched as instants where both zones allow it, or by the clock."""
    notes, key, zone = request.notes, request.path[0], track.zone
    walls = axis.starts + zones.offsets(axis.zone, axis.starts)
    both_known = zone_known and axis.zone and is_offset_known(axis.zone, axis.zone_known)
    if axis.zone and zone and (zone is axis.zone or both_known or zones.is_utc(zone)):
        starts = axis.starts
        if (zones.offsets(zone, starts) != walls - starts).any():
            notes.assume("meters.series_zone_converted", at=track.origin, zone=zone, meters_zone=axis.zone)
    else:
        starts = zones.instants(zone, walls)[0]
        if zone and not axis.zone:
            notes.assume("meters.meters_have_no_zone", at=track.origin, zone=zone)
        elif axis.zone and not yearless:
            notes.assume(
                "meters.series_has_no_zone",
                at=track.origin,
                meters_zone=axis.zone,
                key=f"{key}.stamp_timezone",
            )
    if track.longest != axis.step:
        code = "meters.series_held" if track.longest > axis.step else "meters.series_averaged"
        notes.assume(code, at=track.origin, own_step=duration(track.longest), step=duration(axis.step))
    covered = (starts >= track.first) & (starts + axis.step <= track.end)
    if covered.all():
        window = _profile_between(track, int(starts.min()), int(starts.max()) + axis.step, request)
        return window.means(starts, axis.step)
    if covered.any() and not yearless and track.end - track.first < 365 * DAY - HOUR:
        raise InputError(
            f"{track.origin}: runs from {track.time(track.first)} to {track.time(track.end)}, "
            f"and has nothing for {moment(walls[~covered][0])}. Give {key} a file that covers the meters' "
            "time or a whole year, or set data.start and data.end."
        )
    profile = _profile_between(track, track.first, track.end, request)
    values = np.empty(len(starts))
    values[covered] = profile.means(starts[covered], axis.step)
    # The other year's clocks change on other dates, and it is the hour on the meters' clock that must match.
    local = axis.zone if starts is axis.starts else zone
    values[~covered] = by_season(
        _by_the_clock(profile, local), walls[~covered], axis.step, track.origin, weekdays=True
    )
    first, last = track.time(track.first)[:10], track.time(track.end - 1)[:10]
    total, since = duration((~covered).sum() * axis.step), moment(walls[~covered][0])[:10]
    notes.assume("meters.series_by_season", at=track.origin, first=first, last=last, total=total, since=since)
    return values


def _zone(
    clocks: Sequence[Clock], of_meters: dt.tzinfo | None, meters_known: bool
) -> tuple[dt.tzinfo | None, bool]:
    """The zone of the series, and whether its offset from UTC can be relied on."""
    if stated := next((clock.zone for clock in clocks if clock.zone), None):
        return stated, True
    inferred = next((clock.inferred_zone for clock in clocks if clock.inferred_zone), None)
    if (
        of_meters
        and not clocks[0].yearless
        and all(c.misfit(of_meters) <= c.misfit(inferred) for c in clocks)
    ):
        return of_meters, meters_known
    return inferred, inferred is not None and is_offset_known(inferred, known=False)


def _channel(draft: Draft | Channel) -> Channel:
    """The sum of a table's columns. Its unit is what the cells, a column of units or the titles say."""
    if isinstance(draft, Channel):
        raise InputError(f"{draft.stamps.origin}: this is a file of meter readings. Give a table of prices.")
    own, table = table_channels(draft), draft.table
    if len({tuple(_PER_ENERGY.findall(channel.header.lower())) for channel in own}) > 1:
        key = draft.request.option("column")
        raise InputError(f"{draft.origin}: these columns are in different units. Correct {key}.")
    affix = table.affix(draft.series[0].column)
    cells = [text for i in draft.textual if draft.said(i).words & UNIT for text in table.sample(i)]
    places = ([affix], cells, map(" ".join, table.titles))
    stated = ({unit for text in texts for unit in _PER_ENERGY.findall(text[:1000])} for texts in places)
    unit = next((units.pop() for units in stated if len(units) == 1), affix or None)
    header = " + ".join(channel.header for channel in own)
    return replace(own[0], header=header, unit=unit, read=lambda: np.sum([c.read() for c in own], axis=0))


def _profile_between(track: Track, first: int, end: int, request: Request) -> Profile:
    """The profile of the track from `first` to `end`, with its gaps filled or refused."""
    window = track.between(first, end)
    if gap := gap_problem(window, request.gaps, request.path[0]):
        raise InputError(f'{gap[0]}, column "{track.header}": {gap[1]}')
    return Profile(window.first, window.step, filled(window, request.gaps, request.notes).values)


def _by_the_clock(profile: Profile, zone: dt.tzinfo | None) -> Profile:
    """The profile in wall-clock time. A repeated hour counts once, and a skipped one copies the next."""
    step = int(np.gcd(profile.step, HOUR))
    walls = np.arange(zones.wall(zone, profile.first), zones.wall(zone, profile.end - step) + 1, step)
    starts = np.clip(zones.instants(zone, walls)[0], profile.first, profile.end - step)
    return Profile(int(walls[0]), step, profile.means(starts, step))
