"""Put the readings of a building that joins later on the time axis of the first members."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.axis.time_zone import comparable_stamps
from ces_sim.notes import Note
from ces_sim.timeseries.series import Meters, stacked_overlap


def on_common_axis(common: Meters, own: Meters, days_as_member: Sequence[int]) -> Meters:
    """One building's readings on the steps of `common`.

    Where it has none, they are 0. But if some are missing on its `days_as_member`, its own are repeated.
    """
    (name,) = own.names
    ours, theirs = comparable_stamps(common, own, name)
    step = np.timedelta64(common.step_minutes, "m")
    once = ~theirs.duplicated()
    indices = np.append(np.flatnonzero(once), -1)[theirs[once].get_indexer(ours)]
    known = indices >= 0
    whole = [span for span in common.days if span.whole]
    first, last = own.stamps[0].date(), own.stamps[-1].date()
    assumptions, warnings = own.assumptions, own.warnings
    if not all(known[whole[day].steps].all() for day in set(days_as_member)):
        # Repeat whole weeks of its readings, or else whole days.
        day_steps = 1440 // common.step_minutes
        cycle = len(theirs) // (7 * day_steps) * 7 * day_steps or len(theirs) // day_steps * day_steps
        if not cycle:
            raise InputError(
                f'"{name}" has readings only from {first} to {last}, which is under a day. '
                "Give more, or leave it out."
            )
        clock = (ours.tz_localize(None) - theirs.tz_localize(None)[0]).to_numpy() // step
        indices, known = np.where(known, indices, clock % cycle), np.ones_like(known)
        warnings += (Note("meters.newcomer_repeated", first=first, last=last).at(name),)
    elif not known.all():
        assumptions += (Note("meters.newcomer_zero_outside", first=first, last=last).at(name),)
    load, generation = (np.where(known, values[:, indices], 0.0) for values in (own.load, own.generation))
    return replace(
        own,
        stamps=common.stamps,
        load=load,
        generation=generation,
        overlap=None if own.overlap is None else np.where(known, own.overlap[:, indices], 0.0),
        estimated=None if own.estimated is None else own.estimated[:, indices],
        assumptions=assumptions,
        warnings=warnings,
    )


def combined(parts: Sequence[Meters], names: Sequence[str]) -> Meters:
    """The buildings `names`, taken from several meters that have the same steps."""
    indices = {name: (part, row) for part in parts for row, name in enumerate(part.names)}
    rows, metered = [indices[name] for name in names], np.zeros(len(parts[0].stamps), bool)
    estimated = np.array([metered if part.estimated is None else part.estimated[row] for part, row in rows])
    return replace(
        parts[0],
        names=tuple(names),
        load=np.array([part.load[row] for part, row in rows]),
        generation=np.array([part.generation[row] for part, row in rows]),
        overlap=stacked_overlap([None if part.overlap is None else part.overlap[row] for part, row in rows]),
        estimated=estimated if estimated.any() else None,
        clock_known=all(part.clock_known for part in parts),
        sources=tuple(source for part in parts for source in part.sources if source.building in names),
        assumptions=tuple(dict.fromkeys(note for part in parts for note in part.assumptions)),
        warnings=tuple(dict.fromkeys(note for part in parts for note in part.warnings)),
        recipes=tuple(recipe for part in parts for recipe in part.recipes),
    )
