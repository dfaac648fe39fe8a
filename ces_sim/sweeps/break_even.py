"""A sweep that chooses its own runs, to find the value of a key at which an outcome meets a target."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from ces_sim.errors import InputError
from ces_sim.results.sweep.tables import RUN_FIGURES, Row, as_text
from ces_sim.scenario.base import nearest
from ces_sim.scenario.loading import Overrides, parse_value
from ces_sim.scenario.solve import Solve
from ces_sim.scenario.study_file import StudySource, flattened
from ces_sim.sweeps.crossing import MOST_TRIED, Crossing, Search
from ces_sim.sweeps.design import MOST_RUNS, Trial, design_of

Finished = Mapping[str, Sequence[Row | None]]
"""By variant: the figures of each of its runs, or None for one that failed."""

# Each of these is empty for "never", in a run that has the figure beside it.
_NEVER = {"payback_years": "npv", "days_to_first_breakaway": "days"}


@dataclass(frozen=True)
class _Case:
    """A variant with all but the key fixed."""

    stem: str
    """The variant's name, up to the key's value."""
    trials: list[Trial]
    """At the range's low end: one for each sample and seed."""
    has_fixed_baseline: bool

    def value_in(self, variant: str) -> float | None:
        """The key's value, if that is a variant of this case."""
        value = parse_value(variant.removeprefix(self.stem)) if variant.startswith(self.stem) else None
        return value if isinstance(value, int | float) else None


class BreakEven:
    """Each variant is solved by itself, for the mean outcome over its samples and seeds."""

    def __init__(
        self,
        source: StudySource,
        solve: Solve,
        overrides: Overrides,
        vary: Mapping[str, Any],
        baseline: str | None,
    ) -> None:
        if solve.outcome not in RUN_FIGURES:
            raise InputError(f'--for: "{solve.outcome}" is no outcome. {nearest(solve.outcome, RUN_FIGURES)}')
        if solve.key in (*overrides, *vary, "simulation.seed"):
            role = "chooses the draws" if solve.key == "simulation.seed" else "is also set or varied"
            raise InputError(f"--solve: {solve.key} {role}. Leave it out of one of the two.")
        self._solve, self._typed = solve, [*overrides, *vary, solve.key]
        # The key takes the place of the study's own axis, and goes last in the variants' names.
        grid = {key: values for key, values in flattened(source.study.vary).items() if key != solve.key}
        self._source = source.changed(vary=grid)
        self._search = Search(solve.low, solve.high)
        if solve.low.is_integer() and solve.high.is_integer() and self._wants_whole_numbers(overrides, vary):
            self._search = Search(int(solve.low), int(solve.high), whole=True)
        self.design = design_of(self._source, overrides, {**vary, solve.key: self._search.scan}, baseline)
        self._cases = self._cases_of(self.design.trials)
        if (each := sum(len(case.trials) for case in self._cases)) * MOST_TRIED > MOST_RUNS:
            raise InputError(
                f"--solve may try {MOST_TRIED} values for each of {each:,} variants, samples and seeds, and "
                f"the limit of a sweep is {MOST_RUNS:,} runs. Take fewer, or split the sweep."
            )

    def earlier(self, variants: Iterable[str]) -> list[Trial]:
        """The runs beyond the design that an earlier search gave these names."""
        designed, trials = {trial.variant for trial in self.design.trials}, []
        for variant in dict.fromkeys(variant for variant in variants if variant not in designed):
            for case in self._cases:
                if (value := case.value_in(variant)) is not None:
                    trials += self._at(case, value)
        return trials

    def further(self, finished: Finished) -> list[Trial]:
        """The runs to make next. There are none once every variant has its answer."""
        steps = ((case, self._step(case, finished)) for case in self._cases)
        return [t for case, step in steps if not isinstance(step, Crossing) for t in self._at(case, step)]

    def answer(self, finished: Finished) -> dict[str, Any]:
        return self._solve.model_dump() | {"variants": [self._row(case, finished) for case in self._cases]}

    def _wants_whole_numbers(self, overrides: Overrides, vary: Mapping[str, Any]) -> bool:
        """A value out of bounds is refused here too, and then again by the design, which says why."""
        half = {self._solve.key: [self._solve.low + 0.5]}
        try:
            design_of(self._source.changed(baseline=None), overrides, {**vary, **half}, None)
        except InputError:
            return True
        return False

    def _cases_of(self, trials: Sequence[Trial]) -> list[_Case]:
        def by_stem(value: float) -> dict[str, list[Trial]]:
            found: dict[str, list[Trial]] = {}
            for trial in trials:
                if trial.values[self._solve.key] == value:
                    found.setdefault(trial.variant.removesuffix(as_text(value)), []).append(trial)
            return found

        lows, highs = by_stem(self._search.low), by_stem(self._search.high)
        return [_Case(stem, own, own[0].baseline == highs[stem][0].baseline) for stem, own in lows.items()]

    def _at(self, case: _Case, value: float) -> list[Trial]:
        key, variant, trials = self._solve.key, case.stem + as_text(value), []
        for trial in case.trials:
            # A baseline that follows the key was not run at this value, so there is nothing to compare.
            baseline = trial.baseline if case.has_fixed_baseline else variant
            scenario = self._source.scenario_with([*trial.changes, (key, value)], self._typed)
            values = trial.values | {key: value}
            trials.append(
                replace(trial, variant=variant, baseline=baseline, values=values, scenario=scenario)
            )
        return trials

    def _runs(self, case: _Case, finished: Finished) -> dict[float, Sequence[Row | None]]:
        return {x: runs for variant, runs in finished.items() if (x := case.value_in(variant)) is not None}

    def _mean(self, runs: Sequence[Row | None]) -> float | None:
        """None unless every run has the outcome, since a mean of the rest would be of other draws."""
        name, values = self._solve.outcome, []
        for run in runs:
            if run is None or (run[name] is None and run.get(_NEVER.get(name, "")) is None):
                return None
            values.append(math.inf if run[name] is None else float(run[name]))
        return fmean(values)

    def _step(self, case: _Case, finished: Finished) -> Crossing | float:
        means = {value: self._mean(runs) for value, runs in self._runs(case, finished).items()}
        target = float(self._solve.target)
        return self._search.step({x: None if mean is None else mean - target for x, mean in means.items()})

    def _row(self, case: _Case, finished: Finished) -> Row:
        crossing, runs = self._step(case, finished), self._runs(case, finished)
        assert isinstance(crossing, Crossing)
        ends = crossing.between or (self._search.low, self._search.high)
        at_low, at_high = (None if (mean := self._mean(runs[end])) == math.inf else mean for end in ends)
        return {
            "variant": case.stem.removesuffix(f"{self._solve.key}=").removesuffix(", ") or "base",
            "status": crossing.status,
            "value": crossing.value,
            "low": ends[0],
            "high": ends[1],
            "outcome_at_low": at_low,
            "outcome_at_high": at_high,
            "crosses_again": crossing.crosses_again,
            "values_tried": len(runs),
            "values_unknown": sum(self._mean(each) is None for each in runs.values()),
            "exact": all(run["exact"] for each in runs.values() for run in each if run),
        }
