"""Read the meter files of [data] into each building's load and generation on one time axis."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ces_sim.meters import solar
from ces_sim.meters.axis.gaps import filled, gap_problem
from ces_sim.meters.axis.overlap import PlacedProfile, overlap_of
from ces_sim.meters.axis.profile import Profile
from ces_sim.meters.axis.screening import screen
from ces_sim.meters.axis.time_axis import Axis, choose_axis
from ces_sim.meters.axis.time_zone import choose_zone, require_matching_zones
from ces_sim.meters.estimates.feeds import feeds_of
from ces_sim.meters.estimates.gaps import estimate_gaps
from ces_sim.meters.reading import zones
from ces_sim.meters.reading.channels import Channel
from ces_sim.meters.reading.notes import Notes, quoted
from ces_sim.meters.reading.power import Flows, Power, powers
from ces_sim.meters.reading.request import MINUTE
from ces_sim.meters.reading.timeline import Clock, Intervals, Stamps
from ces_sim.meters.reading.tracks import Track
from ces_sim.scenario.data import Data, Gaps
from ces_sim.timeseries.series import Floats, Meters, Source, UsedRecipe, stacked_overlap


def read_meters(data: Data, *, trim: bool = False, price_step_minutes: int = 1440) -> Meters:
    """Read every building's load and generation, at a common step and without gaps.

    With `trim`, blank cells at either end of a load are no gap: the readings start or end there. Where the
    loads' longest step does not divide `price_step_minutes`, the finest meter sets the step. A member in
    `data.estimates` gets a copy of its `like`'s load, which `with_members` shifts and scales.
    """
    members, feeds, likes, notes = feeds_of(data)
    gaps: Gaps = "interpolate" if data.gaps == "estimate" else data.gaps
    names = tuple(feeds)
    zone, zone_known, all_powers = _read_powers(data, feeds, notes)
    if trim:
        all_powers = [replace(p, track=p.track.trimmed()) if p.is_consumption else p for p in all_powers]
    weather = None
    if data.weather and data.solar:
        with notes.collecting():
            weather = solar.read_weather(data.weather)
    if all_powers:
        with notes.collecting():
            axis = choose_axis(data, all_powers, zone, price_step_minutes * MINUTE, notes)
            axis = replace(axis, zone_known=zone_known)
            to_estimate = [power for power in all_powers if data.gaps == "estimate" and not power.yearless]
            with_estimates, estimated = estimate_gaps(to_estimate, axis, notes) if to_estimate else ({}, {})
            notes.refuse(
                *_gap_problems([power for power in all_powers if power not in with_estimates], axis, gaps)
            )
    notes.raise_problems()

    flows: dict[str, dict[str, PlacedProfile]] = {name: {} for name in names}
    sources: list[Source] = []
    dated = any(not power.yearless for power in all_powers)
    for power in all_powers:
        window = _window(power, axis)
        whole = with_estimates.get(power) or filled(window, gaps, notes)
        flows[power.building][power.kind] = _placed(power, whole, axis, notes, dated=dated)
        if power.kind != "standby":
            sources.append(_source(power, axis, int(np.isnan(window.values).sum())))
    if weather:
        for source, simulated in solar.simulated_generation(data, weather, names, axis, notes):
            flows[source.building]["generation"] = simulated
            sources.append(source)

    load, generation = (np.zeros((len(names), len(axis.starts))) for _ in range(2))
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
        copied = [source for source in sources if source.building == like and source.role == "load"]
        sources += [
            replace(s, building=name, origin=f"estimated, like {like}", filled_steps=0) for s in copied
        ]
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


def _read_powers(
    data: Data, feeds: Mapping[str, Flows], notes: Notes
) -> tuple[dt.tzinfo | None, bool, list[Power]]:
    """The time zone, whether it is stated, and every flow that can be read, in kW at its own step."""
    clocks = []
    for stamps in dict.fromkeys(channel.stamps for own in feeds.values() for channel in _channels(own)):
        with notes.collecting():
            clocks.append(Clock(stamps))
    all_powers: list[Power] = []
    zone, zone_known = None, False
    with notes.collecting():
        zone, zone_known = choose_zone(data, clocks, notes)
        timelines: dict[Stamps, Intervals] = {}
        for clock in clocks:
            with notes.collecting():
                if clock.yearless and not data.timezone:
                    require_matching_zones([clock], zone, zone_known=zone_known)
                timelines[clock.stamps] = clock.timeline(clock.inferred_zone if clock.yearless else zone)
        for name, own in feeds.items():
            if all(channel.stamps in timelines for channel in _channels(own)):
                with notes.collecting():
                    all_powers += powers(name, own, timelines, zone)
    return zone, zone_known, all_powers


def _channels(flows: Flows) -> list[Channel]:
    return [channel for channels in flows.values() for channel in channels]


def _recipes(feeds: Mapping[str, Flows]) -> tuple[UsedRecipe, ...]:
    """How each table was read, with the buildings that it served."""
    roles_by_recipe: dict[UsedRecipe, dict[str, Any]] = {}
    for name, flows in feeds.items():
        for channel in _channels(flows):
            if channel.recipe:
                roles_by_recipe.setdefault(channel.recipe, {})[name] = channel.stamps.request.role
    return tuple(
        replace(recipe, role=next(iter(roles.values())), buildings=tuple(roles))
        for recipe, roles in roles_by_recipe.items()
    )


def _window(power: Power, axis: Axis) -> Track:
    return power.track if power.yearless else power.track.between(axis.first, axis.end)


def _gap_problems(all_powers: Sequence[Power], axis: Axis, gaps: Gaps) -> Iterator[str]:
    """One problem for each gap that cannot be filled, however many columns of the file share it."""
    columns: dict[tuple[str, str], dict[str, None]] = {}
    for power in all_powers:
        if gap := gap_problem(
            _window(power, axis), gaps, "data", sleeps=power.kind in ("generation", "standby")
        ):
            columns.setdefault(gap, {})[power.track.header] = None
    for (place, text), (first, *others) in columns.items():
        more = f" and {len(others):,} more" if others else ""
        yield f"{place}, column {quoted(first)}{more}: {text}"


def _placed(power: Power, whole: Track, axis: Axis, notes: Notes, *, dated: bool) -> PlacedProfile:
    profile = Profile(whole.first, whole.step, whole.values)
    if not power.yearless:
        return PlacedProfile(profile, power.track.origin)
    # Loads follow the day of the week, and solar generation follows the date.
    weekdays = dated and power.kind in ("load", "import", "export")
    if dated:
        code = "meters.typical_year_by_weekday" if weekdays else "meters.typical_year_by_date"
        notes.assume(code, at=power.track.origin)
    return PlacedProfile(profile, power.track.origin, axis.standard_offset, weekdays)


def _load_and_generation(name: str, kw: dict[str, Floats], notes: Notes) -> tuple[Floats, Floats]:
    """A building's load and generation, from whichever flows its meters measure."""
    nothing = np.zeros_like(next(iter(kw.values())))
    consumed = kw.get("load", kw.get("import", nothing))
    standby = kw.get("standby", nothing)
    if "export" not in kw:
        return consumed + standby, kw.get("generation", nothing)
    if "generation" not in kw:
        notes.assume("meters.import_as_load", at=name)
        return consumed, kw["export"]
    notes.assume("meters.load_from_balance", at=name)
    load = consumed + kw["generation"] - kw["export"]
    if np.maximum(-load, 0).sum() > 0.01 * kw["generation"].sum():
        notes.warn("meters.export_exceeds_generation", at=name)
    return np.maximum(load, 0), kw["generation"] + np.maximum(-load, 0)


def _source(power: Power, axis: Axis, filled_steps: int) -> Source:
    track = power.track
    first, end = (axis.first, axis.end) if power.yearless else (track.first, track.end)
    return Source(
        power.building,
        "load" if power.is_consumption else "generation",
        track.column,
        axis.timestamp(first),
        axis.timestamp(end),
        track.longest // MINUTE,
        power.unit,
        filled_steps,
        axis.zone_known,
    )
