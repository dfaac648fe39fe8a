"""One sweep, from a design to a finished sweep folder."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ces_sim.errors import InputError
from ces_sim.progress import SILENT, Progress
from ces_sim.results.sweep.tables import Row
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.scenario.study_file import StudySource
from ces_sim.sweeps.break_even import BreakEven
from ces_sim.sweeps.cluster import DaskCluster
from ces_sim.sweeps.design import Design
from ces_sim.sweeps.executor import Executor
from ces_sim.sweeps.process_pool import ProcessPool

if TYPE_CHECKING:
    from ces_sim.results.sweep.folder import Entry
    from ces_sim.sweeps.jobs import Job


def as_resumed(study: StudySource, out: Path) -> StudySource:
    """The study under the defaults that the sweep in `out` began with."""
    from ces_sim.results.sweep.reading import sweep_defaults

    return replace(study, defaults=sweep_defaults(out))


def run_sweep(
    design: Design,
    out: Path,
    progress: Progress,
    *,
    plugins: Plugins = NO_PLUGINS,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    tables_only: bool = False,
    solver: BreakEven | None = None,
) -> None:
    """Make every run of `design` that `out` lacks, then those that `solver` asks for, and the tables."""
    from ces_sim.optimisation.solvers.threads import available_cores

    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. Give 1 or more.")
    with ExitStack() as stack:
        # First, so that local workers load their libraries while this process loads its own.
        executor: Executor = (
            ProcessPool(min(workers or available_cores(), len(design.trials)), stack)
            if scheduler is None
            else DaskCluster(scheduler.strip(), workers, stack)
        )
        from ces_sim.results.sweep.folder import SweepFolder
        from ces_sim.results.sweep.reading import is_sweep_folder, read_manifest, variants_in
        from ces_sim.sweeps.dispatch import finished_runs
        from ces_sim.sweeps.jobs import prepare_jobs
        from ces_sim.sweeps.resumed import Rereader

        folder = SweepFolder(out, plugins.record, tables_only=tables_only)
        folder.require_usable(resume=resume, overwrite=overwrite)
        trials = list(design.trials)
        if solver and resume and is_sweep_folder(out):
            trials += solver.earlier(variants_in(out))
        lacks_recipes = resume and is_sweep_folder(out) and not read_manifest(out)["has_recipes"]
        rereader = Rereader(out) if lacks_recipes else None
        entries: list[Entry] = []
        errors: dict[Entry, str] = {}
        finished: dict[str, list[Row | None]] = {}
        while trials:
            trials = rereader.answered(trials) if rereader else trials
            new = {job: _entry(job) for job in prepare_jobs(trials, SILENT if entries else progress, plugins)}
            if not entries:
                stack.enter_context(folder.held())
                folder.require_usable(resume=resume, overwrite=overwrite)
            goes_on = resume or bool(entries)
            entries += new.values()
            folder.start(design.name, design.varied, design.baseline, entries, resume=goes_on)
            missing = [job for job, entry in new.items() if not folder.has(entry)]
            progress.stage("Running", len(entries), len(entries) - len(missing))
            for job, outcome in finished_runs(executor, missing, progress, tables_only=tables_only):
                if isinstance(outcome, str):
                    errors[new[job]] = outcome
                else:
                    folder.store(new[job], outcome)
                progress.advance()
            if not solver:
                break
            for entry in new.values():
                figures = None if entry in errors else folder.figures(entry)
                finished.setdefault(entry.variant, []).append(figures)
            trials = solver.further(finished)
        folder.finish(errors, solver.answer(finished) if solver else None)


def _entry(job: "Job") -> "Entry":
    from ces_sim.results.sweep.folder import Entry

    trial = job.trial
    return Entry(trial.variant, trial.baseline, trial.sample, trial.values, trial.scenario, job.inputs)
