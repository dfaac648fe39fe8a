"""Read each set of data once, check every run against it, and find the runs that can share a plan."""

import hashlib
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ces_sim.errors import InputError
from ces_sim.horizon.horizon import Horizon
from ces_sim.meters.roster import Roster, roster_inputs
from ces_sim.optimisation.solvers.baseline import limit_problems
from ces_sim.progress import Progress
from ces_sim.results.provenance import fingerprint
from ces_sim.scenario.data import DataFrame
from ces_sim.scenario.loading import as_table, leaves
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.simulation.plans import first_partition
from ces_sim.simulation.preparation import examine, refuse_hopeless_run
from ces_sim.simulation.user_code import UserCode
from ces_sim.sweeps.design import Refusals, Trial
from ces_sim.sweeps.parcel import Packer, Parcel
from ces_sim.timeseries.series import Meters

# What `plan_start` does not read. Any other key, a new one too, makes a plan of its own.
# Of the events and `dynamics.start` it reads the first day's events and the first partition, added below.
# So is the operation, where that is not ideal.
PLAN_IGNORES = (
    "name", "currency", "events", "dynamics", "network", "operation", "ageing", "simulation",
    "contract.design_until", "settlement.gap",
    "settlement.period", "settlement.rule", "settlement.outside_option", "policy.public_feed_in",
)  # fmt: skip
# What has no bearing on how given batteries are run and billed. Any other key, a new one too, has.
DAYS_IGNORE = (
    "currency", "dynamics", "network", "contract", "settlement.rule", "settlement.outside_option",
    "settlement.gap", "settlement.method", "settlement.time_limit", "settlement.shapley_samples",
    "simulation.lived_audit",
)  # fmt: skip
# The meters of this many draws are kept. Those of a sweep over thousands would not all fit.
_DRAWS_KEPT = 8


@dataclass(frozen=True)
class _Start:
    plan_inputs: str
    readings: str
    days_are_random: bool


class _Readings:
    """One [data] section, and the meters of its latest draws."""

    def __init__(self, scenario: Scenario) -> None:
        self._roster = Roster(scenario.data)
        self._drawn: dict[str, tuple[Meters, bytes]] = {}
        self._first = scenario

    @cached_property
    def inputs(self) -> dict[str, Any]:
        return {key: mark for key, mark in fingerprint(self._first).items() if key.startswith("data.")}

    def meters(self, scenario: Scenario) -> tuple[Meters, bytes]:
        """Those of the run, and the same pickled."""
        key = roster_inputs(scenario)
        if key not in self._drawn:
            if len(self._drawn) >= _DRAWS_KEPT:
                del self._drawn[next(iter(self._drawn))]
            meters = self._roster.meters_of(scenario)
            self._drawn[key] = meters, pickle.dumps(meters)
        return self._drawn[key]


@dataclass(frozen=True, eq=False)
class Job:
    trial: Trial
    inputs: dict[str, Any]
    """The scenario's fingerprint, as the client's files were when they were read."""
    plan_key: str
    """Equal for runs that start from the same plan."""
    _empty_parcel: Parcel
    _readings: _Readings

    @property
    def parcel(self) -> Parcel:
        return replace(self._empty_parcel, meters=self._readings.meters(self.trial.scenario)[1])


def prepare_jobs(trials: Sequence[Trial], progress: Progress, plugins: Plugins = NO_PLUGINS) -> list[Job]:
    """A job for each trial, or an `InputError` with what is wrong with any."""
    readings: dict[str, _Readings] = {}
    horizon_checks: dict[tuple[str, int | None, str, int | None], _Start | InputError] = {}
    packer, refusals, jobs = Packer(plugins.files), Refusals(), {}
    progress.stage("Checking", len(trials))
    # Seed by seed, so that each draw is made once.
    for number, trial in sorted(enumerate(trials), key=lambda pair: pair[1].seed):
        scenario, data_key = trial.scenario, _data_key(trial.scenario)
        if data_key not in readings:
            readings[data_key] = _Readings(scenario)
        read = readings[data_key]
        try:
            # A seed changes what can be refused, or the plan, only by who takes part and by the noise.
            noise = trial.seed if _may_be_noisy(scenario) else None
            case = (trial.variant, trial.sample, roster_inputs(scenario), noise)
            if case not in horizon_checks:
                horizon_checks[case] = _examined(scenario, read.meters(scenario)[0], plugins)
            start = horizon_checks[case]
            if isinstance(start, InputError):
                raise InputError(*start.problems)
            inputs = read.inputs | fingerprint(scenario.model_copy(update={"data": None}))
            parcel = replace(packer.pack(scenario, b""), mark=_days_mark(inputs, start))
            jobs[number] = Job(trial, inputs, _digest(data_key + start.plan_inputs), parcel, read)
        except InputError as error:
            refusals.add(trial.variant, error.problems)
        progress.advance()
    refusals.raise_any(len({trial.variant for trial in trials}))
    return [jobs[number] for number in range(len(trials))]


def _may_be_noisy(scenario: Scenario) -> bool:
    by_events = (event.set.get("operation.forecast") for event in scenario.events)
    return "noisy" in (scenario.operation.forecast, *by_events)


def _days_mark(inputs: dict[str, Any], start: _Start) -> str:
    skipped = tuple(f"{key}." for key in (*DAYS_IGNORE, *["simulation.seed"] * (not start.days_are_random)))
    return _digest(
        repr((start.readings, [(k, v) for k, v in inputs.items() if not f"{k}.".startswith(skipped)]))
    )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _data_key(scenario: Scenario) -> str:
    table = as_table(scenario.data, defaults=True)
    return repr([(key, id(value) if isinstance(value, DataFrame) else value) for key, value in leaves(table)])


def _examined(scenario: Scenario, meters: Meters, plugins: Plugins) -> _Start | InputError:
    """What the plan and the days depend on, or why the run cannot start."""
    horizon, problems = examine(scenario, meters, plugins)
    if horizon is not None and problems:
        # A limit that cannot be kept is a finding about the variant, which fails alone.
        infeasible = limit_problems(map(horizon.day, range(len(horizon))))
        problems = [problem for problem in problems if problem not in infeasible]
    if horizon is None or problems:
        return InputError(*problems)
    try:
        refuse_hopeless_run(horizon, UserCode())
    except InputError as error:
        return error
    is_noisy = any(dataset.scenario.operation.forecast == "noisy" for dataset in horizon.datasets)
    is_random = is_noisy or scenario.simulation.extend == "resample"
    return _Start(plan_inputs(horizon), meters.digest, is_random)


def plan_inputs(horizon: Horizon) -> str:
    """All that `plan_start` reads."""
    skipped = tuple(f"{key}." for key in ("data", *PLAN_IGNORES))
    table = as_table(horizon.scenario, defaults=True)
    read = [(key, value) for key, value in leaves(table) if not f"{key}.".startswith(skipped)]
    if not (operation := horizon.scenario.operation).is_ideal or operation.readings:
        seed = horizon.scenario.simulation.seed if operation.forecast == "noisy" else None
        read.append(("operation", (table["operation"], seed)))
    readings = horizon.datasets[0].meters.digest
    return repr((read, as_table(horizon.events.get(0, [])), first_partition(horizon), readings))
