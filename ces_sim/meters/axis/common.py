"""The time axis that all the buildings share: its zone, its step and its span."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.axis.seasons import in_year, year_of
from ces_sim.meters.reading import limits, zones
from ces_sim.meters.reading.notes import Notes, duration, listed, moment
from ces_sim.meters.reading.power import Power
from ces_sim.meters.reading.request import DAY, HOUR, MINUTE, Ints
from ces_sim.meters.reading.timeline import Clock
from ces_sim.meters.reading.tracks import Track
from ces_sim.scenario.data import Data

SET_THE_ZONE = 'Set data.timezone to the buildings\' zone, such as "Europe/Vienna".'
# Elsewhere, several zones share one rule of clock changes.
_TOLD_BY_THEIR_CHANGES = ("Europe/", "Pacific/")


@dataclass(frozen=True)
class Axis:
    """Equal steps, in seconds since 1970: in UTC where there is a zone, and else by the clock."""

    first: int
    end: int
    step: int
    zone: dt.tzinfo | None
    zone_known: bool = False
    """False where there is none, or where it only stands for a rule of clock changes."""

    @cached_property
    def starts(self) -> Ints:
        return np.arange(self.first, self.end, self.step)

    @cached_property
    def standard_offset(self) -> int:
        return zones.standard_offset(self.zone, self.first)

    def stamps(self) -> pd.DatetimeIndex:
        stamps = pd.DatetimeIndex(self.starts.astype("datetime64[s]"), name="time").as_unit("us")
        return stamps.tz_localize("UTC").tz_convert(self.zone) if self.zone else stamps


def choose_zone(data: Data, clocks: Sequence[Clock], notes: Notes) -> tuple[dt.tzinfo | None, bool]:
    """The zone that days follow, and whether it is known and not merely one with the same clock changes."""
    if named := data.named_zone:
        return named, True
    dated = [clock for clock in clocks if not clock.yearless]
    stated = [(clock.zone, clock) for clock in dated if clock.zone]
    if not stated:
        shown = next((clock for clock in dated if clock.shown_zone), None)
        if shown:
            notes.assume("meters.zone_from_clock_changes", at=shown.stamps.origin, zone=shown.shown_zone)
        return shown.shown_zone if shown else None, False
    zone, leader = min(stated, key=lambda pair: (zones.is_utc(pair[0]), isinstance(pair[0], dt.timezone)))
    for clock in dated:
        if clock.zone is None and not zones.is_utc(zone):
            notes.assume("meters.zone_of_the_others", at=clock.stamps.origin, zone=zone)
        elif clock.zone is None or not (
            zones.is_utc(clock.zone) or _agree(zone, clock.zone, clock.localised(clock.zone)[1])
        ):
            raise InputError(
                f"{clock.stamps.origin}: its times are in {clock.zone or 'no stated zone'}, and those of "
                f"{leader.stamps.origin} in {zone}. {SET_THE_ZONE}"
            )
    notes.assume("meters.zone_from_file", at=leader.stamps.origin, zone=zone)
    return zone, True


def is_told(zone: dt.tzinfo, known: bool) -> bool:
    """Whether a zone's offset from UTC can be relied on."""
    return known or str(zone).startswith(_TOLD_BY_THEIR_CHANGES)


def require_one_clock(clocks: Sequence[Clock], zone: dt.tzinfo | None, *, zone_known: bool) -> None:
    """Refuse to match local times with times in UTC, or at a fixed offset, where no zone links the two.

    `clocks` are those of one series, and `zone` is what the meters' files show.
    """
    stated = next((clock.zone for clock in clocks if clock.zone), None)
    shown = any(c.shown_zone and not c.yearless and is_told(c.shown_zone, known=False) for c in clocks)
    is_fixed = stated is not None and stated.utcoffset(None) is not None
    if is_fixed and not (zone and is_told(zone, zone_known)):
        cause = f"its times are in {stated}, and the meters' are local times of no stated zone"
    elif zone and zones.is_utc(zone) and not (stated or shown):
        cause = "its times are local times of no stated zone, and the meters' are in UTC"
    else:
        return
    raise InputError(f"{clocks[0].stamps.origin}: {cause}, so their hours cannot be matched. {SET_THE_ZONE}")


