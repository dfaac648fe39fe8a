"""One run, from a scenario to a finished run folder."""

import datetime as dt
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ces_sim.allocation.allocator import Rule, name_of
from ces_sim.commands.contract import design_contract
from ces_sim.commands.lived_audit import add_lived_audit
from ces_sim.commands.rereading import READ_OTHERWISE, Rereading, reread_run
from ces_sim.errors import ControllerError, InputError
from ces_sim.horizon.horizon import Horizon
from ces_sim.progress import SILENT, Progress
from ces_sim.results.folder import RunFolder
from ces_sim.results.reading import CHECKPOINT, as_frame, damaged, read_summary, read_table
from ces_sim.results.recipes import recipes_by_place
from ces_sim.results.stability import leavers_outcomes, price_of_holding
from ces_sim.results.summary import summarise
from ces_sim.results.tables import SCHEMAS, to_arrow
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.simulation.building import Building
from ces_sim.simulation.model import CommunityModel, Setup
from ces_sim.simulation.plans import StartPlan, plan_start
from ces_sim.simulation.preparation import prepare, refuse_hopeless_run
from ces_sim.simulation.record import DETAILS, Columns
from ces_sim.simulation.user_code import UserCode
from ces_sim.timeseries.series import Meters

Tables = Callable[[str], pd.DataFrame]


@dataclass(frozen=True)
class RunOptions:
    resume: bool = False
    overwrite: bool = False
    counterfactual: bool = False
    """Also settle the twin run in which nobody leaves, to see whether leavers ended up better off."""
    compare_rules: bool = False
    rule: Rule | None = None
    building_class: type[Building] = Building
    plugins: Plugins = NO_PLUGINS
    mark: str = ""
    """In a sweep: the `Horizon.mark`."""

    @property
    def own(self) -> UserCode:
        return UserCode(self.rule, self.building_class)

    @property
    def code(self) -> dict[str, Any]:
        """The names and hashes of the user's own code, which a resumed run must be given again."""
        own_class = self.building_class is not Building
        return {
            "rule": name_of(self.rule) if self.rule else None,
            "building_class": self.building_class.__qualname__ if own_class else None,
            "plugins": self.plugins.record or None,
        }


def new_run_folder(scenario: Scenario) -> Path:
    """A folder under `runs` that does not exist yet."""
    title = re.sub(r"[^A-Za-z0-9_-]+", "-", scenario.name).strip("-")[:40] or "run"
    stem = f"{title}-{dt.datetime.now():%Y%m%d-%H%M%S}"
    candidates = (Path("runs", stem + (f"-{attempt}" if attempt > 1 else "")) for attempt in range(1, 10_000))
    return next(path for path in candidates if not path.exists())


def run_scenario(
    scenario: Scenario,
    out: Path,
    options: RunOptions | None = None,
    progress: Progress = SILENT,
    *,
    meters: Meters | None = None,
    plan: StartPlan | None = None,
) -> None:
    """Simulate `scenario` into the folder `out`. `meters` and `plan` spare reading and planning again."""
    options = options or RunOptions()
    folder = RunFolder(out)
    folder.require_usable(resume=options.resume, overwrite=options.overwrite)
    resuming = options.resume and folder.is_started
    scenario = options.own.named_in(scenario)
    if resuming:
        folder.require_same_inputs(scenario, options.code)
        if folder.is_finished:
            return
    progress.stage("Reading")
    rereading = reread_run(out, scenario) if resuming else Rereading()
    scenario = rereading.applied_to(scenario)
    horizon = _prepared(scenario, meters, options)
    plans = plan is None and not (resuming and (out / CHECKPOINT).exists())
    # Planning can still find the input bad, so an earlier run is not touched until it is through.
    if plans:
        progress.stage("Planning")
        plan = plan_start(horizon, progress.status, compare=options.compare_rules or None)
    with folder.held(), _resumable_after_controller(folder):
        folder.require_usable(resume=options.resume, overwrite=options.overwrite)
        saved = folder.last_checkpoint() if resuming else None
        if saved is None:
            assert plan is not None
            folder.start(scenario, options.code, recipes_by_place(horizon.datasets[0].meters))
            model = _model(Setup(horizon, plan, report=progress.status), options)
        else:
            model = _resumed(horizon, saved, options, progress, out)
        plan = model.setup.plan
        progress.stage("Simulating", len(horizon), model.today)
        while model.running:
            model.step()
            if model.between_periods:
                folder.save(model.record.take(), {"plan": asdict(plan), "model": model.checkpoint()})
            progress.advance()
        progress.stage("Writing")
        folder.write_tables()
        summary = _summary(model, options, partial(read_table, out), progress)
        summary["warnings"] += folder.code_warnings(options.code) + [READ_OTHERWISE] * (
            not rereading.is_alike
        )
        summary["outcomes"] |= dict.fromkeys(folder.redefined_outcomes)
        if scenario.simulation.lived_audit:
            add_lived_audit(summary, out, horizon, progress)
        folder.finish(summary)


