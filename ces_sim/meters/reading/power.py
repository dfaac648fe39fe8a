"""Convert one building's channels to mean power in kW, for each flow."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.reading import false_peaks, totals, zones
from ces_sim.meters.reading.channels import Channel
from ces_sim.meters.reading.request import HOUR, Floats, Request
from ces_sim.meters.reading.timeline import Intervals, Stamps
from ces_sim.meters.reading.tracks import Track, added, join, track_of, with_zeros

Flows = dict[str, list[Channel]]
"""One building's channels of each flow, from one file or from several that follow each other."""
Timelines = Mapping[Stamps, Intervals]
_KILO = {"W": 1e-3, "k": 1.0, "M": 1e3}
# Inverters draw a little at night. Negative generation up to this fraction of the peak counts as standby.
_STANDBY = 0.05


@dataclass(frozen=True, eq=False)
class Power:
    """One building's kW, at least 0, of load, generation, import, export or standby."""

    building: str
    kind: str
    track: Track
    unit: str
    yearless: bool
    """Whether the year is arbitrary, as in a typical year. The times are then in standard time."""
    request: Request

    @property
    def is_consumption(self) -> bool:
        return self.kind in ("load", "import")


def powers(building: str, flows: Flows, timelines: Timelines, zone: dt.tzinfo | None) -> Iterator[Power]:
    """Yield a `Power` for each flow. A flow of the load's meter is 0 outside its channel's span."""
    by_kind: dict[str, list[Power]] = {}
    for flow, channels in flows.items():
        stamps, units = channels[0].stamps, ", ".join({str(channel.unit): 0 for channel in channels})
        yearless = {one.stamps.yearless or one.stamps.request.recipe.typical_year for one in channels}
        if len(yearless) > 1:
            raise InputError(f"{stamps.origin}: only some of its building's files have a year. Delete some.")
        track = _combined(channels, timelines, None if True in yearless else zone)
        if True in yearless and (written := timelines[stamps].zone):
            is_stated = zone and (stamps.zone or stamps.request.recipe.stamp_timezone)
            offset = zones.standard_offset(zone if is_stated else written, track.first)
            track = replace(track, first=track.first + offset)
        for kind, values in _by_sign(flow, track, stamps.request).items():
            signed = replace(track, values=values)
            own = Power(building, kind, signed, units, True in yearless, stamps.request)
            by_kind.setdefault(kind, []).append(own)
    if "import" in by_kind:  # Downloads from before panels were fitted call the import "load".
        by_kind = {"import": by_kind.pop("load", []) + by_kind.pop("import"), **by_kind}
    joined = {kind: replace(own[-1], track=join([one.track for one in own])) for kind, own in by_kind.items()}
    main = joined.get("import") or joined.get("load")
    for power in joined.values():
        other = joined.get("export") if power is main else main
        if other and power.request.role == other.request.role == "load":
            track = with_zeros(power.track, [other.track], other.request.notes, may_lapse=power is not main)
            yield replace(power, track=track)
        else:
            yield power


def _combined(channels: Sequence[Channel], timelines: Timelines, zone: dt.tzinfo | None) -> Track:
    """Add up each table's channels, join the files in time, and add up the registers."""
    tables: dict[tuple[str, object], list[Channel]] = {}
    for channel in channels:
        tables.setdefault((channel.register, channel.recipe or channel), []).append(channel)
    request = channels[0].stamps.request
    registers: dict[str, dict[object, list[list[Channel]]]] = {}
    for (register, table), own in tables.items():
        # Running totals under the same headings are one series through all their files.
        key = tuple(one.header for one in own) if all(one.running for one in own) else table
        registers.setdefault(register, {}).setdefault(key, []).append(own)

    def sum_of(files: list[list[Channel]]) -> Track:
        return added([_kw(own, timelines, zone) for own in zip(*files, strict=True)], request)

    return added([join(list(map(sum_of, own.values()))) for own in registers.values()], request)


def _kw(files: Sequence[Channel], timelines: Timelines, zone: dt.tzinfo | None) -> Track:
    request, tracks = files[0].stamps.request, []
    for one in files:
        line, written, unit = timelines[one.stamps], one.read()[timelines[one.stamps].rows], one.unit or "kW"
        if not one.running:
            seconds = np.bincount(line.rows, line.lengths)[line.rows] if unit.endswith("h") else HOUR
            kw = track_of(one, line, written * (_KILO[unit[0]] * (HOUR / seconds)), zone)
            as_written = track_of(one, line, written, zone)
            return false_peaks.without_spikes(kw, as_written.values, request)
        if not unit.endswith("h"):
            raise request.ask(f"{one.stamps.origin}: a running total is energy.", "unit", {"kWh": "kWh"})
        read = line.starts + line.lengths * (one.stamps.request.recipe.stamps in ("end", "interval"))
        moments = line._replace(starts=read, lengths=0 * read + np.gcd.reduce(line.lengths))
        track = track_of(one, moments, written * _KILO[unit[0]], zone)
        tracks.append(replace(track, longest=int(line.lengths.max())))
    kw = totals.differenced(join(tracks), request)
    return false_peaks.without_spikes(kw, (kw.values * kw.step / HOUR).round(6), request)


def _by_sign(flow: str, track: Track, request: Request) -> dict[str, Floats]:
    """The readings as flows that are at least 0. Negative ones become export or standby, or are refused."""
    above, below = np.maximum(track.values, 0), np.maximum(-track.values, 0)
    kind = flow.replace("net", "load")
    if flow == "net" and request.recipe.net is not False:
        return {"import": above, "export": below}
    if not (below > 0).any():
        return {kind: above}
    if kind in ("generation", "export") and not (above > 0).any():
        request.notes.assume("reading.sign_dropped", at=track.column, flow=kind)
        return {kind: below}
    if kind == "generation" and np.nanmax(below) <= _STANDBY * np.nanmax(above):
        request.notes.assume("reading.standby", at=track.column)
        return {"generation": above, "standby": below}
    instant = track.first + track.step * int(np.nanargmax(below))
    doubt = f"{track.cell(instant)}: the {kind} is negative at {track.time(instant)}."
    if kind in ("load", "import") and (above > 0).any() and not request.recipe.net:
        raise request.ask(f"{doubt} Correct it, or say why.", "net", {"it is import less export": True})
    raise InputError(f"{doubt} Correct it, or delete the minus signs if all its readings have them.")
