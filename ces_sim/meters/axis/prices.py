"""A price or an intensity from a file, on the meters' axis."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.axis.common import Axis, is_told, require_one_clock
from ces_sim.meters.axis.profile import Profile
from ces_sim.meters.axis.seasons import by_season
from ces_sim.meters.reading import files, zones
from ces_sim.meters.reading.channels import Channel
from ces_sim.meters.reading.documents import content_of, table_channels
from ces_sim.meters.reading.notes import Notes, duration, moment
from ces_sim.meters.reading.proposer.draft import Draft
from ces_sim.meters.reading.request import DAY, HOUR, Ints, Request
from ces_sim.meters.reading.timeline import Clock
from ces_sim.meters.reading.tracks import Track, join, track_of
from ces_sim.meters.reading.vocabulary import UNIT
from ces_sim.timeseries.series import Floats

_PER_ENERGY = re.compile(r"(?i)[^\s(\[,;:]+(?: ?/ ?| per )[km]wh")


def read_price(path: Path, axis: Axis, request: Request, *, ask_zone: bool) -> tuple[Floats, Channel]:
    """The mean over each step of the axis, and the first channel that gave it.

    With `ask_zone`, a series whose hours cannot be matched to the meters' is refused.
    """
    notes, key = request.notes, request.path[0]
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
    if ask_zone and track.longest < DAY and np.nanmax(track.values) > np.nanmin(track.values):
        require_one_clock(clocks, axis.zone, zone_known=axis.zone_known)
    walls = axis.starts + zones.offsets(axis.zone, axis.starts)
    if (
        axis.zone
        and zone
        and (zone is axis.zone or (known and is_told(axis.zone, axis.zone_known)) or zones.is_utc(zone))
    ):
        starts = axis.starts
        if (zones.offsets(zone, starts) != walls - starts).any():
            notes.assume("meters.series_zone_converted", at=track.origin, zone=zone, meters_zone=axis.zone)
    else:
        starts = zones.instants(zone, walls)[0]
        if zone and not axis.zone:
            notes.assume("meters.meters_have_no_zone", at=track.origin, zone=zone)
        elif axis.zone and not clocks[0].yearless:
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
        window = _filled(track, int(starts.min()), int(starts.max()) + axis.step, request)
        return window.means(starts, axis.step), channels[0]
    if covered.any() and not clocks[0].yearless and track.end - track.first < 365 * DAY - HOUR:
        raise InputError(
            f"{track.origin}: runs from {track.time(track.first)} to {track.time(track.end)}, "
            "and has nothing for "
            f"{moment(walls[~covered][0])}. Give {key} a file that covers the meters' "
            "time or a whole "
            "year, or set data.start and data.end."
        )
    profile = _filled(track, track.first, track.end, request)
    values = np.empty(len(starts))
    values[covered] = profile.means(starts[covered], axis.step)
    # The other year's clocks change on other dates, and it is the hour on the meters' clock that must match.
    local = axis.zone if starts is axis.starts else zone
    values[~covered] = by_season(
        _by_the_clock(profile, local), walls[~covered], axis.step, track.origin, weekdays=True
    )
    _report_seasons(track, walls[~covered], axis.step, notes)
    return values, channels[0]


def _zone(
    clocks: Sequence[Clock], of_meters: dt.tzinfo | None, meters_known: bool
) -> tuple[dt.tzinfo | None, bool]:
    """The zone of the series, and whether its offset from UTC can be relied on."""
    if stated := next((clock.zone for clock in clocks if clock.zone), None):
        return stated, True
    shown = next((clock.shown_zone for clock in clocks if clock.shown_zone), None)
    if of_meters and not clocks[0].yearless and all(c.misfit(of_meters) <= c.misfit(shown) for c in clocks):
        return of_meters, meters_known
    return shown, shown is not None and is_told(shown, known=False)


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


def _filled(track: Track, first: int, end: int, request: Request) -> Profile:
    window = track.between(first, end)
    if gap := window.gap(request.gaps, request.path[0]):
        raise InputError(f'{gap[0]}, column "{track.header}": {gap[1]}')
    return Profile(window.first, window.step, window.filled(request.gaps, request.notes).values)


def _by_the_clock(profile: Profile, zone: dt.tzinfo | None) -> Profile:
    """Days of 24 hours: a repeated hour counts once, and a skipped one takes the hour after it."""
    step = int(np.gcd(profile.step, HOUR))
    walls = np.arange(zones.wall(zone, profile.first), zones.wall(zone, profile.end - step) + 1, step)
    starts = np.clip(zones.instants(zone, walls)[0], profile.first, profile.end - step)
    return Profile(int(walls[0]), step, profile.means(starts, step))


def _report_seasons(track: Track, walls: Ints, step: int, notes: Notes) -> None:
    first, last = track.time(track.first)[:10], track.time(track.end - 1)[:10]
    total, since = duration(len(walls) * step), moment(walls[0])[:10]
    notes.assume("meters.series_by_season", at=track.origin, first=first, last=last, total=total, since=since)