@contextmanager
def _resumable_after_controller(folder: RunFolder) -> Iterator[None]:
    """A user's controller also runs in the twin run and the lived audit, after the last day."""
    try:
        yield
    except ControllerError as error:
        folder.allow_corrected_plugins()
        raise ControllerError(f"{error} Then run again with --resume.") from error


def summary_of_run(
    scenario: Scenario, options: RunOptions, meters: Meters, plan: StartPlan | None = None
) -> dict[str, Any]:
    """The summary that `run_scenario` would write. Only a lived audit touches the disk."""
    if scenario.simulation.lived_audit:
        with tempfile.TemporaryDirectory(prefix="ces-sim-") as scratch:
            run_scenario(scenario, Path(scratch), options, meters=meters, plan=plan)
            return read_summary(Path(scratch))
    horizon = _prepared(scenario, meters, options)
    model = _model(Setup(horizon, plan or plan_start(horizon, compare=False), detailed=False), options)
    model.run_model()
    tables = {name: model.record.tables.get(name, []) for name in SCHEMAS if name not in DETAILS}
    return _summary(model, options, lambda name: as_frame(to_arrow(name, tables[name])), SILENT)


def _summary(model: CommunityModel, options: RunOptions, table: Tables, progress: Progress) -> dict[str, Any]:
    summary = summarise(model.setup.horizon, model.setup.plan, model.missing, table, model.remains)
    summary["plugins"] = options.plugins.record
    summary["stability"] |= _against_nobody_leaving(model.setup, options, summary, table, progress)
    if model.setup.horizon.scenario.contract.design_until:
        _add_contract(summary, model.setup, progress)
    return summary


def _add_contract(summary: dict[str, Any], setup: Setup, progress: Progress) -> None:
    horizon, meters = setup.horizon, setup.horizon.datasets[0].meters
    try:
        design = design_contract(
            horizon.scenario, horizon.plugins, progress, meters=meters, plan=setup.plan, mark=horizon.mark
        ).to_dict()
    except InputError as error:
        summary["warnings"].append(f"The designed contract is missing. {error}")
        return
    summary["warnings"] += [
        warning for warning in design.pop("warnings") if warning not in summary["warnings"]
    ]
    summary["designed_contract"] = design


def _prepared(scenario: Scenario, meters: Meters | None, options: RunOptions) -> Horizon:
    horizon = prepare(scenario, meters, options.plugins)
    horizon.mark = options.mark
    refuse_hopeless_run(horizon, options.own)
    return horizon


def _model(setup: Setup, options: RunOptions) -> CommunityModel:
    return CommunityModel(setup, rule=options.rule, building_class=options.building_class)


def _resumed(
    horizon: Horizon, saved: dict[str, Any], options: RunOptions, progress: Progress, out: Path
) -> CommunityModel:
    try:
        return _model(Setup(horizon, StartPlan(**saved["plan"]), saved["model"], progress.status), options)
    except (KeyError, TypeError) as error:
        raise damaged(out / CHECKPOINT, repr(error)) from None


def _against_nobody_leaving(
    setup: Setup, options: RunOptions, summary: dict[str, Any], table: Tables, progress: Progress
) -> dict[str, Any]:
    """What the splits cost, and what would have prevented them, from a twin run in which nobody leaves."""
    if summary["stability"]["held_together"]:
        return {"money_lost": 0.0, "leavers": [] if options.counterfactual else None}
    alone = replace(setup, state=None, breakaways=False, detailed=False)
    total_cost, shares, reviews = _twin_run(alone, options, progress)
    beyond_shares = sum(
        each["switching_costs"] + each["debt_on_scrap"] for each in summary["buildings"].values()
    )
    leavers = None
    if options.counterfactual:
        twin_shares = as_frame(to_arrow("shares", shares))
        leavers = leavers_outcomes(table("events"), table("shares"), table("ledger"), twin_shares)
    lost = summary["total_cost"] + beyond_shares - total_cost
    return {"money_lost": lost, "leavers": leavers} | price_of_holding(as_frame(to_arrow("reviews", reviews)))


def _twin_run(
    setup: Setup, options: RunOptions, progress: Progress
) -> tuple[float, list[Columns], list[Columns]]:
    """Its total cost, its shares if the options ask for them, and its reviews."""
    twin = _model(setup, options)
    progress.stage("Simulating with nobody leaving", len(setup.horizon))
    total_cost = 0.0
    shares: list[Columns] = []
    reviews: list[Columns] = []
    while twin.running:
        twin.step()
        tables = twin.record.take()
        total_cost += sum(
            float((b["bill"] + b["wear"] + b["capital"] + b["battery_bill"]).sum()) for b in tables["bills"]
        )
        paid = [b for b in tables.get("ledger", []) if b["kind"][0] == "switching_cost" and b["building"][0]]
        total_cost += sum(batch["cents"][0] for batch in paid) / 100
        total_cost -= sum(b["amount"].sum() for b in tables.get("investments", []) if b["kind"][0] == "scrap")
        shares += tables.get("shares", []) if options.counterfactual else []
        reviews += tables.get("reviews", [])
        progress.advance()
    return total_cost, shares, reviews
