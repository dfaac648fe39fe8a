"""Work out how an earlier release, which stored no recipes, read a run's meter files.

The reader may now find them ambiguous, and raise `Question`s. Each `Answer` is a scenario key and value, such
as `data.unit = "kW"`. This module searches for the answers that reproduce the readings stored in the run.
"""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ces_sim.commands.answers import as_overrides, kind_of, questions_in
from ces_sim.errors import InputError
from ces_sim.horizon.horizon import Horizon
from ces_sim.meters.participants import meters_of
from ces_sim.meters.reading.feeds import find_feeds
from ces_sim.meters.reading.notes import Notes, listed
from ces_sim.migration.manifests import FORMER_ANSWERS
from ces_sim.optimisation.baseline import idle_flows
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.flows import charge_day
from ces_sim.results import stored_readings
from ces_sim.results.provenance import differences, without_added_reading_keys
from ces_sim.results.reading import MANIFEST, SCENARIO, read_json
from ces_sim.results.stored_readings import FLOWS, StoredReadings
from ces_sim.scenario.loading import load_scenario
from ces_sim.scenario.questions import Answer, Question
from ces_sim.scenario.schema import Scenario
from ces_sim.settlement.ledger import CENT
from ces_sim.timeseries.series import Floats

_MAX_ATTEMPTS = 60


class Rereading(NamedTuple):
    answers: Sequence[Answer] = ()
    matches_stored: bool = True
    """False if no answers reproduce the stored readings."""

    def applied_to(self, scenario: Scenario) -> Scenario:
        return load_scenario(scenario, as_overrides(self.answers))


def reread_run(folder: Path, scenario: Scenario) -> Rereading:
    """Find the answers for the run in `folder`. `scenario` may already hold some from the user."""
    manifest = read_json(folder / MANIFEST)
    if manifest["recipes"] is not None or not (stored := stored_readings.of_run(folder)):
        return Rereading()
    way_out = f"Paste the answers into {folder / SCENARIO}, or resume with them as --set."
    return reread(scenario, manifest["inputs"], stored, folder, way_out)


def reread(
    scenario: Scenario, inputs: Mapping[str, Any], stored: StoredReadings, folder: Path, way_out: str
) -> Rereading:
    """Find the answers that reproduce `stored`. `inputs` is the run's fingerprint; `way_out` ends errors."""
    first = _Attempt(scenario, stored)
    if found := _search(first):
        return Rereading(found.answers)
    # Refuse the user's answers if the stored readings can be reproduced only without them.
    bare = without_added_reading_keys(inputs, scenario)
    if bare is not scenario and _search(_Attempt(bare, stored)):
        raise InputError(
            f"{folder}: its inputs changed, and no longer give the readings that it stored.",
            *differences(inputs, scenario),
            "Restore them, or run again in another folder.",
        )
    if first.refusal and not first.asked:
        raise first.refusal
    if first.refusal:
        cause = "an earlier release made it, and no answer below gives the readings that it stored."
        raise InputError(f"{folder}: {cause} {way_out}", *first.refusal.problems)
    if (
        not first.is_comparable
        and not (first := _Attempt(scenario, stored, _first_day(stored))).is_comparable
    ):
        raise InputError(
            f"{folder}: an earlier release made it, and its files no longer give its days and its buildings "
            f"({listed(list(stored.bills.index))}). What it had finished still opens. Run it again in "
            f"another folder, or say how to read the files with keys of [data]. {way_out}"
        )
    return Rereading(first.answers, matches_stored=False)


def bills_with_no_battery(horizon: Horizon, days: int) -> Floats:
    """The bills of the first `days` days, by day and building."""
    position, bills = Position.fresh(len(horizon.names)), []
    for day in map(horizon.day, range(days)):
        billed, position = charge_day(day, idle_flows(day.alone(), position), position, shared=False)
        bills.append(billed.total)
    return np.array(bills)


