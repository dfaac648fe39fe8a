"""The time axis that all the buildings share, and the choice of its dates and its step."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.axis.seasons import in_year, year_of
from ces_sim.meters.reading import limits, zones
from ces_sim.meters.reading.notes import Notes, duration, listed, moment
from ces_sim.meters.reading.power import Power
from ces_sim.meters.reading.request import DAY, HOUR, MINUTE
from ces_sim.meters.reading.tracks import Track
from ces_sim.scenario.data import Data
from ces_sim.timeseries.series import Ints


@dataclass(frozen=True)
class Axis:
    """Equal steps, in seconds since 1970: in UTC if there is a zone, otherwise in wall-clock time."""

    first: int
    end: int
    step: int
    zone: dt.tzinfo | None
    zone_known: bool = False
    """False where there is no zone, or where it was only inferred from the clock changes."""

    @cached_property
    def starts(self) -> Ints:
        return np.arange(self.first, self.end, self.step)

    @cached_property
    def standard_offset(self) -> int:
        return zones.standard_offset(self.zone, self.first)

    def timestamp(self, instant: int) -> pd.Timestamp:
        return pd.Timestamp(instant, unit="s", tz=self.zone)

    def stamps(self) -> pd.DatetimeIndex:
        stamps = pd.DatetimeIndex(self.starts.astype("datetime64[s]"), name="time").as_unit("us")
        return stamps.tz_localize("UTC").tz_convert(self.zone) if self.zone else stamps


class _Span(NamedTuple):
    """The time that one file covers."""

    first: int
    end: int
    origin: str


def choose_axis(
    data: Data, powers: Sequence[Power], zone: dt.tzinfo | None, price_step: int, notes: Notes
) -> Axis:
    """Choose the span that all files cover, and the loads' longest step if that divides `price_step`.

    Where gaps are estimated, every file counts as covering the time that any load does.
    """
    spans = _file_spans(data, powers, zone, notes)
    latest, earliest = max(spans, key=lambda span: span.first), min(spans, key=lambda span: span.end)

    def local(instant: int) -> str:
        return moment(zones.wall(zone, instant))

    def during(first: int, end: int) -> str:
        return f"from {local(first)} to {local(end)}"

    if latest.first >= earliest.end:
        raise InputError(
            f"{latest.origin} runs {during(latest.first, latest.end)}, and {earliest.origin} "
            f"{during(earliest.first, earliest.end)}, so they have no time in common. Download the same "
            'dates, or write { file = "...", typical_year = true } for one that covers a year.'
        )
    opens, closes = min(span.first for span in spans), max(span.end for span in spans)
    if data.start:
        opens = zones.midnight(zone, _within_limits(data.start))
    if data.end:
        closes = zones.midnight(zone, _within_limits(data.end), 1)
    first, end = max(latest.first, opens), min(earliest.end, closes)
    if first >= end:
        raise InputError(
            "data.start and data.end leave none of the readings, "
            f"which run {during(latest.first, earliest.end)}. Correct them."
        )
    if end - first > limits.MAX_YEARS * 365.25 * DAY + DAY:
        raise InputError(
            f"data.load: runs {during(first, end)}, and the limit is {limits.MAX_YEARS} years. "
            "Set data.start or data.end."
        )
    _refuse_a_large_cut(powers, spans, zone, (opens, closes), (first, end), data.max_cut)
    step = _choose_step(data, powers, _day_divisor(zone, first, end), price_step, notes)
    first += -zones.wall(zone, first) % step
    end -= (end - first) % step
    if first >= end:
        raise InputError(
            f"data.load: the files share less than one step of {duration(step)}. Give at least a day."
        )
    for begins, ends, origin in dict.fromkeys(spans):
        if max(begins, opens) < first or min(ends, closes) > end:
            notes.warn("meters.cut_to_common_time", at=origin, first=local(first), end=local(end))
    values = len({*(power.building for power in powers), *data.estimates}) * ((end - first) // step)
    if values > limits.MAX_VALUES:
        raise InputError(
            f"data.load: buildings times steps come to {values:,}, and the limit is {limits.MAX_VALUES:,}. "
            "Raise data.step_minutes, or set data.buildings, data.start or data.end."
        )
    return Axis(first, end, step, zone)


def _refuse_a_large_cut(
    powers: Sequence[Power],
    spans: Sequence[_Span],
    zone: dt.tzinfo | None,
    asked: tuple[int, int],
    shared: tuple[int, int],
    max_cut: float,
) -> None:
    """Refuse where the `shared` time cuts more than `max_cut` from the longest load in the `asked` time."""
    loads = {power.track.origin for power in powers if power.is_consumption}
    dated = [span for span in spans if span.origin in loads]
    if not dated:
        return
    wanted = ((max(first, asked[0]), min(end, asked[1]), origin) for first, end, origin in dated)
    first, end, longest = max(wanted, key=lambda span: span[1] - span[0])
    # Measure the cut in whole dates, the resolution of data.start and data.end.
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


def _loads(powers: Sequence[Power]) -> list[Track]:
    """The series of load or import, or else of generation where no building has a load."""
    return [p.track for p in powers if p.is_consumption] or [power.track for power in powers]


def _within_limits(date: dt.date) -> dt.date:
    return min(max(date, dt.date(limits.FIRST_YEAR - 1, 1, 1)), dt.date(limits.LAST_YEAR + 1, 1, 1))


def _file_spans(data: Data, powers: Sequence[Power], zone: dt.tzinfo | None, notes: Notes) -> list[_Span]:
    """The span of each series that constrains the axis. If no file has a year, one is assigned."""
    if dated := [power.track for power in powers if not power.yearless]:
        if data.year is not None:
            notes.warn("meters.year_ignored", at="data.year")
        if data.gaps == "estimate":
            read = [track.trimmed() for track in _loads([power for power in powers if not power.yearless])]
            first, end = min(track.first for track in read), max(track.end for track in read)
            return [_Span(first, end, track.origin) for track in read]
        return [_Span(track.first, track.end, track.origin) for track in dated]
    loads = _loads(powers)
    year = data.year or max(year_of(track.first) for track in loads)
    offset = zones.standard_offset(zone, in_year(0, year - 1970))
    spans = []
    for track in loads:
        later = year - year_of(track.first)
        spans.append(
            _Span(in_year(track.first, later) - offset, in_year(track.end, later) - offset, track.origin)
        )
        code = "meters.year_given" if data.year else "meters.year_assumed"
        notes.assume(code, at=track.origin, year=year, weekday=f"{dt.date(year, 1, 1):%A}")
    return spans


def _day_divisor(zone: dt.tzinfo | None, first: int, end: int) -> int:
    """The longest time that divides every day, including those on which the clocks change."""
    return int(
        np.gcd.reduce([DAY, *np.diff(zones.offsets(zone, np.append(np.arange(first, end, DAY), end - 1)))])
    )


def _choose_step(data: Data, powers: Sequence[Power], period: int, price_step: int, notes: Notes) -> int:
    """The step in seconds, which must divide `period`. Files that are resampled get a note."""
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
            step = _finest_step(powers, step)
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


def _finest_step(powers: Sequence[Power], longest: int) -> int:
    """The longest step of whole minutes that averages no two readings, so that no file flattens another."""
    edges = (edge for p in powers for edge in (p.track.step, zones.wall(p.track.zone, p.track.first)))
    step = math.gcd(longest, *edges)
    return step if step % MINUTE == 0 else MINUTE
