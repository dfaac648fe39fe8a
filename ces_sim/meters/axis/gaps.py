"""Refuse the gaps of a series, interpolate them or fill them with 0, as the scenario's `gaps` says."""

from dataclasses import replace

import numpy as np

from ces_sim.meters.reading.notes import Notes, duration
from ces_sim.meters.reading.request import DAY
from ces_sim.meters.reading.tracks import Track
from ces_sim.timeseries.series import Ints


def gap_problem(track: Track, gaps: str, key: str, *, sleeps: bool = False) -> tuple[str, str] | None:
    """The place and cause of the first unfillable gap. `sleeps` marks an inverter that is off at night."""
    (starts, lengths), span = track.runs(np.isnan(track.values)), track.end - track.first
    # An inverter may write nothing all night, which in winter is most of the time.
    nightly = sleeps and len(starts) >= max(span // DAY, 1) and lengths.max() < DAY
    is_mostly_gaps = 2 * lengths.sum() > span and not nightly
    if not len(starts) or (gaps != "refuse" and not is_mostly_gaps):
        return None
    more = f", and {duration(lengths.sum())} in {len(starts):,} gaps in all" if len(starts) > 1 else ""
    text = f"readings are missing for {duration(lengths[0])} from {track.time(starts[0])}{more}. "
    if is_mostly_gaps:
        text += "That is too much to fill. Check the dates, or set data.start and data.end."
    elif nightly:
        text += f'If nothing was generated then, as at night, set {key}.gaps = "zero".'
    else:
        ways = '"interpolate" or "estimate"' if key == "data" else '"interpolate"'
        text += f"Fill the gap, or set {key}.gaps = {ways}."
    return track.place(int(starts[0])), text


def gap_summary(track: Track, starts: Ints, lengths: Ints) -> dict[str, str]:
    """The total length, first time and longest length of these gaps, formatted for a note."""
    total, longest = duration(lengths.sum()), duration(lengths.max())
    return {"total": total, "time": track.time(starts[0]), "longest": longest}


def filled(track: Track, gaps: str, notes: Notes) -> Track:
    """The series with no gap. Filling a day or more at once gives a warning."""
    starts, lengths = track.runs(holes := np.isnan(track.values))
    if not len(starts):
        return track
    report = notes.warn if lengths.max() >= DAY else notes.assume
    code = "reading.gaps_zeroed" if gaps == "zero" else "reading.gaps_interpolated"
    report(code, at=track.column, **gap_summary(track, starts, lengths))
    line = np.interp(np.arange(len(holes)), np.flatnonzero(~holes), track.values[~holes])
    return replace(track, values=np.where(holes, 0 if gaps == "zero" else line, track.values))
