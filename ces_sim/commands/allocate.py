"""The paper's problem: size the battery on the planning days, split the cost, and find DSAT."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.allocation.allocator import Allocator, Rule, refuse_hopeless
from ces_sim.allocation.comparison import compare_rules, split_plan
from ces_sim.allocation.planning import Planner, checked_planner
from ces_sim.allocation.rule_lookup import rule_named
from ces_sim.commands.planned_costs import PlannedCosts
from ces_sim.game.budget import Budget
from ces_sim.horizon.horizon import Horizon
from ces_sim.meters.roster import meters_of
from ces_sim.progress import SILENT, Progress
from ces_sim.results.verdicts import Verdict
from ces_sim.scenario.base import require_known
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.scenario.schema import Scenario


@dataclass(frozen=True)
class Allocation:
    """The result of `allocate`. Money is per mean day."""

    _fields: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """What `ces-sim allocate --json` prints."""
        return dict(self._fields)

    @property
    def rule(self) -> str:
        """What the shares really are, which at a time limit is not what was asked for."""
        return str(self._fields["rule"])

    @property
    def total_cost(self) -> float:
        return float(self._fields["total_cost"])

    @property
    def energy_kwh(self) -> float:
        return float(self._fields["energy_kwh"])

    @property
    def power_kw(self) -> float:
        return float(self._fields["power_kw"])

    @property
    def verdict(self) -> Verdict:
        """Whether the shares are stable on the planning days: `passes`, `fails` or `undecided`."""
        verdict: Verdict = self._fields["verdict"]
        return verdict

    @property
    def dsat(self) -> float:
        """The high bound at a time limit, or under approximate prices the most found."""
        return float(self._fields["dsat"])

    @property
    def dsat_bounds(self) -> tuple[float, float]:
        low, high = self._fields["dsat_bounds"]
        return low, high

    @property
    def witness(self) -> list[str]:
        return list(self._fields["witness"])

    @property
    def exact(self) -> bool:
        return bool(self._fields["exact"])

    @property
    def coalitions_solved(self) -> int:
        return int(self._fields["coalitions_solved"])

    @property
    def shares(self) -> pd.Series:
        return self.buildings["share"]

    @property
    def buildings(self) -> pd.DataFrame:
        """Each building's cost with no battery, with its own, and in the community."""
        keys = {
            "no_storage_cost": "no_storage_cost",
            "own_battery_cost": "own_battery_cost",
            "share": "shares",
        }
        keys |= {"standard_error": "standard_errors"} if self._fields["standard_errors"] else {}
        return pd.DataFrame({column: self._fields[key] for column, key in keys.items()}).rename_axis(
            "building"
        )

    @property
    def rules(self) -> pd.DataFrame | None:
        """With `compare`: a row for each rule, with its shares, `dsat` and `exact`."""
        if (rules := self._fields.get("rules")) is None:
            return None
        shares = pd.DataFrame({rule: split["shares"] for rule, split in rules.items()}).T
        facts = pd.DataFrame.from_dict(rules, orient="index")
        return pd.concat(
            {"shares": shares, "dsat": facts["dsat"].rename(""), "exact": facts["exact"].rename("")}, axis=1
        )

    @property
    def value_of_storage(self) -> pd.DataFrame | None:
        """With `compare`: private, shared, and shared with energy sharing."""
        cases = self._fields.get("value_of_storage")
        return None if cases is None else pd.DataFrame.from_dict(cases, orient="index")

    def __repr__(self) -> str:
        low, high = self.dsat_bounds
        dsat = (f"{high:.4g}" if low == high else f"from {low:.4g} to {high:.4g}") + ", not exact" * (
            not self.exact
        )
        return f"<Allocation: {self.rule}, {self.total_cost:.2f} a day, DSAT {dsat}>\n{self.buildings}"


def planner_of(scenario: Scenario) -> tuple[Planner, list[str]]:
    """The planner, and the inputs' warnings. It reads all the data, whatever days a run would cover."""
    timeless = scenario.model_copy(
        update={
            "simulation": type(scenario.simulation)(seed=scenario.simulation.seed),
            "events": (),
            "dynamics": type(scenario.dynamics)(),
        }
    )
    horizon = Horizon(timeless, meters_of(timeless))
    require_known("storage.ownership", horizon.scenario.storage.ownership or (), horizon.names)
    require_known("contract.subscription", horizon.scenario.contract.subscription, horizon.names)
    return checked_planner(horizon.planning_days()), horizon.warnings


