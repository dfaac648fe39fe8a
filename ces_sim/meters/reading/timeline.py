"""From times as written to intervals in order: the step, repeated rows, and changes of clock."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.reading import limits, zones
from ces_sim.meters.reading.notes import duration, moment
from ces_sim.meters.reading.request import DAY, HOUR, Floats, Ints, Request
from ces_sim.scenario.data import zone_named

# A spacing that holds this long is the meter's step for that time, and not a run of gaps.
_STEADY = 20 * HOUR


@dataclass(frozen=True, eq=False)
class Stamps:
    """The times of a channel's rows, in the file's order, with the request that read them."""

    origin: str
    request: Request
    seconds: Ints
    """Since 1970: in UTC where `zone` is given, and else as the clock read."""
    lines: Ints
    readings: Callable[[], Floats]
    """Returns the readings, by column and row."""
    zone: dt.tzinfo | None = None
    yearless: bool = False
    durations: Ints | None = None
    midnights: Ints | None = None
    """Each row's date, where its time may count the hours since midnight and not follow the clock."""


class Intervals(NamedTuple):
    """Intervals in order. Starts are in UTC where a zone applies, and else by the clock."""

    starts: Ints
    lengths: Ints
    rows: Ints
    """The source row of each interval. A repeated autumn hour that is written once serves two."""
    zone: dt.tzinfo | None


