"""Green Button (ESPI) XML: an Atom feed whose entries are tied together by links. Codes are its schema's."""

import datetime as dt
import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from defusedxml.ElementTree import iterparse

from ces_sim.errors import InputError
from ces_sim.meters.reading import files, limits, zones
from ces_sim.meters.reading.channels import Channel, NoElectricityError
from ces_sim.meters.reading.request import DAY, HOUR, MINUTE, Floats, Request
from ces_sim.meters.reading.timeline import Stamps

_KINDS = {"UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters"}
_UNITS, _FLOWS = {"72": "Wh", "38": "W"}, {"0": "import", "1": "import", "4": "net", "19": "export"}
_TOTALS, _ELECTRICITY, _MEANS_AND_SUMS = {"1", "2", "3", "9"}, {"0", "1", "2"}, {"0", "2", "12", "26"}
_SINGLE_PHASES = {"128", "129", "64", "65", "32", "33", "512", "513", "256", "257"}
_FIELDS, _LARGEST = ("start", "duration", "value"), (7e9, 1000 * DAY, limits.MAX_READING)
_ESTIMATED = {"7", "8", "9", "11", "12"}


@dataclass(eq=False)
class _Entry:
    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[float, ...]] = field(default_factory=list)
    """Start, duration and value. A malformed reading has duration 0."""


def channels_in(document: files.Document, text: str, request: Request) -> Iterator[Channel]:
    """The import and export of each electricity meter in the feed."""
    origin, request = document.origin, request.with_keys(stamps="start")
    with files.parsing(origin, "XML"):
        entries = list(_entries(text))
        found = _electricity(origin, entries, request)
        clock = next((entry.tags for entry in entries if entry.kind == "LocalTimeParameters"), {})
        zone = _zone(origin, clock, request)
    if not found:
        cause = "this is XML or a web page, with no Green Button readings of electricity by interval."
        raise (NoElectricityError if entries else InputError)(f"{origin}: {cause} Download those.")
    titles = {point: point.tags.get("title") if point else None for point, _ in found}
    if len({*titles.values()} - {None}) < len(titles):
        titles = {point: f"{files.stem_of(document.name)} {number}" for number, point in enumerate(titles, 1)}
    for (point, flow), phases in found.items():
        for phase in [""] if "" in phases else phases:
            for unit, own in _finest(phases[phase]):
                starts, lengths = (np.round(own[:, :2].T / MINUTE) * MINUTE).astype(np.int64)
                numbers, readings = np.arange(len(own)) + 1, own.T[1:].copy
                stamps = Stamps(origin, request, starts, numbers, readings, zone, durations=lengths)
                name = titles[point] if len(titles) > 1 else None
                yield Channel(stamps, flow, own[:, 2].copy, name, flow, request.recipe.unit or unit, phase)


def _entries(text: str) -> Iterator[_Entry]:
    entry = _Entry()
    for _, element in iterparse(io.StringIO(text.lstrip()), forbid_dtd=True):
        name, content = element.tag.rpartition("}")[2], (element.text or "").strip()
        if name == "IntervalReading":
            start, length, value = (element.findtext(f".//{{*}}{key}", "").strip() for key in _FIELDS)
            try:
                entry.readings.append((int(start), int(length), float(value or "nan")))
            except ValueError:
                entry.readings.append((0, 0, 0))
            element.clear()
        elif name == "link":
            entry.links.setdefault(element.get("rel"), []).append(element.get("href", "").rstrip("/"))
        elif name in _KINDS and not entry.kind:
            entry.kind = name
            yield entry
        elif name == "entry":
            entry = _Entry()
        elif content in _ESTIMATED and name in ("quality", "defaultQuality"):
            entry.tags["estimated"] = content
        elif content:
            entry.tags.setdefault(name, content)