def allocate_scenario(
    scenario: Scenario,
    rule: Rule | None = None,
    *,
    compare: bool = False,
    progress: Progress = SILENT,
    plugins: Plugins = NO_PLUGINS,
) -> Allocation:
    started, settlement = time.monotonic(), scenario.settlement
    rule = rule or rule_named(settlement.rule, plugins)
    progress.stage("Reading")
    planner, warnings = planner_of(scenario)
    planner = planner.refined
    refuse_hopeless(len(planner.names), settlement, rule)
    progress.stage("Sizing")
    game, costs = planner.game, PlannedCosts(planner)
    progress.stage("Splitting")
    budget = Budget(started + (settlement.time_limit or np.inf), report=progress.status)
    split = split_plan(planner, Allocator(game, settlement), rule, budget)
    if scenario.storage.energy_kwh is not None:
        warnings.append("allocate finds the best size. Only a run installs storage.energy_kwh and power_kw.")
    if not (planner.uses_all_days or costs.is_corrected):
        warnings.append(
            f"These figures rest on {planner.day_count} typical days of {len(planner.days)}. "
            'For those of all the days, set planning.days = "all".'
        )
    fields = {
        "currency": scenario.currency,
        "method": settlement.method,
        "planning_days": planner.day_count,
        "total_cost": costs.total,
        "capital": planner.price.of(costs.size),
        "energy_kwh": float(costs.size[0]),
        "power_kw": float(costs.size[1]),
        "no_storage_cost": dict(zip(planner.names, costs.no_storage.tolist(), strict=True)),
        "sharing_only_cost": costs.sharing_only,
        "own_battery_cost": dict(zip(planner.names, costs.own.tolist(), strict=True)),
        "saving_on_all_days": costs.real_saving,
        **costs.judged(split),
        "coalitions_solved": len(game.solved),
        "warnings": warnings,
    }
    if compare:
        progress.stage("Comparing the rules")
        comparison = compare_rules(planner, lambda: Budget.of_seconds(settlement.time_limit, progress.status))
        fields["rules"] = {name: costs.judged(each) for name, each in comparison.splits.items()}
        fields["coalition_costs"] = None if costs.is_corrected else comparison.coalition_costs
        fields["value_of_storage"] = _value_of_storage(planner, costs)
    return Allocation(fields)


def _value_of_storage(
    planner: Planner, costs: PlannedCosts | None = None
) -> dict[str, dict[str, float | None]]:
    """The paper's measure is the fall in bills for each unit of capital. What sharing saves is left out."""
    costs = costs or PlannedCosts(planner)
    alone = float(costs.no_storage.sum())

    def case(total_cost: float, sizes: list[Any], baseline: float) -> dict[str, float | None]:
        capital = sum(map(planner.price.of, sizes))
        return {
            "total_cost": total_cost,
            "saving_fraction": (alone - total_cost) / abs(alone) if alone else None,
            "capital": capital,
            "energy_kwh": float(sum(size[0] for size in sizes)),
            "power_kw": float(sum(size[1] for size in sizes)),
            "value_of_storage": (baseline - total_cost + capital) / capital if capital else None,
        }

    cases = {"private": case(float(costs.own.sum()), list(costs.own_sizes), alone)}
    for name, sharing in {"shared": False, "energy_sharing": True}.items():
        other = costs
        if sharing != planner.scenario.storage.energy_sharing:
            storage = planner.scenario.storage.model_copy(update={"energy_sharing": sharing})
            scenario = planner.scenario.model_copy(update={"storage": storage})
            days = [replace(day, scenario=scenario) for day in planner.days]
            other = PlannedCosts(Planner(days, all_days=planner.uses_all_days))
        # One may be on all the days and the other on typical ones, so only its saving is taken over.
        total_cost = costs.sharing_only - (other.sharing_only - other.total)
        cases[name] = case(total_cost, [other.size], costs.sharing_only)
    return cases
