"""Warn of readings that are valid numbers but look wrong."""

from collections.abc import Sequence

import numpy as np

from ces_sim.meters.axis.time_axis import Axis
from ces_sim.meters.reading import zones
from ces_sim.meters.reading.false_peaks import stalled_totals
from ces_sim.meters.reading.notes import Notes, listed, moment
from ces_sim.meters.reading.request import DAY, HOUR
from ces_sim.timeseries.series import Floats

_ZERO_LOAD = DAY
# Snow can keep panels dark for days.
_ZERO_GENERATION = 7 * DAY
_NEAR_ZERO = 1e-3  # Of the series' mean.
_NIGHT_SHARE = 0.01  # Of all generation.
_ZERO_SHARE = 0.2  # Of all steps.
_SPIKE = 20  # Times the 95th percentile.


def screen(
    names: Sequence[str], axis: Axis, load: Floats, generation: Floats, notes: Notes, *, wind: bool
) -> None:
    """Warn of long runs of zeros, of spikes, of late readings, and of generation at night."""
    hours = (axis.starts + zones.offsets(axis.zone, axis.starts)) % DAY
    night = (hours >= 23 * HOUR) | (hours + axis.step <= 3 * HOUR)
    # Skip buildings that only generate: they have their own warning.
    used = np.where((load.any(axis=1) < generation.any(axis=1))[:, None], 1.0, load)
    idle = [_zero_run(name, row, axis, _ZERO_LOAD) for name, row in zip(names, used, strict=True)]
    generating = [(name, row) for name, row in zip(names, generation, strict=True) if row.any()]
    dark = [_zero_run(name, row, axis, _ZERO_GENERATION) for name, row in generating]
    for runs, code in ((idle, "meters.zero_load"), (dark, "meters.zero_generation")):
        if found := sorted(filter(None, runs), key=lambda run: -run[0]):
            notes.warn(code, at=listed([text for _, text in found], 8))
    # A meter that shows import reads zero whenever its building exports, and at no other time.
    shares = [
        float(((own <= _NEAR_ZERO * own.mean()) & (generated <= 0)).mean())
        for own, generated in zip(used, generation, strict=True)
    ]
    if often := [
        f"{name} ({share:.0%})"
        for name, share, run in zip(names, shares, idle, strict=True)
        if share > _ZERO_SHARE and not run
    ]:
        notes.warn("meters.often_zero", at=listed(often))
    for role, rows in (("load", load), ("generation", generation)):
        if spiky := [
            f"{name} ({row.max():,.0f} kW)" for name, row in zip(names, rows, strict=True) if _spikes(row)
        ]:
            notes.warn("meters.spike", at=listed(spiky), flow=role, factor=_SPIKE)
    late = []
    for name, row in zip(names, load, strict=True):
        for step in stalled_totals(np.append(0, row.cumsum()))[-1:]:
            time = moment(zones.wall(axis.zone, int(axis.starts[step])))
            late.append(f"{name} ({row[step]:,.0f} kW at {time})")
    if late:
        notes.warn("meters.catch_up", at=listed(late, 8))
    nocturnal = [name for name, row in generating if row[night].sum() > _NIGHT_SHARE * row.sum()]
    if nocturnal and not wind:
        notes.warn("meters.generation_at_night", at=listed(nocturnal))


def _spikes(values: Floats) -> bool:
    positive = values[values > 0]
    return bool(len(positive) > 20 and positive.max() > _SPIKE * np.quantile(positive, 0.95, method="lower"))


def _zero_run(name: str, values: Floats, axis: Axis, shortest: int) -> tuple[int, str] | None:
    """The seconds and description of the longest run of zeros. None if it is under `shortest`."""
    edges = np.flatnonzero(np.diff(values <= _NEAR_ZERO * values.mean(), prepend=False, append=False))
    lengths = (edges[1::2] - edges[0::2]) * axis.step
    if not len(lengths) or lengths.max() < shortest:
        return None
    since = moment(zones.wall(axis.zone, int(axis.starts[edges[2 * lengths.argmax()]])))[:10]
    days = int(lengths.max()) // DAY
    return int(lengths.max()), f"{name} ({days:,} day{'s' * (days > 1)} from {since})"
