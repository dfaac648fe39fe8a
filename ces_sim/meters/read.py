"""Meter files and other time series, read and laid on one time axis."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters import solar
from ces_sim.meters.axis.common import (
    SET_THE_ZONE,
    Axis,
    choose_axis,
    choose_zone,
    require_one_clock,
    trimmed,
)
from ces_sim.meters.axis.overlap import PlacedProfile, overlap_of
from ces_sim.meters.axis.prices import read_price
from ces_sim.meters.axis.profile import Profile
from ces_sim.meters.axis.screening import screen
from ces_sim.meters.estimates.feeds import feeds_of
from ces_sim.meters.estimates.gaps import estimate_gaps
from ces_sim.meters.reading import zones
from ces_sim.meters.reading.channels import Channel
from ces_sim.meters.reading.notes import Notes, quoted
from ces_sim.meters.reading.power import Flows, Power, powers
from ces_sim.meters.reading.request import HOUR, MINUTE, Request
from ces_sim.meters.reading.timeline import Clock, Intervals, Stamps
from ces_sim.meters.reading.tracks import Track
from ces_sim.meters.reading.words import name_key
from ces_sim.notes import Note
from ces_sim.scenario.data import Data, Dialect, FileRecipe, Gaps, SolarArray
from ces_sim.timeseries.series import Floats, Meters, Source, UsedRecipe, stacked_overlap


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """A price or another intensive quantity, on the meters' time axis."""

    values: Floats
    """By step, in the file's own unit."""
    header: str
    """The heading of the column, which may name the unit."""
    assumptions: tuple[Note, ...] = ()
    unit: str | None = None
    """The unit that the file's title lines, or a column of its own, give."""


def read_meters(data: Data, *, trim: bool = False, price_step_minutes: int = 1440) -> Meters:
    """Every building's load and generation, at one step and with no gap.

    With `trim`, blank cells at either end of a load are no gap: the readings start or end there.
    Where the loads' longest step does not divide `price_step_minutes`, the finest meter sets the step.
    A member of `data.estimates` has a plain copy of its `like`'s load, which the roster moves and scales.
    """
    members, feeds, likes, notes = feeds_of(data)
    gaps: Gaps = "interpolate" if data.gaps == "estimate" else data.gaps
    names = tuple(feeds)
    zone, zone_known, measured = _measure(data, feeds, notes)
    if trim:
        measured = [
            replace(p, track=trimmed(p.track)) if p.kind in ("load", "import") else p for p in measured
        ]
    weather = None
    if data.weather and data.solar:
        with notes.collecting():
            weather = solar.read_weather(data.weather)
    if measured:
        with notes.collecting():
            axis = choose_axis(data, measured, zone, price_step_minutes * MINUTE, notes)
            axis = replace(axis, zone_known=zone_known)
            to_estimate = [power for power in measured if data.gaps == "estimate" and not power.yearless]
            mended, estimated = estimate_gaps(to_estimate, axis, notes) if to_estimate else ({}, {})
            notes.refuse(*_gap_problems([power for power in measured if power not in mended], axis, gaps))
    notes.raise_problems()

    load, generation = (np.zeros((len(names), len(axis.starts))) for _ in range(2))
    dated = any(not power.yearless for power in measured)
    by_building: dict[str, list[Power]] = {name: [] for name in names}
    for power in measured:
        by_building[power.building].append(power)
    sources: list[Source] = []
    flows: dict[str, dict[str, PlacedProfile]] = {name: {} for name in names}
    for name, own in by_building.items():
        for power in own:
            window = _window(power, axis)
            whole = mended.get(power) or window.filled(gaps, notes)
            flows[name][power.kind] = _placed(power, whole, axis, notes, dated=dated)
            if power.kind != "standby":
                sources.append(_source(power, axis, int(np.isnan(window.values).sum())))
    if weather:
        for source, simulated in _solar(data, weather, names, axis, notes):
            flows[source.building]["generation"] = simulated
            sources.append(source)
    for row, name in enumerate(names):
        with notes.collecting():
            kw = {kind: flow.means(axis) for kind, flow in flows[name].items()}
            load[row], generation[row] = _load_and_generation(name, kw, notes) if kw else (0, 0)
    notes.raise_problems()
    read = [row for row, name in enumerate(names) if flows[name]]
    screen([names[row] for row in read], axis, load[read], generation[read], notes, wind=data.wind)
    for name, like in likes.items():
        load[names.index(name)] = load[names.index(like)]
        estimated[name] = np.ones(len(axis.starts), bool)
        sources += [_copied(s, name) for s in sources if s.building == like and s.role == "load"]
    rows, metered = [names.index(name) for name in members], np.zeros(len(axis.starts), bool)
    return Meters(
        members,
        axis.stamps(),
        axis.step // MINUTE,
        load[rows],
        generation[rows],
        tuple(source for source in sources if source.building in members),
        notes.assumptions,
        notes.warnings,
        _recipes(feeds),
        None if data.net_within_steps else stacked_overlap([overlap_of(flows[n], axis) for n in members]),
        clock_known=bool(data.timezone) or zone is None or zones.may_be_local(zone, axis.starts),
        zone_given=bool(data.timezone),
        doubts=tuple(notes.doubts),
        estimated=np.array([estimated.get(name, metered) for name in members]) if estimated else None,
    )


