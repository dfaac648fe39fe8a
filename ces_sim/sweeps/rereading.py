"""Resume a sweep of an earlier release, which did not store how it read its meter files.

The reader may now find those files ambiguous. See `commands.rereading` for how the answers are found.
"""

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
from ces_sim.sweeps.design import RunSpec

_WAY_OUT = "Paste the answers into the scenario, or give them as --set."


class Rereader:
    """Finds the answers from one finished run, and applies them to all runs with the same meter files."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._earlier, self._summaries = folder, earlier_runs(folder), Summaries(folder)
        self._found: dict[str, tuple[Sequence[Answer], Scenario]] = {}

    def with_answers(self, runs: Sequence[RunSpec]) -> list[RunSpec]:
        for run in runs:
            if _files_key(run.scenario, "data") not in self._found:
                self._find_answers(run)
        return [replace(run, scenario=self._with_answers(run.scenario)) for run in runs]

    def _find_answers(self, run: RunSpec) -> None:
        number, inputs = self._earlier.get((run.variant, run.sample, run.seed), (0, {}))
        folder = run_folder(self._folder, number)
        stored = stored_readings.of_run(folder) if (folder / SUMMARY).exists() else None
        if number in self._summaries:
            stored = stored_readings.of_summary(self._summaries[number])
        if stored is None:
            return
        try:
            answers = reread(run.scenario, inputs, stored, self._folder, _WAY_OUT).answers
        except InputError:
            if changes := differences(inputs, run.scenario, allow_reading_keys=True):
                raise changed_inputs(self._folder, changes) from None
            raise
        self._found[_files_key(run.scenario, "data")] = answers, run.scenario

    def _with_answers(self, scenario: Scenario) -> Scenario:
        answers, example = self._found.get(_files_key(scenario, "data"), ((), scenario))
        usable = [a for a in answers if _files_key(scenario, a.path[0]) == _files_key(example, a.path[0])]
        # An answer never replaces a key that the variant sets.
        given = [f"{key}." for key, _ in leaves(as_table(scenario))] if usable else []
        usable = [a for a in usable if not any(key.startswith(".".join((*a.path, ""))) for key in given)]
        return Rereading(usable).applied_to(scenario)


def _files_key(scenario: Scenario, table: str) -> str:
    """Equal for scenarios that name the same files under a dotted key."""
    files = [
        value if isinstance(value, Path) else id(value)
        for key, value in leaves(as_table(scenario))
        if isinstance(value, Path | DataFrame) and f"{key}.".startswith(f"{table}.")
    ]
    return repr(files)
