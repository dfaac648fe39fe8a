"""From a feed's readings to kW of one sign."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ces_sim.data.reading import zones
from ces_sim.data.reading.buildings import Feed
from ces_sim.data.reading.channel import HOUR, Channel, Request, Stamps
from ces_sim.data.reading.notes import duration, quoted
from ces_sim.data.reading.timeline import Timeline
from ces_sim.data.reading.tracks import Track, join, track_of
from ces_sim.errors import InputError

Kind = Literal["load", "generation", "import", "export", "standby"]

_KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
# Inverters draw a little at night. More than this part of the peak is another kind of reading.
_STANDBY = 0.05
_FEWEST_RISES = 48


@dataclass(frozen=True, eq=False)
class Power:
    """One building's kW of one kind, at least 0."""

    building: str
    kind: Kind
    track: Track
    unit: str
    yearless: bool
    """Its times are then those of standard time, in a year that means nothing."""

    @property
    def follows_the_week(self) -> bool:
        return self.kind in ("load", "import", "export")


def powers(feed: Feed, timelines: Mapping[Stamps, Timeline], zone: dt.tzinfo | None) -> Iterator[Power]:
    """A feed in kW. Readings of either sign give two tracks."""
    tracks, units = [], []
    request = feed.request
    yearless = request.typical_year or feed.channels[0].stamps.yearless
    for channel in feed.channels:
        if (request.typical_year or channel.stamps.yearless) != yearless:
            raise InputError(
                f"{channel.stamps.origin}: only some of {quoted(feed.building)}'s files have a year. "
                "Leave out the others."
            )
        timeline = timelines[channel.stamps]
        track = track_of(channel, timeline, None if yearless else zone)
        units.append(_unit(channel, timeline, request))
        _warn_of_a_register(track, request)
        scale = _KILO[units[-1].removesuffix("h")] * (
            HOUR / timeline.lengths if units[-1].endswith("h") else 1
        )
        tracks.append(replace(track, values=track.values * scale))
    track = join(tracks)
    if yearless and timeline.zone:
        stated = zone and (channel.stamps.zone or request.dialect.stamp_timezone)
        track = replace(
            track, starts=track.starts + zones.standard_offset(zone if stated else timeline.zone, track.first)
        )
    for kind, values in _by_sign(feed, track).items():
        yield Power(
            feed.building, kind, replace(track, values=values), ", ".join(dict.fromkeys(units)), yearless
        )


def _unit(channel: Channel, timeline: Timeline, request: Request) -> str:
    origin = channel.stamps.origin
    hourly = timeline.step == HOUR and bool((timeline.lengths == HOUR).all())
    stated, default = channel.unit, request.default_unit
    if request.unit:
        return request.unit
    if (
        stated
        and default
        and default != stated
        and not (hourly and default.rstrip("h") == stated.rstrip("h"))
    ):
        request.notes.warn(
            origin,
            f"read in {stated}, as it says, and not in data.unit. To overrule a file, "
            f'write {{ file = "...", unit = "{default}" }} for its path.',
        )
    if unit := stated or default:
        return unit
    if hourly:
        request.notes.assume(
            origin,
            f"no unit is given, so hourly readings are kW, which equal kWh. If not, set {request.key}.unit.",
        )
        return "kW"
    raise InputError(
        f"{origin}: no unit is given, and at a step of {duration(timeline.step)} kW and kWh differ. "
        f'Set {request.key}.unit to "kW" or "kWh" (or W, Wh, MW, MWh).'
    )


def _warn_of_a_register(track: Track, request: Request) -> None:
    moves = np.diff(track.values)
    if not (moves < 0).any() and (moves > 0).sum() >= _FEWEST_RISES:
        request.notes.warn(
            f"{track.origin}, column {quoted(track.header)}",
            "the readings never fall, like a meter's running total. If they are one, "
            "give each interval's use instead.",
        )


def _by_sign(feed: Feed, track: Track) -> dict[Kind, np.ndarray]:
    values, request = track.values, feed.request
    above, below = np.maximum(values, 0), np.maximum(-values, 0)
    negative = values < 0
    if feed.flow == "net" and request.net is not False:
        return {"import": above, "export": below}
    kind: Kind = "load" if feed.flow == "net" else feed.flow
    if not negative.any():
        return {kind: above}
    place = f"{track.origin}, column {quoted(track.header)}"
    if kind in ("generation", "export") and not (values > 0).any():
        request.notes.assume(place, f"{kind} is written as negative numbers, and their sign is dropped.")
        return {kind: below}
    if kind == "generation" and np.nanmax(below) <= _STANDBY * np.nanmax(above):
        request.notes.assume(
            place, "small negative generation is the inverter's own use, and is added to the load."
        )
        return {"generation": above, "standby": below}
    index = int(negative.argmax() if kind in ("load", "import") else np.nanargmin(values))
    way_out = f", or, if the readings are import less export, set {request.key}.net = true" * (
        kind in ("load", "import")
    )
    raise InputError(
        f"{track.cell(index)}: the {kind} is negative at {track.time(int(track.starts[index]))}. "
        f"Correct it{way_out}."
    )