class Clock:
    """One column of times, oldest first, which can be tried in several time zones."""

    def __init__(self, stamps: Stamps) -> None:
        self.stamps, self._request, recipe = stamps, stamps.request, stamps.request.recipe
        self.yearless, self._ends = stamps.yearless or recipe.typical_year, recipe.stamps == "end"
        self.zone = stamps.zone or (zone_named(recipe.stamp_timezone) if recipe.stamp_timezone else None)
        is_reversed = np.sign(np.diff(stamps.seconds)).sum() < 0
        self._rows = np.arange(len(stamps.seconds))[:: -1 if is_reversed else 1]
        self._seconds = seconds = stamps.seconds[self._rows]
        if stamps.yearless:  # They go on into the next year where January follows December.
            year = (365 + (int(moment(seconds[0])[:4]) % 4 == 0)) * DAY
            seconds += year * np.cumsum(np.diff(seconds, prepend=0) < -300 * DAY)
        limits.require_count(stamps.origin, int(np.ptp(seconds) / DAY / 365.25), "years", limits.MAX_YEARS)
        self._step = usual_spacing(seconds) if stamps.durations is None else int(stamps.durations.min())
        if not self._step:
            raise InputError(f"{self._at(0)} is the only time. Give a day or more, or correct its name.")
        if self._step > DAY + HOUR:
            apart = "a month" if 27 < self._step / DAY < 32 else duration(self._step)
            way_out = "Ask the utility for interval data, or give the yearly kWh in data.estimates."
            raise InputError(f"{stamps.origin}: its readings are {apart} apart. {way_out}")
        if recipe.stamps == "within":
            seconds -= (seconds + zones.offsets(stamps.zone, seconds)) % self._step

    @cached_property
    def inferred_zone(self) -> dt.tzinfo | None:
        """A zone whose clock changes explain skipped or repeated hours in times that have no offset."""
        if self.zone or self.stamps.yearless or not self.misfit(None):
            return None
        return min([None, *zones.CLOCK_RULES], key=self.misfit)

    def misfit(self, zone: dt.tzinfo | None) -> float:
        """A score for reading the times in this zone: the count of irregular spacings, so lower is better."""
        return self.localised(zone)[0]

    def localised(self, zone: dt.tzinfo | None) -> tuple[float, Ints, Ints]:
        """The misfit, the instants, and the row of each. Times that the zone's clocks skip are left out."""
        if self.stamps.zone or zone is None:
            return self._breaks(self._seconds), self._seconds, self._rows
        # An interval that ends as the clocks change is stamped by the old clock, or by the new.
        readings = [self._shifted(zone, by) for by in ((min(self._step, HOUR), 0) if self._ends else (0,))]
        if self.stamps.midnights is not None:
            midnights = self.stamps.midnights[self._rows]
            elapsed = zones.instants(zone, midnights)[0] + self._seconds - midnights
            readings.append((self._breaks(elapsed), elapsed, self._rows))
        return min(readings, key=lambda reading: reading[0])

    def timeline(self, zone: dt.tzinfo | None) -> Intervals:
        """The intervals, with `zone` for stamps that state none."""
        zone, request, origin = self.zone or zone, self._request, self.stamps.origin
        _, instants, rows = self.localised(zone)
        if len(skipped := np.flatnonzero(np.bincount(rows, minlength=len(self._rows)) == 0)):
            # NEM12, whose readings have durations, has 24 hours in every day.
            if np.nan_to_num(self.stamps.readings()[:, skipped]).any() and self.stamps.durations is None:
                doubt = f"{self._at(skipped[0])} never happened in {zone}. Check data.timezone."
                standard = str(zones.fixed(zones.standard_offset(zone)))
                raise request.ask(doubt, "stamp_timezone", {"it has no summer time": standard, "UTC": "UTC"})
            request.notes.assume("reading.skipped_hour", at=origin, zone=zone)
        if len(rows) + len(skipped) > len(self._rows):
            key = request.option("stamp_timezone")
            request.notes.assume("reading.repeated_hour", at=origin, zone=zone, key=key)
        order = np.argsort(instants, kind="stable")
        instants, rows = self._deduplicated(instants[order], rows[order])
        lengths = self._lengths(instants) if self.stamps.durations is None else self.stamps.durations[rows]
        starts = instants - lengths * self._ends
        spacings = np.diff(starts)
        if (astray := (spacings < lengths[:-1]) | (spacings % np.gcd.reduce(lengths) > 0)).any():
            doubt = f"{self._at(rows[astray.argmax() + 1])} does not keep the step of {duration(self._step)}."
            raise request.ask(f"{doubt} Correct it, unless the times drift.", "stamps", {"they do": "within"})
        return Intervals(starts, lengths, rows, zone)

    def _shifted(self, zone: dt.tzinfo, shift: int) -> tuple[float, Ints, Ints]:
        """As `localised`, but each time takes the offset that was in force `shift` seconds earlier."""
        walls = self._seconds - shift
        first, last, possible = zones.instants(zone, walls)
        doubtful = np.flatnonzero(first != last)
        _, seen_first, counts = np.unique(walls[doubtful], return_index=True, return_counts=True)
        single = doubtful[seen_first[counts == 1]]
        turned_back = single[(walls < np.maximum.accumulate(walls))[single]]
        second = np.union1d(np.delete(doubtful, seen_first), turned_back)
        first[second] = last[second]
        once = single[~np.isin(walls[single] // DAY, walls[second] // DAY) & (last[single] < first.max())]
        # Some meters keep the old clock for the hour after it goes forward, so that hours run 1, 2, 4.
        late = not np.isin(first[~possible], [*first[possible], first.max()]).any() and not possible.all()
        places = np.append(np.flatnonzero(possible | late), once)
        instants = np.append(first[possible | late], last[once]) + shift
        misfit = self._breaks(instants) + (late or len(once) > 0) / 2 + 1e9 * (~possible).sum() * (not late)
        return misfit, instants, self._rows[places]

    def _breaks(self, instants: Ints) -> int:
        return int((np.diff(np.sort(instants)) != self._step).sum())

    def _lengths(self, instants: Ints) -> Ints:
        """Each reading's length. A meter that is replaced may change its step within a file."""
        spacings = np.diff(instants)
        room = np.insert(spacings, 0 if self._ends else len(spacings), DAY)
        if self._step >= DAY - HOUR:
            return np.where(np.abs(room - DAY) <= HOUR, room, DAY)
        firsts = np.flatnonzero(np.diff(spacings, prepend=0))
        runs = np.diff(firsts, append=len(spacings))
        steady = (runs * spacings[firsts] >= _STEADY) & (spacings[firsts] <= HOUR)
        if not (spacings[firsts][steady] != self._step).any():
            return np.full(len(instants), self._step)
        known = np.flatnonzero(np.repeat(steady, runs))
        latest = np.searchsorted(known, np.arange(len(instants)) - self._ends, side="right") - 1
        lengths = spacings[known[latest.clip(0)]]
        # Between steady runs, a reading with no room for the previous step gets the shortest step.
        return np.where(room < lengths, min(self._step, lengths.min()), lengths)

    def _deduplicated(self, instants: Ints, rows: Ints) -> tuple[Ints, Ints]:
        """Drop exact duplicate rows. Refuse a repeated time with a different reading."""
        if len(again := np.flatnonzero(np.diff(instants) == 0) + 1):
            stamps, readings = self.stamps, np.nan_to_num(self.stamps.readings(), nan=np.inf)
            if (differs := (readings[:, rows[again]] != readings[:, rows[again - 1]]).any(axis=0)).any():
                first, second = sorted(rows[again[differs.argmax()] - np.arange(2)])
                cause = f"{self._at(second)} is a duplicate of line {stamps.lines[first]}, and they differ."
                raise InputError(f"{cause} Delete one. If the clocks went back then, set data.timezone.")
            line = stamps.lines[rows[again[0]]]
            self._request.notes.assume("reading.repeated_rows", at=stamps.origin, count=len(again), line=line)
        return np.delete(instants, again), np.delete(rows, again)

    def _at(self, row: int) -> str:
        time = moment(zones.wall(self.stamps.zone, self.stamps.seconds[row]))[5 * self.stamps.yearless :]
        return f"{self.stamps.origin}, line {self.stamps.lines[row]}: {time}"


def usual_spacing(seconds: Ints) -> int:
    """The commonest difference between successive times. 0 where there is only one time."""
    spacings, counts = np.unique((steps := np.diff(np.sort(seconds)))[steps > 0], return_counts=True)
    return int(spacings[counts.argmax()]) if len(counts) else 0
