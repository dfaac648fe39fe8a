"""The commands, as functions."""

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ces_sim.allocation.allocator import Rule
from ces_sim.errors import InputError
from ces_sim.optimisation.solvers.threads import using_workers
from ces_sim.reports.terminal.progress import showing_progress
from ces_sim.scenario.accents import composed
from ces_sim.scenario.base import require_known
from ces_sim.scenario.loading import Overrides, ScenarioLike, load_scenario, load_with_defaults
from ces_sim.scenario.plugins import PluginPaths, read_plugins

if TYPE_CHECKING:
    from ces_sim.commands.allocation_result import Allocation
    from ces_sim.commands.audit_result import Audit, LivedAudit
    from ces_sim.commands.run_result import Run
    from ces_sim.scenario.schema import Scenario
    from ces_sim.simulation.building import Building

Folder = str | os.PathLike[str]


def run(
    scenario: ScenarioLike = None,
    overrides: Overrides | None = None,
    *,
    out: Folder | None = None,
    resume: bool = False,
    overwrite: bool = False,
    rule: Rule | None = None,
    building_class: "type[Building] | None" = None,
    plugins: PluginPaths = None,
    counterfactual: bool = False,
    compare: bool = False,
    audit: bool = False,
    data: Folder | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> "Run":
    """Size the battery, simulate, settle and review. The run folder is `out`, or a new one under `runs`.

    `rule` is a rule's name, or a function from a `SharingProblem` to the shares. With `resume` and no
    `scenario`, the run in `out` goes on with its own, and `data` is the folder to which its files have moved.
    `plugins` are Python files whose functions and classes the scenario may name. `audit` puts the audit's
    verdict in the report.
    """
    from ces_sim.commands.audit import audit_run
    from ces_sim.commands.run import RunOptions, new_run_folder, run_scenario
    from ces_sim.results.input_paths import stored_scenario
    from ces_sim.results.reading import MANIFEST, SCENARIO, defaults_to_go_on, read_json
    from ces_sim.results.verdicts import keep_audit
    from ces_sim.simulation.building import Building

    if resume and out is None:
        raise InputError("--resume needs the run's folder. Give it with --out.")
    if resume and out is not None and scenario is None:
        if not (Path(out) / SCENARIO).exists():
            raise InputError(f"{out}: there is no run to resume here. Give the scenario too, to start it.")
        scenario = stored_scenario(Path(out), _path(data))
    elif data is not None:
        raise InputError(
            "--data finds the files of a stored run, so it goes with --resume and no scenario. "
            "A scenario names its own files."
        )
    defaults = {}
    if resume and out is not None and (manifest := Path(out) / MANIFEST).exists():
        defaults = defaults_to_go_on(read_json(manifest), Path(out))
    loaded, own_rule = _with_rule(scenario, overrides, rule, defaults)
    folder = new_run_folder(loaded) if out is None else Path(out)
    given = read_plugins(plugins)
    options = RunOptions(
        resume, overwrite, counterfactual, compare, own_rule, building_class or Building, given
    )
    try:
        with using_workers(workers), showing_progress(progress) as display:
            run_scenario(loaded, folder, options, display)
    except KeyboardInterrupt:
        if progress and (folder / SCENARIO).exists():
            flags = ["--out", str(folder), *(part for f in given.files for part in ("--plugin", f.path))]
            flags += ["--data", str(data)] * (data is not None) + ["--audit"] * audit
            print(f"Interrupted. Go on with: ces-sim run --resume {shlex.join(flags)}", file=sys.stderr)
        raise
    from ces_sim.commands.report import report

    finished = load_run(folder)
    try:
        if audit:
            with using_workers(workers), showing_progress(progress) as display:
                verdict = audit_run(finished, loaded.settlement.time_limit, display, _path(data))
            keep_audit(folder, verdict.to_dict())
    finally:
        report(finished)
    return finished


def _path(folder: Folder | None) -> Path | None:
    return None if folder is None else Path(folder).expanduser()


def load_run(folder: Folder) -> "Run":
    """Open a finished run."""
    from ces_sim.commands.run_result import Run

    return Run(folder)


def allocate(
    scenario: ScenarioLike = None,
    overrides: Overrides | None = None,
    *,
    rule: Rule | None = None,
    plugins: PluginPaths = None,
    method: str | None = None,
    time_limit: float | None = None,
    compare: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> "Allocation":
    """The paper's problem: the best size on the planning days, the shares, and their DSAT.

    `compare` adds every other rule, and the value of storage.
    """
    from ces_sim.commands.allocate import allocate_scenario
    from ces_sim.commands.allocation_result import Allocation

    flags = {"settlement.method": method, "settlement.time_limit": time_limit}
    given = dict(overrides or {}) | {key: value for key, value in flags.items() if value is not None}
    loaded, own_rule = _with_rule(scenario, given, rule, {})
    with using_workers(workers), showing_progress(progress) as display:
        result = allocate_scenario(
            loaded, own_rule, compare=compare, progress=display, plugins=read_plugins(plugins)
        )
    return Allocation(result.to_dict())


def audit(
    run: "Run | Folder",
    *,
    time_limit: float | None = None,
    workers: int | None = None,
    progress: bool = False,
    lived: bool = False,
    plugins: PluginPaths = None,
    data: Folder | None = None,
) -> "Audit | LivedAudit":
    """Each year of a finished run against every subgroup's own best battery. `time_limit` is per search.

    With `lived`, against its part of the real battery under the same controller, which `plugins` may give.
    `data` is the folder to which the run's input files have moved.
    """
    from ces_sim.commands.audit import audit_run
    from ces_sim.commands.audit_result import Audit, LivedAudit
    from ces_sim.commands.lived_audit import audit_lived
    from ces_sim.results.reading import RunRecord

    if time_limit is not None and not time_limit > 0:
        raise InputError(f"--time-limit is {time_limit}. Give a number of seconds above 0.")
    if lived and time_limit is not None:
        raise InputError("--time-limit bounds a search, and the lived audit has none. Leave it out.")
    record = run if isinstance(run, RunRecord) else RunRecord(run)
    with using_workers(workers), showing_progress(progress) as display:
        if lived:
            return LivedAudit(audit_lived(record, read_plugins(plugins), display, _path(data)).to_dict())
        return Audit(audit_run(record, time_limit, display, _path(data)).to_dict())


def planning_model(
    scenario: ScenarioLike = None, overrides: Overrides | None = None, *, members: Sequence[str] | None = None
) -> Any:
    """The planning LP of all the buildings, or of `members`, as a Pyomo model for any solver.

    `cost` is its objective, `energy_kwh` and `power_kw` the size, and `day[k]` each block's operation.
    """
    from ces_sim.commands.allocate import planner_of
    from ces_sim.optimisation.formulation import pyomo_model

    planner, _ = planner_of(load_scenario(scenario, overrides))
    members = composed(list(members or ()))
    require_known("members", members, planner.names)
    rows = [row for row, name in enumerate(planner.names) if not members or name in members]
    return pyomo_model.planning_model(planner.blocks, planner.game.price, rows)


def _with_rule(
    scenario: ScenarioLike, overrides: Overrides | None, rule: Rule | None, defaults: Overrides
) -> tuple["Scenario", Rule | None]:
    """A rule's name goes into the scenario, where it is checked and recorded. A function stays apart."""
    given = dict(overrides or {}) | ({"settlement.rule": rule} if isinstance(rule, str) else {})
    return load_with_defaults(scenario, given, defaults), None if isinstance(rule, str) else rule
