"""The sweep, as a function."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ces_sim.errors import InputError
from ces_sim.reports.terminal.progress import showing_progress
from ces_sim.scenario.loading import Overrides, ScenarioLike
from ces_sim.scenario.plugins import PluginPaths, read_plugins
from ces_sim.scenario.solve import solve_of
from ces_sim.scenario.study_file import load_study
from ces_sim.sweeps.break_even import BreakEven
from ces_sim.sweeps.design import design_of
from ces_sim.sweeps.sweeping import as_resumed, run_sweep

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
    """A run for each combination of the values in `vary`, as in `{"policy.grant": [0, 0.3]}`.

    `scenario` may also be a study: a file, a bundled name, or a mapping with the file's keys. The runs go
    to `workers` local processes, or to the Dask cluster at the address `scheduler`. The sweep folder is
    `out`, or a new one under `runs`. A run that fails is recorded in `results`, and the rest go on.
    `plugins` are Python files whose functions and classes the scenarios may name. Workers are sent them.
    With `tables_only`, no run keeps a folder of its own, which is quicker.

    With `solve={"policy.grant": (0, 0.8)}` and `target={"npv": 0}` the sweep chooses values of that key until
    it has found where the outcome meets the target. The answer is the result's `break_even`.
    """
    if resume and (out is None or (scenario is None and not vary and not solve)):
        raise InputError("--resume goes on with a sweep. Give that sweep's whole command again, with --out.")
    study = load_study(scenario)
    if resume and out is not None:
        study = as_resumed(study, Path(out))
    asked = solve_of(solve, target) or study.study.solve
    solver = BreakEven(study, asked, overrides or {}, vary or {}, baseline) if asked else None
    design = solver.design if solver else design_of(study, overrides or {}, vary or {}, baseline)
    if out is None:
        from ces_sim.commands.run import new_run_folder

        out = new_run_folder(design.trials[0].scenario.model_copy(update={"name": f"sweep-{design.name}"}))
    with showing_progress(progress) as display:
        run_sweep(
            design,
            Path(out),
            display,
            plugins=read_plugins(plugins),
            workers=workers,
            scheduler=scheduler,
            resume=resume,
            overwrite=overwrite,
            tables_only=tables_only,
            solver=solver,
        )
    from ces_sim.commands.report import report
    from ces_sim.sweeps.result import Sweep

    report(out)
    return Sweep(out)