def choose_axis(
    data: Data, powers: Sequence[Power], zone: dt.tzinfo | None, price_step: int, notes: Notes
) -> Axis:
    """The time that every file covers, at the loads' longest step if that divides `price_step`.

    Where gaps are estimated, every file counts as covering the time that any load does.
    """
    spans = _spans(data, powers, zone, notes)
    latest, earliest = max(spans, key=lambda span: span[0]), min(spans, key=lambda span: span[1])

    def during(first: int, end: int) -> str:
        return f"from {moment(zones.wall(zone, first))} to {moment(zones.wall(zone, end))}"

    if latest[0] >= earliest[1]:
        raise InputError(
            f"{latest[2]} runs {during(*latest[:2])}, and {earliest[2]} {during(*earliest[:2])}, "
            "so they have no time "
            'in common. Download the same dates, or write { file = "...", typical_year = true } for one '
            "that covers a year."
        )
    opens = zones.midnight(zone, _within_limits(data.start)) if data.start else min(span[0] for span in spans)
    closes = zones.midnight(zone, _within_limits(data.end), 1) if data.end else max(span[1] for span in spans)
    first, end = max(latest[0], opens), min(earliest[1], closes)
    if first >= end:
        raise InputError(
            "data.start and data.end leave none of the readings, "
            f"which run {during(latest[0], earliest[1])}. Correct them."
        )
    if end - first > limits.MAX_YEARS * 365.25 * DAY + DAY:
        raise InputError(
            f"data.load: runs {during(first, end)}, and the limit is {limits.MAX_YEARS} years. "
            "Set data.start or data.end."
        )
    _refuse_a_large_cut(powers, spans, zone, (opens, closes), (first, end), data.max_cut)
    step = _step(data, powers, _clock_change(zone, first, end), price_step, notes)
    first += -zones.wall(zone, first) % step
    end -= (end - first) % step
    if first >= end:
        raise InputError(
            f"data.load: the files share less than one step of {duration(step)}. Give at least a day."
        )
    for begins, ends, origin in dict.fromkeys(spans):
        if max(begins, opens) < first or min(ends, closes) > end:
            since, until = (moment(zones.wall(zone, time)) for time in (first, end))
            notes.warn("meters.cut_to_common_time", at=origin, first=since, end=until)
    values = len({*(power.building for power in powers), *data.estimates}) * ((end - first) // step)
    if values > limits.MAX_VALUES:
        raise InputError(
            f"data.load: buildings times steps come to {values:,}, and the limit is {limits.MAX_VALUES:,}. "
            "Raise data.step_minutes, or set data.buildings, data.start or data.end."
        )
    return Axis(first, end, step, zone)


def _refuse_a_large_cut(
    powers: Sequence[Power],
    spans: Sequence[tuple[int, int, str]],
    zone: dt.tzinfo | None,
    asked: tuple[int, int],
    shared: tuple[int, int],
    max_cut: float,
) -> None:
    """Refuse to lose much of the longest load, of the time that is `asked`, to the files that are shorter."""
    loads = {power.track.origin for power in powers if power.kind in ("load", "import")}
    dated = [span for span in spans if span[2] in loads]
    if not dated:
        return
    wanted = ((max(first, asked[0]), min(end, asked[1]), origin) for first, end, origin in dated)
    first, end, longest = max(wanted, key=lambda span: span[1] - span[0])
    # By whole dates, since data.start and data.end can say no more.
    start, last = (
        dt.date.fromisoformat(moment(zones.wall(zone, t))[:10]) for t in (shared[0], shared[1] - 1)
    )
    opens, closes = max(first, zones.midnight(zone, start)), min(end, zones.midnight(zone, last, 1))
    if (cut := 1 - (closes - opens) / (end - first)) <= max_cut:
        return
    short = [
        origin
        for begins, ends, origin in spans
        if (opens > first and begins >= opens) or (closes < end and ends <= closes)
    ]
    raise InputError(
        f"{listed(list(dict.fromkeys(short)), 5)}: all the files have only {start} to {last} in common, "
        f"which would cut {cut:.0%} of the {(end - first) / DAY:,.0f} days of {longest}. Give the missing "
        "readings, or leave that building out with data.buildings. To use only that time, set "
        f'data.start = {start} and data.end = {last}. To estimate the rest, set data.gaps = "estimate".'
    )


def trimmed(track: Track) -> Track:
    """From its first reading to its last."""
    starts, lengths = track.runs(~np.isnan(track.values))
    return track.between(int(starts[0]), int(starts[-1] + lengths[-1])) if len(starts) else track


def _loads(powers: Sequence[Power]) -> list[Track]:
    """Or the generation, where no building has a load."""
    return [p.track for p in powers if p.kind in ("load", "import")] or [power.track for power in powers]


def _agree(zone: dt.tzinfo, other: dt.tzinfo, instants: Ints) -> bool:
    return zone is other or bool((zones.offsets(zone, instants) == zones.offsets(other, instants)).all())


def _within_limits(date: dt.date) -> dt.date:
    return min(max(date, dt.date(limits.FIRST_YEAR - 1, 1, 1)), dt.date(limits.LAST_YEAR + 1, 1, 1))


def _spans(
    data: Data, powers: Sequence[Power], zone: dt.tzinfo | None, notes: Notes
) -> list[tuple[int, int, str]]:
    """The start, end and origin of the tracks that fix the dates."""
    if dated := [power.track for power in powers if not power.yearless]:
        if data.year is not None:
            notes.warn("meters.year_ignored", at="data.year")
        if data.gaps == "estimate":
            read = [trimmed(track) for track in _loads([power for power in powers if not power.yearless])]
            first, end = min(track.first for track in read), max(track.end for track in read)
            return [(first, end, track.origin) for track in read]
        return [(track.first, track.end, track.origin) for track in dated]
    loads = _loads(powers)
    year = data.year or max(year_of(track.first) for track in loads)
    offset = zones.standard_offset(zone, in_year(0, year - 1970))
    spans = []
    for track in loads:
        later = year - year_of(track.first)
        spans.append((in_year(track.first, later) - offset, in_year(track.end, later) - offset, track.origin))
        code = "meters.year_given" if data.year else "meters.year_assumed"
        notes.assume(code, at=track.origin, year=year, weekday=f"{dt.date(year, 1, 1):%A}")
    return spans


def _clock_change(zone: dt.tzinfo | None, first: int, end: int) -> int:
    """A length that a step must divide if every day is to start on a step."""
    return int(
        np.gcd.reduce([DAY, *np.diff(zones.offsets(zone, np.append(np.arange(first, end, DAY), end - 1)))])
    )


def _step(data: Data, powers: Sequence[Power], period: int, price_step: int, notes: Notes) -> int:
    if data.step_minutes:
        step = data.step_minutes * MINUTE
        if period % step:
            raise InputError(
                f"data.step_minutes: {data.step_minutes} does not divide a day on which the clocks change. "
                f"Choose a step that divides {period // MINUTE} minutes."
            )
    else:
        longest = max(track.longest for track in _loads(powers))
        step = next((step for step in range(longest, period, MINUTE) if period % step == 0), period)
        if price_step % step:
            step = _finest(powers, step)
    for track in (power.track for power in powers):
        if step != track.step or step != track.longest:
            notes.assume(
                "meters.resampled", at=track.origin, own_step=duration(track.longest), step=duration(step)
            )
        elif zones.wall(track.zone, track.first) % step:
            notes.assume("meters.intervals_offset", at=track.origin)
        if track.longest > 6 * HOUR:
            notes.warn("meters.step_too_long", at=track.origin)
    return step


def _finest(powers: Sequence[Power], longest: int) -> int:
    """The longest step of whole minutes that averages no two readings, so that no file flattens another."""
    edges = (edge for p in powers for edge in (p.track.step, zones.wall(p.track.zone, p.track.first)))
    step = math.gcd(longest, *edges)
    return step if step % MINUTE == 0 else MINUTE