def read_series(
    path: Path,
    meters: Meters,
    *,
    key: str,
    column: str | None = None,
    dialect: Dialect | None = None,
    gaps: Gaps = "refuse",
) -> PriceSeries:
    """One column of a file, averaged over each of the meters' steps.

    Messages name the options of `dialect`, and `gaps`, as keys of the scenario's table `key`. Where the
    file is of another year, its days are placed by season, with weekdays lined up.
    """
    options = {name: getattr(dialect, name, None) for name in Dialect.model_fields}
    recipe = FileRecipe(**options | ({} if column is None else {"column": column}))
    request = Request(recipe, (key,), "price", gaps=gaps, timezone=meters.stamps.tz)
    step = meters.step_minutes * MINUTE
    first = round(meters.stamps[0].timestamp())
    zone_known = all(source.zone_known for source in meters.sources)
    axis = Axis(first, first + step * len(meters.stamps), step, meters.stamps.tz, zone_known)
    values, channel = read_price(path, axis, request, ask_zone=not meters.zone_given)
    return PriceSeries(
        values, channel.header, request.notes.assumptions + request.notes.warnings, channel.unit
    )


def on_one_clock(ours: Meters, theirs: Meters, whose: str) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """The stamps of meters that were read apart, in a form in which equal stamps are the same time."""
    if ours.stamps.tz is not None and theirs.stamps.tz is not None:
        return ours.stamps, theirs.stamps
    if not (ours.clock_known and theirs.clock_known):
        own, others = (f"in {each.stamps.tz or 'no stated zone'}" for each in (theirs, ours))
        raise InputError(f"{whose}: its times are {own}, and the other meters' are {others}. {SET_THE_ZONE}")
    return ours.stamps.tz_localize(None), theirs.stamps.tz_localize(None)


def _measure(
    data: Data, feeds: Mapping[str, Flows], notes: Notes
) -> tuple[dt.tzinfo | None, bool, list[Power]]:
    """The zone, whether it is known for sure, and every feed that can be read."""
    clocks = []
    for stamps in dict.fromkeys(channel.stamps for own in feeds.values() for channel in _all(own)):
        with notes.collecting():
            clocks.append(Clock(stamps))
    measured: list[Power] = []
    zone, zone_known = None, False
    with notes.collecting():
        zone, zone_known = choose_zone(data, clocks, notes)
        timelines: dict[Stamps, Intervals] = {}
        for clock in clocks:
            with notes.collecting():
                if clock.yearless and not data.timezone:
                    require_one_clock([clock], zone, zone_known=zone_known)
                timelines[clock.stamps] = clock.timeline(clock.shown_zone if clock.yearless else zone)
        for name, own in feeds.items():
            if all(channel.stamps in timelines for channel in _all(own)):
                with notes.collecting():
                    measured += powers(name, own, timelines, zone)
    return zone, zone_known, measured


def _all(flows: Flows) -> list[Channel]:
    return [channel for channels in flows.values() for channel in channels]


def _recipes(feeds: Mapping[str, Flows]) -> tuple[UsedRecipe, ...]:
    served: dict[UsedRecipe, dict[str, Any]] = {}
    for name, flows in feeds.items():
        for channel in _all(flows):
            if channel.recipe:
                served.setdefault(channel.recipe, {})[name] = channel.stamps.request.role
    return tuple(
        replace(recipe, role=next(iter(roles.values())), buildings=tuple(roles))
        for recipe, roles in served.items()
    )


def _window(power: Power, axis: Axis) -> Track:
    return power.track if power.yearless else power.track.between(axis.first, axis.end)