@dataclass(eq=False)
class _Attempt:
    """One reading of the files, with the `chosen` answers and the likeliest answer to any other question."""

    scenario: Scenario
    stored: StoredReadings
    chosen: tuple[Answer, ...] = ()
    answers: list[Answer] = field(init=False)
    asked: list[Question] = field(default_factory=list)
    refusal: InputError | None = None
    """The first error that reading raised."""
    is_comparable: bool = False
    """Whether the reading has the run's buildings and days."""
    mismatches: float = np.inf
    """How many readings and bills differ from those stored."""

    def __post_init__(self) -> None:
        self.answers = list(self.chosen)
        while True:
            try:
                answered = load_scenario(self.scenario, as_overrides(self.answers))
                return self._compare(Horizon(answered, meters_of(answered)))
            except InputError as error:
                self.refusal = self.refusal or error
                given = as_overrides(self.answers)
                new = [q for q in questions_in(error) if given.keys().isdisjoint(as_overrides(q.answers))]
                if not new:
                    return None
                self.asked += new
                self.answers += map(_likeliest_answer, new)

    def _compare(self, horizon: Horizon) -> None:
        stored, flows = self.stored, self.stored.flows
        if set(horizon.names) != set(stored.bills.index) or len(horizon) < stored.days:
            return
        self.is_comparable, self.mismatches = flows is None or flows.index[0].date() == horizon.dates[0], 0
        if flows is not None:
            days = list(map(horizon.day, range(stored.days)))
            today = pd.DataFrame(
                np.hstack([np.vstack([day.load, day.all_generation]) for day in days]).T,
                pd.DatetimeIndex(np.concatenate([day.times for day in days])).as_unit(flows.index.unit),
                pd.MultiIndex.from_product([FLOWS, horizon.names]),
            )
            today = today.groupby(level=0).sum().reindex_like(flows)
            self.mismatches += (~np.isclose(today, flows, 1e-6, 1e-9, equal_nan=True)).sum()
        # A fix to billing may have changed the bills, so compare them only if readings cannot decide.
        if flows is None or any(answer.path[0] != "data" for answer in self.answers):
            bills = bills_with_no_battery(horizon, stored.days).sum(axis=0)
            self.mismatches += (~np.isclose(bills, stored.bills[list(horizon.names)], 1e-6, CENT)).sum()

    def changes(self) -> Iterator[tuple[Answer, ...]]:
        """Yield answers to try next: first for all files with the same question, then file by file."""
        questions, alike, others = self.asked, dict[str, list[Question]](), []
        if not self.is_comparable:
            notes = Notes()
            feeds = find_feeds(load_scenario(self.scenario, as_overrides(self.answers)).data, notes)
            questions = [*questions, *notes.doubts]
            others = [*self._as_named(feeds), _first_day(self.stored)]
        for question in questions:
            alike.setdefault(kind_of(question), []).append(question)
        for group in [*alike.values(), *([question] for question in questions)]:
            for answers in zip(*(question.answers for question in group), strict=True):
                if not all(answer in self.answers for answer in answers):
                    yield answers
        yield from others

    def _as_named(self, feeds: Mapping[str, Mapping[str, Sequence[Any]]]) -> Iterator[tuple[Answer, ...]]:
        """Yield answers that select or rename the buildings to match the run's."""
        names = list(self.stored.bills.index)
        if self.scenario.data.buildings is None:
            yield (Answer("its buildings", ("data", "buildings"), names),)
        recipes = {c.recipe for flows in feeds.values() for each in flows.values() for c in each if c.recipe}
        yield tuple(
            Answer(
                "its names", ("data", "recipes", one.place, "meters"), dict(zip(names, columns, strict=True))
            )
            for one in recipes
            if len(columns := one.keys.get("meters", {}).values()) == len(names)
        )


def _first_day(stored: StoredReadings) -> tuple[Answer, ...]:
    """An answer that sets `data.start` to the run's first day, in case the files now give earlier days."""
    if stored.flows is None:
        return ()
    return (Answer("its start", ("data", "start"), stored.flows.index[0].date()),)


def _likeliest_answer(question: Question) -> Answer:
    former = (a for a in question.answers if (a.path[-1], a.value) in FORMER_ANSWERS)
    return next(former, question.answers[0])


def _search(first: _Attempt) -> _Attempt | None:
    """Best-first search for an attempt with no mismatches, changing one answer at a time."""
    queue: list[tuple[float, int, tuple[Answer, ...]]] = []
    attempt, before, order, seen = first, np.inf, count(), {frozenset[str]()}
    for _ in range(_MAX_ATTEMPTS):
        if not attempt.mismatches:
            return attempt
        for change in attempt.changes() if attempt.mismatches < before or before == np.inf else ():
            chosen = (*attempt.chosen, *change)
            if (signature := frozenset(map(repr, as_overrides(chosen).items()))) not in seen:
                seen.add(signature)
                heapq.heappush(queue, (attempt.mismatches, next(order), chosen))
        if not queue:
            break
        before, _, chosen = heapq.heappop(queue)
        attempt = _Attempt(first.scenario, first.stored, chosen)
    return None
