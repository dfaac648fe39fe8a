"""Give the runs of a sweep that stored no recipes the answers under which its finished runs were read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ces_sim.commands.rereading import Rereading, reread
from ces_sim.errors import InputError
from ces_sim.results import stored_readings
from ces_sim.results.provenance import differences
from ces_sim.results.reading import SUMMARY
from ces_sim.results.sweep.folder import changed_inputs
from ces_sim.results.sweep.reading import earlier_runs, run_folder
from ces_sim.results.sweep.summaries import Summaries
from ces_sim.scenario.data import DataFrame
from ces_sim.scenario.loading import as_table, leaves
from ces_sim.scenario.questions import Answer
from ces_sim.scenario.schema import Scenario
from ces_sim.sweeps.design import Trial

_WAY_OUT = "Paste the answers into the scenario, or give them as --set."


class Rereader:
    """One finished run answers for all that have its meter files."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._earlier, self._summaries = folder, earlier_runs(folder), Summaries(folder)
        self._found: dict[str, tuple[Sequence[Answer], Scenario]] = {}

    def answered(self, trials: Sequence[Trial]) -> list[Trial]:
        for trial in trials:
            if _files(trial.scenario, "data") not in self._found:
                self._learn_from(trial)
        return [replace(trial, scenario=self._answered(trial.scenario)) for trial in trials]

    def _learn_from(self, trial: Trial) -> None:
        number, inputs = self._earlier.get((trial.variant, trial.sample, trial.seed), (0, {}))
        run = run_folder(self._folder, number)
        stored = stored_readings.of_run(run) if (run / SUMMARY).exists() else None
        if number in self._summaries:
            stored = stored_readings.of_summary(self._summaries[number])
        if stored is None:
            return
        try:
            answers = reread(trial.scenario, inputs, stored, self._folder, _WAY_OUT).answers
        except InputError:
            if changes := differences(inputs, trial.scenario, may_answer=True):
                raise changed_inputs(self._folder, changes) from None
            raise
        self._found[_files(trial.scenario, "data")] = answers, trial.scenario

    def _answered(self, scenario: Scenario) -> Scenario:
        answers, model = self._found.get(_files(scenario, "data"), ((), scenario))
        own = [one for one in answers if _files(scenario, one.path[0]) == _files(model, one.path[0])]
        # A variant's own key stays.
        given = [f"{key}." for key, _ in leaves(as_table(scenario))] if own else []
        own = [one for one in own if not any(key.startswith(".".join((*one.path, ""))) for key in given)]
        return Rereading(own).applied_to(scenario)


def _files(scenario: Scenario, table: str) -> str:
    """Equal for scenarios that name the same files under a dotted key."""
    files = [
        value if isinstance(value, Path) else id(value)
        for key, value in leaves(as_table(scenario))
        if isinstance(value, Path | DataFrame) and f"{key}.".startswith(f"{table}.")
    ]
    return repr(files)