def _gap_problems(measured: Sequence[Power], axis: Axis, gaps: Gaps) -> Iterator[str]:
    columns: dict[tuple[str, str], dict[str, None]] = {}
    for power in measured:
        if gap := _window(power, axis).gap(gaps, "data", sleeps=power.kind in ("generation", "standby")):
            columns.setdefault(gap, {})[power.track.header] = None
    for (place, text), (first, *others) in columns.items():
        more = f" and {len(others):,} more" if others else ""
        yield f"{place}, column {quoted(first)}{more}: {text}"


def _placed(power: Power, whole: Track, axis: Axis, notes: Notes, *, dated: bool) -> PlacedProfile:
    profile = Profile(whole.first, whole.step, whole.values)
    if not power.yearless:
        return PlacedProfile(profile, power.track.origin)
    # People keep to the week, and the sun to the date.
    weekdays = dated and power.kind in ("load", "import", "export")
    if dated:
        code = "meters.typical_year_by_weekday" if weekdays else "meters.typical_year_by_date"
        notes.assume(code, at=power.track.origin)
    return PlacedProfile(profile, power.track.origin, axis.standard_offset, weekdays)


def _load_and_generation(name: str, kw: dict[str, Floats], notes: Notes) -> tuple[Floats, Floats]:
    nothing = np.zeros_like(next(iter(kw.values())))
    taken = kw.get("load", kw.get("import", nothing))
    standby = kw.get("standby", nothing)
    if "export" not in kw:
        return taken + standby, kw.get("generation", nothing)
    if "generation" not in kw:
        notes.assume("meters.import_as_load", at=name)
        return taken, kw["export"]
    notes.assume("meters.load_from_balance", at=name)
    load = taken + kw["generation"] - kw["export"]
    if np.maximum(-load, 0).sum() > 0.01 * kw["generation"].sum():
        notes.warn("meters.export_exceeds_generation", at=name)
    return np.maximum(load, 0), kw["generation"] + np.maximum(-load, 0)


def _source(power: Power, axis: Axis, filled: int) -> Source:
    track = power.track
    first, last = (
        _timestamp(time, axis.zone)
        for time in ((axis.first, axis.end) if power.yearless else (track.first, track.end))
    )
    return Source(
        power.building,
        "load" if power.kind in ("load", "import") else "generation",
        f"{track.origin}, column {quoted(track.header)}",
        first,
        last,
        track.longest // MINUTE,
        power.unit,
        filled,
        axis.zone_known,
    )


def _copied(source: Source, member: str) -> Source:
    return replace(source, building=member, origin=f"estimated, like {source.building}", filled_steps=0)


def _timestamp(instant: int, zone: dt.tzinfo | None) -> pd.Timestamp:
    return pd.Timestamp(instant, unit="s", tz=zone)


def _solar(
    data: Data, weather: solar.Weather, names: Sequence[str], axis: Axis, notes: Notes
) -> Iterator[tuple[Source, PlacedProfile]]:
    arrays = {
        name_key(name): SolarArray(kw=a) if isinstance(a, float) else a for name, a in data.solar.items()
    }
    site = round(weather.utc_offset_hours * HOUR)
    offset = site if axis.zone_known else axis.standard_offset
    if lag := weather.lag_minutes or weather.doubtful_lag_minutes:
        shift = {"minutes": abs(lag), "direction": "later" if lag > 0 else "earlier"}
        if weather.lag_minutes:
            notes.assume("meters.weather_shifted", at=str(data.weather), **shift)
        else:
            notes.warn("meters.weather_seems_shifted", at=str(data.weather), **shift)
    new_year = zones.midnight(None, dt.date(solar.YEAR, 1, 1))
    for name in names:
        if array := arrays.get(name_key(name)):
            profile = Profile(new_year, HOUR, solar.solar_kw(weather, array))
            if weather.lag_minutes:
                step = solar.LAG_STEP_MINUTES
                later = np.roll(np.repeat(profile.values, 60 // step), weather.lag_minutes // step)
                profile = Profile(new_year, step * MINUTE, later)
            notes.assume("meters.solar_simulated", at=name, weather=data.weather)
            first, last = _timestamp(axis.first, axis.zone), _timestamp(axis.end, axis.zone)
            origin = f"{array.kw:g} kW of solar under {data.weather}"
            source = Source(name, "generation", origin, first, last, 60, "kW")
            yield source, PlacedProfile(profile, str(data.weather), offset)
