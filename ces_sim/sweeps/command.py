"""`ces_sim.sweep`: design the runs, start the workers, and fill the sweep folder."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ces_sim.errors import InputError
from ces_sim.progress import SILENT, Progress
from ces_sim.reports.terminal.progress import showing_progress
from ces_sim.scenario.loading import Overrides, ScenarioLike
from ces_sim.scenario.plugins import PluginPaths, Plugins, read_plugins
from ces_sim.scenario.solve import solve_of
from ces_sim.scenario.study_file import load_study
from ces_sim.sweeps.break_even import BreakEven
from ces_sim.sweeps.cluster import DaskCluster
from ces_sim.sweeps.design import Design, RunSpec, design_of
from ces_sim.sweeps.executor import Executor
from ces_sim.sweeps.process_pool import ProcessPool

if TYPE_CHECKING:
    from ces_sim.sweeps.result import Sweep


def sweep(
    scenario: ScenarioLike = None,
    overrides: Overrides | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    solve: Mapping[str, Sequence[float]] | None = None,
    target: Mapping[str, float] | None = None,
    baseline: str | None = None,
    plugins: PluginPaths = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    tables_only: bool = False,
    progress: bool = False,
) -> "Sweep":
    """Run many variants of a scenario, and return the finished `Sweep`.

    Every run is checked before the first starts, and bad input raises `InputError`. A run that fails later
    is recorded in `results`, and the rest go on. Trouble with the workers raises `CesSimError`.

    - `scenario`: a scenario or a study, as a file, a bundled name, or a mapping with the file's keys.
    - `overrides`: scenario keys and their values in every run.
    - `vary`: the grid, as in `{"policy.grant": [0, 0.3]}`. Each combination of values is a variant.
    - `solve`, `target`: with `{"policy.grant": (0, 0.8)}` and `{"npv": 0}`, search that range for the value
      at which the outcome meets the target. The answer is the result's `break_even`.
    - `baseline`: what the others are compared with: a variant's name, or `"key=value"`. The first by default.
    - `plugins`: Python files whose functions and classes the scenarios may name. Workers are sent them.
    - `out`: the sweep folder. A new one under `runs` by default.
    - `workers`: how many runs to make at once. One for each core, or each worker of a cluster, by default.
    - `scheduler`: the address of a Dask cluster, to use in place of local processes.
    - `resume`: make only the runs that `out` lacks.
    - `overwrite`: replace the sweep in `out`.
    - `tables_only`: keep no folder for each run, which is quicker.
    - `progress`: show progress on standard error.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. Give 1 or more.")
    if resume and (out is None or (scenario is None and not vary and not solve)):
        raise InputError("--resume goes on with a sweep. Give that sweep's whole command again, with --out.")
    study = load_study(scenario)
    if resume and out is not None:
        from ces_sim.results.sweep.reading import sweep_defaults

        study = replace(study, defaults=sweep_defaults(Path(out)))
    overrides, vary = overrides or {}, vary or {}
    wanted = solve_of(solve, target) or study.study.solve
    search = BreakEven(study, wanted, overrides, vary, baseline) if wanted else None
    design = search.design if search else design_of(study, overrides, vary, baseline)
    code = read_plugins(plugins)
    with showing_progress(progress) as display, ExitStack() as stack:
        # Before the heavy imports, so that local workers load their libraries while this process does.
        executor: Executor = (
            ProcessPool(workers, len(design.runs), stack)
            if scheduler is None
            else DaskCluster(scheduler.strip(), workers, display, stack)
        )
        from ces_sim.commands.run import new_run_folder

        if out is None:
            out = new_run_folder(design.runs[0].scenario.model_copy(update={"name": f"sweep-{design.name}"}))
        _fill_folder(Path(out), design, search, code, executor, display, resume, overwrite, tables_only)
    from ces_sim.commands.report import report
    from ces_sim.sweeps.result import Sweep

    report(out)
    return Sweep(out)


def _fill_folder(
    out: Path,
    design: Design,
    search: BreakEven | None,
    plugins: Plugins,
    executor: Executor,
    progress: Progress,
    resume: bool,
    overwrite: bool,
    tables_only: bool,
) -> None:
    """Make the runs of `design` that `out` lacks, then each round that `search` asks for, then the tables."""
    from ces_sim.results.sweep.folder import Entry, SweepFolder
    from ces_sim.results.sweep.reading import is_sweep_folder, read_manifest, variants_in
    from ces_sim.sweeps.jobs import Job, prepare_jobs
    from ces_sim.sweeps.rereading import Rereader
    from ces_sim.sweeps.scheduling import finished_runs

    folder = SweepFolder(out, plugins.record, tables_only=tables_only)
    folder.require_usable(resume=resume, overwrite=overwrite)
    runs, rereader = list(design.runs), None
    if resume and is_sweep_folder(out):
        runs += search.earlier_runs(variants_in(out)) if search else []
        rereader = None if read_manifest(out)["has_recipes"] else Rereader(out)

    def checked(runs: list[RunSpec], progress: Progress) -> list[Job]:
        return prepare_jobs(rereader.with_answers(runs) if rereader else runs, progress, plugins)

    new, jobs = checked(runs, progress), list[Job]()
    errors: dict[Entry, str] = {}
    with folder.locked():
        # Another sweep may have taken the folder during the checks.
        folder.require_usable(resume=resume, overwrite=overwrite)
        while new:
            folder.start(design.name, design.varied, design.baseline, jobs + new, resume=resume or bool(jobs))
            jobs += new
            missing = [job for job in new if not folder.has(job)]
            progress.stage("Running", len(jobs), len(jobs) - len(missing))
            for job, outcome in finished_runs(executor, missing, progress, tables_only=tables_only):
                if isinstance(outcome, str):
                    errors[job] = outcome
                else:
                    folder.store(job, outcome)
                progress.advance()
            if not search:
                break
            for job in new:
                search.record(job.variant, None if job in errors else folder.figures(job))
            new = checked(search.next_runs(), SILENT)
        folder.finish(errors, search.answer() if search else None)
