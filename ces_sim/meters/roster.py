"""Which of the data's buildings take part in a run: those drawn, those who join later, and who moves away."""

import datetime as dt
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.estimates.feeds import feeds_of
from ces_sim.meters.estimates.members import with_members
from ces_sim.meters.estimates.notice import with_notice
from ces_sim.meters.price_step import price_step_minutes
from ces_sim.meters.read import on_one_clock, read_meters
from ces_sim.meters.reading.notes import listed
from ces_sim.meters.reading.words import name_key
from ces_sim.notes import Note
from ces_sim.scenario.data import Data
from ces_sim.scenario.schema import Scenario
from ces_sim.timeseries.calendar import run_dates, source_days, years_after
from ces_sim.timeseries.series import Meters, stacked_overlap

_DRAW_STREAM, _TURNOVER_STREAM = 5, 6


@dataclass(frozen=True)
class Move:
    """A member moves away, at the first period that opens on `day` or later."""

    day: int
    mover: str
    newcomer: str | None
    """None where no building is left unused."""


@dataclass(frozen=True, eq=False)
class DrawnMeters(Meters):
    """The meters of a run in which the seed chose who takes part."""

    moves: tuple[Move, ...] = ()
    undrawn: tuple[str, ...] = ()


def meters_of(scenario: Scenario) -> Meters:
    """The readings of every building that takes part in the run."""
    return Roster(scenario.data).meters_of(scenario)


def roster_inputs(scenario: Scenario) -> str:
    """All that a run's meters depend on, besides its [data]."""
    turnover, joining, simulation = scenario.dynamics.turnover, _first_joins(scenario), scenario.simulation
    step = price_step_minutes(scenario)
    if turnover or joining:
        changes = [(e.date, e.year, e.leave, e.join) for e in scenario.events if e.leave or e.join]
        return repr((step, turnover, changes, simulation))
    return repr((step, simulation.seed if scenario.data.draw or scenario.data.estimates else None))


def moves_of(meters: Meters) -> tuple[Move, ...]:
    return meters.moves if isinstance(meters, DrawnMeters) else ()


def undrawn_of(meters: Meters) -> tuple[str, ...]:
    """Those that another seed might have drawn, or brought in as newcomers."""
    return meters.undrawn if isinstance(meters, DrawnMeters) else ()


