"""From a running total to the power in each interval."""

from dataclasses import replace

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.reading import false_peaks, zones
from ces_sim.meters.reading.request import DAY, HOUR, Floats, Ints, Mask, Request
from ces_sim.meters.reading.tracks import Track
from ces_sim.notes import Note


def restarts(walls: Ints, totals: Floats) -> Mask:
    """The readings at which a daily or monthly counter is reset, by falling to within one step's energy."""
    moves = np.diff(totals, prepend=totals[:1])
    high = np.quantile(np.append(moves[moves > 0], 0), 0.99, method="lower")
    # A logger that loses the meter writes 0, and the total then leaps back to where it was.
    leaps = np.append(moves[1:], 0) > 2 * moves[moves < 10 * high].max(initial=0)
    falls = (moves < 0) & (totals <= 2 * high) & ~leaps
    opens_a_day = (np.diff(walls // DAY, prepend=0) > 0) | (np.roll(walls, 1) % DAY == 0)
    apart = np.diff(walls[falls])
    is_daily = len(apart) > 0 and (np.abs(apart / DAY - np.round(apart / DAY).clip(1)) * DAY <= HOUR).all()
    return np.asarray(falls & (opens_a_day | is_daily))


def differenced(read: Track, request: Request) -> Track:
    """Mean kW in each step, from a running total in kWh at the start of each step."""
    notes, known = request.notes, np.flatnonzero(~np.isnan(read.values))
    times, totals = read.first + read.step * known, read.values[known]
    if len(times) < 2:
        raise InputError(f"{read.column}: a running total needs two readings or more. Export them again.")
    again = restarts(walls := times + zones.offsets(read.zone, times), totals)
    if again.any() and walls[0] % DAY == read.step and totals[0] <= np.diff(totals).max():  # It began at 0.
        times, totals = np.append(times[0] - read.step, times), np.append(0, totals)
        again = np.append(False, again)
    # If the counter reads 0 at a reset, the last step's energy is unknown, unless it had stopped rising.
    unknown = times[again & (totals == 0) & np.roll(np.diff(totals, prepend=0) > 0, 1)]
    totals = totals + np.cumsum(np.roll(totals, 1) * again)
    if (false := false_peaks.stray_totals(times, totals)).any():
        notes.warn("reading.total_strays", at=read.column, time=read.time(times[false][0]), count=false.sum())
    if len(stalled := np.flatnonzero(~false)[false_peaks.stalled_totals(totals[~false])]):
        cause = Note("reading.total_stalls", time=read.time(times[stalled[0] - 1]))
        place = read.place(times[stalled[0]])
        false[stalled] = false_peaks.should_mend(request, place, cause, "spread its energy")
    missed = np.add.reduceat(np.diff(times) > read.longest, np.flatnonzero(~false)[:-1]) > 0
    times, energy = times[~false], np.diff(totals[~false]).round(9)
    missed &= energy != 0  # An inverter that sleeps wakes with the total that it had.
    if missed.any() and request.gaps != "refuse" and 2 * np.diff(times)[missed].sum() <= np.ptp(times):
        notes.assume("reading.totals_missing", at=read.column, time=read.time(times[missed.argmax()]))
        missed[:] = False
    for fall in times[1:][energy < 0][:1]:
        note = Note("reading.total_falls", time=read.time(fall))
        if request.gaps == "refuse":
            raise InputError(f'{read.place(fall)}: {note} Set data.gaps = "interpolate".')
        notes.warn(note.code, at=read.column, **note.values)
    notes.assume("reading.running_totals", at=read.origin)
    kw = np.where((energy < 0) | missed | np.isin(times[1:], unknown), np.nan, energy * HOUR / np.diff(times))
    return replace(read, first=int(times[0]), values=kw.repeat(np.diff(times) // read.step))