def _electricity(origin: str, entries: list[_Entry], request: Request) -> dict[tuple[Any, str], Any]:
    """By usage point and flow, and then by phase and tariff: each reading type's unit and readings."""
    owners = {(e.kind, to): e for e in entries for rel in ("related", "self") for to in e.links.get(rel, ())}

    def owner(kind: str, entry: _Entry | None) -> _Entry | None:
        parts = [*entry.links.get("self", ()), *entry.links.get("up", ()), ""][0].split("/") if entry else []
        above = (owners.get((kind, "/".join(parts[: len(parts) - up]))) for up in range(3))
        return next(filter(None, above), None)

    blocks: dict[tuple[_Entry | None, _Entry], list[_Entry]] = {}
    for block in (entry for entry in entries if entry.readings):
        links = meter.links.get("related", []) if (meter := owner("MeterReading", block)) else []
        types = [e for link in links if (e := owners.get(("ReadingType", link)))]
        if len(types := types or [entry for entry in entries if entry.kind == "ReadingType"]) != 1:
            raise InputError(f"{origin}: no link gives some readings' unit. Download it again, or as CSV.")
        blocks.setdefault((owner("UsagePoint", meter), types[0]), []).append(block)
    found: dict[tuple[Any, str], dict[str, Any]] = {}
    for (point, kind), own in blocks.items():
        tags = {"flowDirection": "1", "commodity": "1", "dataQualifier": "0", "uom": ""} | kind.tags
        readings = np.array([reading for block in own for reading in block.readings], float)
        is_electric = tags["commodity"] in _ELECTRICITY and (not point or point.tags.get("kind", "0") == "0")
        by_interval = tags.get("accumulationBehaviour") not in _TOTALS and readings[:, 1].min() <= DAY + HOUR
        flow, unit = _FLOWS.get(tags["flowDirection"]), _UNITS.get(tags["uom"])
        if not (flow and unit and is_electric and by_interval and tags["dataQualifier"] in _MEANS_AND_SUMS):
            request.notes.assume("reading.other_reading_types", at=origin)
            continue
        readings[:, 2] *= 10.0 ** int(tags.get("powerOfTenMultiplier", 0))
        if (bad := (readings[:, 1] < 30) | (np.abs(readings) > _LARGEST).any(axis=1)).any():
            raise InputError(f"{origin}: reading {bad.argmax() + 1} lacks a valid start, duration or value.")
        if any("estimated" in entry.tags for entry in (kind, *own)):
            request.notes.assume("reading.utility_estimates", at=origin)
        phase = tags["phase"] if tags.get("phase") in _SINGLE_PHASES else ""
        register = phase + tags.get("tou", "").lstrip("0")
        found.setdefault((point, flow), {}).setdefault(register, []).append((unit, readings))
    return found


def _finest(series: list[tuple[str, Floats]]) -> Iterator[tuple[str, Floats]]:
    """The finest readings for each time, since feeds repeat the same energy by the hour and the day."""
    ranked = [((np.median(readings[:, 1]), unit != "Wh"), unit, readings) for unit, readings in series]
    for rank, unit, readings in ranked:
        finer = np.sort(np.concatenate([[], *(own[:, 0] for other, _, own in ranked if other < rank)]))
        alone = finer.searchsorted(readings[:, 0]) == finer.searchsorted(readings[:, 0] + readings[:, 1])
        if alone.any() and (not len(finer) or rank[0] <= HOUR):  # Days' sums would make the step a day.
            yield unit, readings[alone]


def _zone(origin: str, clock: dict[str, str], request: Request) -> dt.tzinfo:
    """A zone with the feed's offset and starting month of summer time, or else that fixed offset."""
    standard = int(clock.get("tzOffset", 0))
    if int(clock.get("dstOffset", 0)):
        month = "0123456789ABC".find(clock.get("dstStartRule", "0")[0].upper())
        for zone in zones.with_standard_offset(standard) if month > 0 else ():
            after = dt.datetime(2024, month % 12 + 1, 1, tzinfo=zone)
            if after.dst() and not (after - dt.timedelta(32)).dst():
                return zone
        request.notes.assume("reading.unknown_summer_time", at=origin)
    return zones.fixed(standard)