class Roster:
    """One [data] section, read once for any number of runs."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._read: dict[tuple[object, ...], Meters | InputError] = {}

    def meters_of(self, scenario: Scenario) -> Meters:
        data, meters = scenario.data, self._as_read(scenario)
        chosen = {*map(name_key, (*meters.names, *undrawn_of(meters)))}
        if left_out := [name for name in data.estimates if name_key(name) not in chosen]:
            warning = Note("estimates.not_listed", buildings=listed(left_out))
            meters = replace(meters, warnings=(*meters.warnings, warning))
        return with_notice(with_members(meters, data.estimates, scenario.simulation.seed), data.estimates)

    def _as_read(self, scenario: Scenario) -> Meters:
        """The first members fix the dates. Whoever comes later is laid on them."""
        data, seed, turnover = scenario.data, scenario.simulation.seed, scenario.dynamics.turnover
        joining, price_step = _first_joins(scenario), price_step_minutes(scenario)
        read = partial(self._of, price_step=price_step)
        if not (data.draw or turnover or joining):
            return read(data.buildings)
        pool = data.buildings or self._all_names
        candidates = tuple(name for name in pool if name not in joining)
        if not candidates:
            return read(data.buildings)
        common = read(candidates)
        whole = [span.date for span in common.days if span.whole]
        if not whole:
            return read(data.buildings)
        if data.draw and data.draw > len(candidates):
            raise InputError(
                f"data.draw: {data.draw} buildings cannot be drawn from {len(candidates)}. "
                f"Lower it, or give more in {'data.buildings' if data.buildings else 'data.load'}."
            )
        shuffled = _shuffled(candidates, seed)
        first = set(shuffled[: data.draw])
        dates = run_dates(scenario.simulation, whole)
        arrivals = {name: day for name in pool if (day := _day_of(joining.get(name), dates)) is not None}
        moves: list[Move] = []
        unused = shuffled[data.draw :] if data.draw else []
        if turnover:
            if not data.draw:
                unused = _shuffled([name for name in self._all_names if name not in pool], seed)
            members = dict.fromkeys(first, 0) | arrivals
            moves = _moves(members, unused, dates, turnover, seed, _comings_and_goings(scenario, dates))
        newcomers = {move.newcomer: move.day for move in moves if move.newcomer}
        names = [name for name in pool if name in first or name in arrivals] + list(newcomers)
        sources = source_days(scenario.simulation, dates, whole)
        later = {name: day for name, day in (arrivals | newcomers).items() if name not in candidates}
        if later and data.gaps == "estimate":
            # What a newcomer's file lacks is estimated like any gap, which takes the others' seasons.
            common, later = read((*candidates, *later), start=whole[0], end=whole[-1]), {}
        if not data.step_minutes and price_step % common.step_minutes:
            # The first members' coarse files must not flatten a newcomer's.
            steps = (read((name,), trim=True, timezone=self._zone(common)).step_minutes for name in later)
            if (step := math.gcd(common.step_minutes, *steps)) < common.step_minutes:
                common = read(candidates, step_minutes=step)
        # An estimate is moved in time, so it needs its shape on every day.
        estimates = {*map(name_key, data.estimates)}
        needed = {n: range(len(whole)) if name_key(n) in estimates else sources[d:] for n, d in later.items()}
        late = [_laid_on(common, self._alone(name, common), days) for name, days in needed.items()]
        meters = _rows_of([common, *late], names)
        drawn = listed([name for name in names if name in first])
        notes = [Note("meters.drawn", seed=seed, buildings=drawn)] if data.draw else []
        unsold = [Note("meters.no_newcomer_left")] if any(move.newcomer is None for move in moves) else []
        meters = replace(
            meters, assumptions=(*meters.assumptions, *notes), warnings=(*meters.warnings, *unsold)
        )
        values = {field.name: getattr(meters, field.name) for field in fields(meters)}
        return DrawnMeters(**values, moves=tuple(moves), undrawn=tuple(sorted({*unused} - {*names})))

    @cached_property
    def _all_names(self) -> tuple[str, ...]:
        names, _, _, notes = feeds_of(self._data.model_copy(update={"buildings": None}))
        if not names:
            notes.raise_problems()
        return names

    def _alone(self, name: str, common: Meters) -> Meters:
        return self._of((name,), trim=True, step_minutes=common.step_minutes, timezone=self._zone(common))

    def _zone(self, common: Meters) -> str | None:
        return getattr(common.stamps.tz, "key", None) or self._data.timezone

    def _of(
        self, names: tuple[str, ...] | None, *, trim: bool = False, price_step: int = 1440, **options: Any
    ) -> Meters:
        key = (names, price_step, *options.items())
        if key not in self._read:
            try:
                data = self._data.model_copy(update={"buildings": names, **options})
                self._read[key] = read_meters(data, trim=trim, price_step_minutes=price_step)
            except InputError as error:
                self._read[key] = error
        read = self._read[key]
        if isinstance(read, InputError):
            raise InputError(*read.problems)
        return read


def _first_joins(scenario: Scenario) -> dict[str, dt.date | int]:
    """The buildings whose first event is a join, each with its date or its year of the run."""
    first: dict[str, dt.date | int | None] = {}
    start = scenario.simulation.start or scenario.data.start or dt.date(1, 1, 1)
    for event in sorted(
        scenario.events, key=lambda e: e.date or years_after(start, min(e.year or 1, 999) - 1)
    ):
        for name in event.leave:
            first.setdefault(name, None)
        for name in event.join:
            first.setdefault(name, event.date or event.year)
    return {name: when for name, when in first.items() if when is not None}


def _day_of(when: dt.date | int | None, dates: Sequence[dt.date]) -> int | None:
    if when is None:
        return None
    date = when if isinstance(when, dt.date) else years_after(dates[0], min(when, 1000) - 1)
    return max((date - dates[0]).days, 0)


def _shuffled(names: Sequence[str], seed: int) -> list[str]:
    """A larger draw holds a smaller one, and the order in the files does not matter."""
    ordered = sorted(names)
    return [ordered[i] for i in np.random.default_rng([seed, _DRAW_STREAM]).permutation(len(ordered))]


def _comings_and_goings(scenario: Scenario, dates: Sequence[dt.date]) -> list[tuple[int, str, bool]]:
    """Each day on which an event names a building, in order, and whether it is a member after that."""
    changes = [
        (_day_of(event.date or event.year, dates) or 0, name, joins)
        for event in scenario.events
        for names, joins in ((event.leave, False), (event.join, True))
        for name in names
    ]
    return sorted(changes, key=lambda change: change[0])


def _moves(
    members: Mapping[str, int],
    unused: Sequence[str],
    dates: Sequence[dt.date],
    chance: float,
    seed: int,
    changes: Sequence[tuple[int, str, bool]] = (),
) -> list[Move]:
    """In each year from its arrival, a member moves with `chance`, on any day of that year alike.

    One that an event has put outside by then does not, and so uses up no newcomer.
    """

    def is_member(name: str, arrival: int, day: int) -> bool:
        return [True, *(joins for when, who, joins in changes if who == name and arrival <= when < day)][-1]

    def moving_day(name: str, arrival: int) -> int:
        generator = np.random.default_rng([seed, _TURNOVER_STREAM, zlib.crc32(name.encode())])
        for year in range(arrival, len(dates), 365):
            luck, part = generator.random(2)
            if luck < chance and is_member(name, arrival, day := year + 1 + int(365 * part)):
                return day
        return len(dates)

    due = {name: moving_day(name, arrival) for name, arrival in members.items()}
    waiting, moves = iter(unused), []
    while due and (next_move := min((day, name) for name, day in due.items()))[0] < len(dates):
        moves.append(move := Move(*next_move, next(waiting, None)))
        del due[move.mover]
        if move.newcomer:
            due[move.newcomer] = moving_day(move.newcomer, move.day)
    return moves


def _laid_on(common: Meters, own: Meters, days_as_member: Sequence[int]) -> Meters:
    """One building's readings on the others' steps. It counts as 0 where it has none and is no member."""
    (name,) = own.names
    ours, theirs = on_one_clock(common, own, name)
    step = np.timedelta64(common.step_minutes, "m")
    once = ~theirs.duplicated()
    places = np.append(np.flatnonzero(once), -1)[theirs[once].get_indexer(ours)]
    known = places >= 0
    whole = [span for span in common.days if span.whole]
    first, last = own.stamps[0].date(), own.stamps[-1].date()
    assumptions, warnings = own.assumptions, own.warnings
    if not all(known[whole[day].steps].all() for day in set(days_as_member)):
        day_steps = 1440 // common.step_minutes
        cycle = len(theirs) // (7 * day_steps) * 7 * day_steps or len(theirs) // day_steps * day_steps
        if not cycle:
            raise InputError(
                f'"{name}" has readings only from {first} to {last}, which is under a day. '
                "Give more, or leave it out."
            )
        clock = (ours.tz_localize(None) - theirs.tz_localize(None)[0]).to_numpy() // step
        places, known = np.where(known, places, clock % cycle), np.ones_like(known)
        warnings += (Note("meters.newcomer_repeated", first=first, last=last).at(name),)
    elif not known.all():
        assumptions += (Note("meters.newcomer_zero_outside", first=first, last=last).at(name),)
    load, generation = (np.where(known, values[:, places], 0.0) for values in (own.load, own.generation))
    return replace(
        own,
        stamps=common.stamps,
        load=load,
        generation=generation,
        overlap=None if own.overlap is None else np.where(known, own.overlap[:, places], 0.0),
        estimated=None if own.estimated is None else own.estimated[:, places],
        assumptions=assumptions,
        warnings=warnings,
    )


def _rows_of(parts: Sequence[Meters], names: Sequence[str]) -> Meters:
    """These buildings, from meters that share their steps."""
    places = {name: (part, row) for part in parts for row, name in enumerate(part.names)}
    rows, metered = [places[name] for name in names], np.zeros(len(parts[0].stamps), bool)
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
