"""Read the files of a run that stored no recipes as it read them.

The reader may now ask about them. The right answers are those that give the readings which the run stored.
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
from ces_sim.results.provenance import differences, without_added_answers
from ces_sim.results.reading import MANIFEST, SCENARIO, read_json
from ces_sim.results.stored_readings import FLOWS, StoredReadings
from ces_sim.scenario.loading import load_scenario
from ces_sim.scenario.questions import Answer, Question
from ces_sim.scenario.schema import Scenario
from ces_sim.settlement.ledger import CENT
from ces_sim.timeseries.series import Floats

_MOST_ATTEMPTS = 60


class Rereading(NamedTuple):
    answers: Sequence[Answer] = ()
    is_alike: bool = True
    """False where the files now give other readings than the run stored."""

    def applied_to(self, scenario: Scenario) -> Scenario:
        return load_scenario(scenario, as_overrides(self.answers))


def reread_run(folder: Path, scenario: Scenario) -> Rereading:
    """`scenario` has the inputs of the run in `folder`, and perhaps a user's answers."""
    manifest = read_json(folder / MANIFEST)
    if manifest["recipes"] is not None or not (stored := stored_readings.of_run(folder)):
        return Rereading()
    way_out = f"Paste the answers into {folder / SCENARIO}, or resume with them as --set."
    return reread(scenario, manifest["inputs"], stored, folder, way_out)


def reread(
    scenario: Scenario, inputs: Mapping[str, Any], stored: StoredReadings, folder: Path, way_out: str
) -> Rereading:
    """`inputs` is the run's fingerprint."""
    first = _Attempt(scenario, stored)
    if found := _search(first):
        return Rereading(found.answers)
    # A user's own answers count only where the run's reading cannot be had.
    bare = without_added_answers(inputs, scenario)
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
    return Rereading(first.answers, is_alike=False)


def bills_with_no_battery(horizon: Horizon, days: int) -> Floats:
    """By day and building."""
    position, bills = Position.fresh(len(horizon.names)), []
    for day in map(horizon.day, range(days)):
        billed, position = charge_day(day, idle_flows(day.alone(), position), position, shared=False)
        bills.append(billed.total)
    return np.array(bills)


@dataclass(eq=False)
class _Attempt:
    """A reading under the `chosen` answers, and the likeliest one to whatever else is asked."""

    scenario: Scenario
    stored: StoredReadings
    chosen: tuple[Answer, ...] = ()
    answers: list[Answer] = field(init=False)
    asked: list[Question] = field(default_factory=list)
    refusal: InputError | None = None
    """The first."""
    is_comparable: bool = False
    """Whether it has the run's buildings and days."""
    misfit: float = np.inf
    """How many figures differ from the run's."""

    def __post_init__(self) -> None:
        self.answers = list(self.chosen)
        while True:
            try:
                answered = load_scenario(self.scenario, as_overrides(self.answers))
                return self._compare(Horizon(answered, meters_of(answered)))
            except InputError as error:
                self.refusal = self.refusal or error
                given = as_overrides(self.answers)
                if not (
                    new := [
                        q for q in questions_in(error) if given.keys().isdisjoint(as_overrides(q.answers))
                    ]
                ):
                    return None
                self.asked += new
                self.answers += map(_likeliest, new)

    def _compare(self, horizon: Horizon) -> None:
        stored, flows = self.stored, self.stored.flows
        if set(horizon.names) != set(stored.bills.index) or len(horizon) < stored.days:
            return
        self.is_comparable, self.misfit = flows is None or flows.index[0].date() == horizon.dates[0], 0
        if flows is not None:
            days = list(map(horizon.day, range(stored.days)))
            today = pd.DataFrame(
                np.hstack([np.vstack([day.load, day.all_generation]) for day in days]).T,
                pd.DatetimeIndex(np.concatenate([day.times for day in days])).as_unit(flows.index.unit),
                pd.MultiIndex.from_product([FLOWS, horizon.names]),
            )
            today = today.groupby(level=0).sum().reindex_like(flows)
            self.misfit += (~np.isclose(today, flows, 1e-6, 1e-9, equal_nan=True)).sum()
        # Bills may differ since a fault was mended, so they judge only what the readings cannot.
        if flows is None or any(answer.path[0] != "data" for answer in self.answers):
            bills = bills_with_no_battery(horizon, stored.days).sum(axis=0)
            self.misfit += (~np.isclose(bills, stored.bills[list(horizon.names)], 1e-6, CENT)).sum()

    def changes(self) -> Iterator[tuple[Answer, ...]]:
        """Other answers: for all the files with one question, and then for each."""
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
        """The run may have left a building out, or made another name of a heading."""
        names = list(self.stored.bills.index)
        if self.scenario.data.buildings is None:
            yield (Answer("its buildings", ("data", "buildings"), names),)
        recipes = {c.recipe for flows in feeds.values() for own in flows.values() for c in own if c.recipe}
        yield tuple(
            Answer(
                "its names", ("data", "recipes", one.place, "meters"), dict(zip(names, columns, strict=True))
            )
            for one in recipes
            if len(columns := one.keys.get("meters", {}).values()) == len(names)
        )


def _first_day(stored: StoredReadings) -> tuple[Answer, ...]:
    """The files may now give earlier days."""
    return (
        ()
        if stored.flows is None
        else (Answer("its start", ("data", "start"), stored.flows.index[0].date()),)
    )


def _likeliest(question: Question) -> Answer:
    former = (a for a in question.answers if (a.path[-1], a.value) in FORMER_ANSWERS)
    return next(former, question.answers[0])


def _search(first: _Attempt) -> _Attempt | None:
    """Change one answer at a time, going on from the best of the attempts that improved the fit."""
    queue: list[tuple[float, int, tuple[Answer, ...]]] = []
    attempt, before, order, seen = first, np.inf, count(), {frozenset[str]()}
    for _ in range(_MOST_ATTEMPTS):
        if not attempt.misfit:
            return attempt
        for change in attempt.changes() if attempt.misfit < before or before == np.inf else ():
            chosen = (*attempt.chosen, *change)
            if (mark := frozenset(map(repr, as_overrides(chosen).items()))) not in seen:
                seen.add(mark)
                heapq.heappush(queue, (attempt.misfit, next(order), chosen))
        if not queue:
            break
        before, _, chosen = heapq.heappop(queue)
        attempt = _Attempt(first.scenario, first.stored, chosen)
    return None
