"""Find implausible peaks. A false one can decide a battery's size, so the user says whether to mend it."""

import re
from dataclasses import replace

import numpy as np

from ces_sim.meters.reading.request import DAY, Floats, Ints, Mask, Request
from ces_sim.meters.reading.tracks import Track
from ces_sim.notes import Note

# The digits of the largest numbers that a meter's fields hold.
_ERROR_CODE = re.compile(r"9{4,}|9990*|(6553[345]|3276[678]|1677721[45]|214748364[678]|429496729[456])0*")
_SPIKE_FACTOR = 30
# A home's connection can carry this much, however little the home uses.
_ANY_HOME_KW = 40


def should_mend(request: Request, place: str, cause: Note, how: str) -> bool:
    """Whether the recipe says to mend a suspect reading. If it does not say, the user is asked."""
    if request.recipe.false_peaks is None:
        raise request.ask(f"{place}: {cause}", "false_peaks", {how: "mend", "it is true": "keep"})
    if request.recipe.false_peaks == "mend":
        request.notes.warn("reading.mended", at=place, cause=cause, cause_code=cause.code, **cause.values)
    return request.recipe.false_peaks == "mend"


def without_spikes(track: Track, written: Floats, request: Request) -> Track:
    """Interpolate over error codes, and over lone readings far above all others."""
    size, highest = np.nan_to_num(np.abs(track.values)), np.nan_to_num(np.abs(written)).max()
    digits = f"{highest:.12g}".replace(".", "").lstrip("0")
    is_code = (np.abs(written) == highest) & bool(_ERROR_CODE.fullmatch(digits))
    if len(others := size[(size > 0) & ~is_code]) < 20:
        return track
    usual = np.partition(others, rank := -max(len(others) // 100, 3) - 1)[rank]
    # After a run of zeros, a meter may report that whole run's energy at once. Allow for that.
    silent = np.arange(len(size)) - np.maximum.accumulate(np.arange(len(size)) * (np.roll(size, 1) > 0))
    most = np.maximum(usual * np.maximum(silent + 1, _SPIKE_FACTOR), _ANY_HOME_KW)
    if not (false := size > np.where(is_code, 3 * usual, most)).any():
        return track
    instant = track.first + track.step * (index := int(false.argmax()))
    code = "reading.error_code" if is_code[index] else "reading.spike"
    cause = Note(code, reading=written[index], time=track.time(instant), kw=size[index], usual_kw=usual)
    if not should_mend(request, track.cell(instant), cause, "interpolate it"):
        return track
    sound = np.flatnonzero(~false & ~np.isnan(track.values))
    line = np.interp(np.arange(len(size)), sound, track.values[sound])
    return replace(track, values=np.where(false, line, track.values))


def stray_totals(times: Ints, totals: Floats) -> Mask:
    """Mark the readings where a running total briefly dips or jumps, and then resumes its course."""
    false = np.zeros(len(totals), bool)
    for fall in (fall for fall in np.flatnonzero(np.diff(totals) < 0)[:10_000] + 1 if not false[fall - 1]):
        soon = times.searchsorted(times[fall] + (DAY if totals[fall] else 30 * DAY)) + 1
        below = np.flatnonzero(totals[fall:soon] >= totals[fall - 1])[:1]
        above = np.flatnonzero(totals[max(fall - 4, 0) : fall][::-1] <= totals[fall])[:1]
        if len(above) and not (len(below) and below[0] <= above[0]):  # Whichever leaves out fewer.
            false[fall - above[0] : fall] = True
        elif len(below):
            false[fall : fall + below[0]] = True
    return false


def stalled_totals(totals: Floats) -> list[int]:
    """The indices at which a running total stood still, before it caught up in one implausible step."""
    jumps = np.flatnonzero((moves := np.diff(totals)) > 0)
    waits, rises = np.diff(jumps, prepend=-1), moves[jumps]
    high = rises[waits == 1].max() if 2 * (waits == 1).sum() > len(jumps) > 20 else np.inf
    is_late = (waits > 2) & (rises > 2 * high) & (rises <= 2 * waits * high)
    late = zip(jumps[is_late], waits[is_late], strict=True)
    return [index for jump, wait in late for index in range(jump - wait + 2, jump + 1)]
