"""Time series with equal steps: join them across files, and add them up."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.reading import limits, zones
from ces_sim.meters.reading.channels import Channel
from ces_sim.meters.reading.notes import Notes, listed, moment, quoted
from ces_sim.meters.reading.request import DAY, Floats, Ints, Request
from ces_sim.meters.reading.timeline import Intervals


@dataclass(frozen=True, eq=False)
class Track:
    """A series of mean values over steps of `step` seconds from `first`, with NaN where one is missing."""

    first: int
    step: int
    values: Floats
    origin: str
    header: str
    place: Callable[[int], str]
    """The file and line of the reading at an instant, or of the next."""
    zone: dt.tzinfo | None
    longest: int
    """The length in seconds of the longest original reading, before resampling."""

    @property
    def end(self) -> int:
        return self.first + self.step * len(self.values)

    @property
    def column(self) -> str:
        return f"{self.origin}, column {quoted(self.header)}"

    def cell(self, instant: int) -> str:
        return f"{self.place(instant)}, column {quoted(self.header)}"

    def time(self, instant: int) -> str:
        return moment(zones.wall(self.zone, instant))

    def between(self, first: int, end: int, step: int | None = None) -> "Track":
        """The track from `first` to `end`, padded with NaN. A shorter `step` repeats each value."""
        step = step or self.step
        first, end = first - (first - self.first) % step, end + (self.first - end) % step
        limits.require_size(self.origin, 8 * (end - first) // step)
        index = ((np.arange(first, end, step) - self.first) // self.step).clip(-1, len(self.values))
        return replace(self, first=first, step=step, values=np.append(self.values, np.nan)[index])

    def runs(self, of: np.ndarray) -> tuple[Ints, Ints]:
        """The start and the length of each run of marked steps."""
        edges = self.first + self.step * np.flatnonzero(np.diff(of, prepend=False, append=False))
        return edges[0::2], edges[1::2] - edges[0::2]

    def trimmed(self) -> "Track":
        """The track without leading and trailing gaps."""
        starts, lengths = self.runs(~np.isnan(self.values))
        return self.between(int(starts[0]), int(starts[-1] + lengths[-1])) if len(starts) else self


def track_of(channel: Channel, timeline: Intervals, values: Floats, zone: dt.tzinfo | None) -> Track:
    """Build a track from one value for each of the timeline's intervals."""
    stamps, (starts, lengths, rows, _) = channel.stamps, timeline
    first, step = int(starts[0]), int(np.gcd.reduce(lengths))
    count, parts = int(starts[-1] + lengths[-1] - first) // step, lengths // step

    def place(instant: int) -> str:
        row = rows[np.searchsorted((starts + lengths)[:-1], instant, "right")]
        return f"{stamps.origin}, line {stamps.lines[row]}"

    if count > max(1_000_000, 20 * parts.sum()):
        after = starts[np.diff(starts).argmax() + 1]
        raise InputError(f"{place(after)}: the gap before is too much to fill. Check this date.")
    limits.require_size(stamps.origin, 8 * count)
    dense = np.full(count, np.nan)
    slots = np.repeat((starts - first) // step - np.cumsum(parts) + parts, parts) + np.arange(parts.sum())
    dense[slots] = values.repeat(parts)
    return Track(first, step, dense, stamps.origin, channel.header, place, zone, int(lengths.max()))


def _spanning(tracks: Sequence[Track]) -> Track:
    """The first track, extended to the time and the common step of them all."""
    first, end = min(track.first for track in tracks), max(track.end for track in tracks)
    step = int(np.gcd.reduce([(track.step, track.first - first) for track in tracks], axis=None))

    def place(instant: int) -> str:
        return min(tracks, key=lambda one: (one.end <= instant, max(one.first, instant))).place(instant)

    origin, longest = listed(list({track.origin: 0 for track in tracks}), 3), max(t.longest for t in tracks)
    return replace(tracks[0].between(first, end, step), origin=origin, place=place, longest=longest)


def join(tracks: Sequence[Track]) -> Track:
    """Join downloads of one meter in time. Where they overlap they must agree."""
    whole = _spanning(tracks) if tracks[1:] else tracks[0]
    for track in tracks[1:]:
        own = track.between(track.first, track.end, whole.step).values
        there = whole.values[(track.first - whole.first) // whole.step :][: len(own)]
        differs = np.abs(own - there) > 1e-8 + 1e-9 * np.abs(own)
        for instant in (track.first + whole.step * np.flatnonzero(differs)[:1]).tolist():
            cause = f"{track.time(instant)} is also in {whole.place(instant)}, with another reading."
            raise InputError(f"{track.place(instant)}: {cause} Delete one, or make two buildings of them.")
        np.copyto(there, own, where=np.isnan(there))
    return whole


def added(tracks: Sequence[Track], request: Request) -> Track:
    """The sum of a meter's registers, with a gap wherever one of them has a gap that does not stand for 0."""
    if not tracks[1:]:
        return tracks[0]
    whole = _spanning(tracks)
    own = (with_zeros(one, [other for other in tracks if other is not one], request.notes) for one in tracks)
    terms = np.array([track.between(whole.first, whole.end, whole.step).values for track in own])
    if request.gaps == "zero" and (blank := np.isnan(terms) & ~np.isnan(terms).all(axis=0)).any():
        request.notes.assume("reading.blank_in_sum", at=whole.origin)
        terms[blank] = 0
    return replace(whole, values=terms.sum(axis=0), header=" + ".join({track.header: 0 for track in tracks}))


def with_zeros(track: Track, others: Sequence[Track], notes: Notes, *, may_lapse: bool = True) -> Track:
    """Fill the track with 0 while another register is active, and with `may_lapse` outside its span."""
    whole = _spanning([track, *others])
    own, times = ~np.isnan(whole.values), np.arange(whole.first, whole.end, whole.step)
    theirs = (~np.isnan(other.between(whole.first, whole.end, whole.step).values) for other in others)
    zeros = np.any([own & False, *(known for known in theirs if not (known & own).any())], axis=0)
    if zeros.any():
        notes.assume("reading.registers_alternate", at=track.column)
    # A few blank cells at either end are a gap, and a day of them is a register that is not in use.
    first_read, last_read = times[own.argmax()], times[::-1][own[::-1].argmax()] + whole.step
    early = (times < (first_read if first_read - track.first >= DAY else track.first)) & may_lapse & ~zeros
    late = (times >= (last_read if track.end - last_read >= DAY else track.end)) & may_lapse & ~zeros
    if early.any():
        notes.assume("reading.register_starts_late", at=track.column, time=track.time(first_read))
    if late.any():
        notes.warn("reading.register_ends_early", at=track.column, time=track.time(last_read))
    values = np.where(zeros := zeros | early | late, 0.0, whole.values)
    return replace(track, first=whole.first, step=whole.step, values=values) if zeros.any() else track
