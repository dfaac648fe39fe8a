"""`summary.json`, computed from the run's tables."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.horizon.dataset import Dataset
from ces_sim.horizon.horizon import Horizon
from ces_sim.optimisation.formulation.block import APPROXIMATE_SHARING, make_block
from ces_sim.results.finance import finance
from ces_sim.results.outcomes import outcomes
from ces_sim.results.provenance import versions
from ces_sim.results.stability import dsat_check, stability
from ces_sim.settlement.ledger import CENT
from ces_sim.settlement.life_cycle import Remains
from ces_sim.simulation.plans import OWN_BATTERIES, StartPlan
from ces_sim.timeseries.calendar import NEARLY_A_YEAR

# As a fraction of the saving in hindsight.
_LARGE_GAP = 0.2


def summarise(
    horizon: Horizon,
    plan: StartPlan,
    missing: Mapping[str, str],
    table: Callable[[str], pd.DataFrame],
    remains: Remains,
) -> dict[str, Any]:
    """`missing` holds the comparisons that could not be made, each with the reason."""
    scenario, names = horizon.scenario, list(horizon.names)
    settlements, shares, reviews, events, ledger, investments = map(
        table, ("settlements", "shares", "reviews", "events", "ledger", "investments")
    )
    buildings = _buildings(shares, ledger, investments, plan, names)
    buildings["own_battery_debt_on_scrap"] = remains.own_debts_on_scrap
    buildings["estimated_fraction"] = horizon.datasets[0].meters.estimated_fractions
    if OWN_BATTERIES in missing:
        buildings["own_battery_cost"], buildings["own_battery_debt_on_scrap"] = None, 0.0
    rate = scenario.simulation.discount_rate
    investment, finance_warnings = finance(
        shares, investments, ledger, names, scenario.storage.interest_rate if rate is None else rate
    )
    has_carbon = any(d.scenario.policy.carbon_intensity is not None for d in horizon.datasets)
    summary = {
        "format_version": scenario.format_version,
        "name": scenario.name,
        "currency": scenario.currency,
        "start": str(horizon.dates[0]),
        "end": str(horizon.dates[-1]),
        "days": len(horizon),
        "step_minutes": horizon.datasets[0].meters.step_minutes,
        "total_cost": float(settlements["total_cost"].sum()),
        "no_storage_cost": float(buildings["no_storage_cost"].sum()),
        "own_battery_cost": None if OWN_BATTERIES in missing else float(buildings["own_battery_cost"].sum()),
        "operating_gap": float(settlements["operating_gap"].sum()),
        "exact": bool(settlements["exact"].all()),
        "buildings": buildings.to_dict("index"),
        "plan": _plan(plan, shares),
        "settlements": _settlements(settlements, shares),
        "events": _records(events),
        "dsat_check": dsat_check(reviews),
        "stability": stability(settlements, reviews, events),
        "outcomes": outcomes(buildings, table("days"), investments, has_carbon=has_carbon),
        "finance": investment
        and investment | {"years_left": remains.years_left, "yearly_fade": remains.yearly_fade},
        "lived_audit": None,
        "designed_contract": None,
        "missing": dict(missing),
        "assumptions": horizon.assumptions,
        "seed": scenario.simulation.seed,
        "versions": versions(),
    }
    summary["operation"] = _operation(summary, horizon, float(settlements["capital"].sum()))
    summary["warnings"] = (
        horizon.warnings
        + _missing_warnings(missing)
        + _gap_warnings(summary, horizon)
        + finance_warnings
        + _warnings(summary, horizon, settlements, reviews)
    )
    return summary


def _operation(summary: dict[str, Any], horizon: Horizon, capital: float) -> dict[str, Any]:
    """The saving beside hindsight's with the same batteries."""
    operation, gap = horizon.scenario.operation, summary["operating_gap"]
    saving = summary["no_storage_cost"] - summary["total_cost"]
    on_bills = saving - summary["outcomes"]["sharing_saving"] + capital + gap
    saving -= sum(building["debt_on_scrap"] for building in summary["buildings"].values())
    has_battery = horizon.scenario.storage.energy_kwh != 0 or capital > 0
    size_is_planned = horizon.scenario.storage.energy_kwh is None
    return {
        "forecast": operation.forecast if operation.plans_ahead and not operation.readings else None,
        "controller": "readings" if operation.readings else operation.controller_in_use,
        "is_ceiling": has_battery and all(dataset.scenario.is_ceiling for dataset in horizon.datasets),
        "out_of_sample": horizon.is_out_of_sample if size_is_planned else None,
        "saving": saving,
        "hindsight_saving": saving + gap,
        "part_kept": 1 - gap / on_bills if has_battery and on_bills >= CENT else None,
    }


def _buildings(
    shares: pd.DataFrame, ledger: pd.DataFrame, investments: pd.DataFrame, plan: StartPlan, names: list[str]
) -> pd.DataFrame:
    totals = (
        shares.groupby("building")[["no_storage_cost", "own_battery_cost", "share", "bill"]].sum().loc[names]
    )
    for kind, column in {
        "settlement": "payments",
        "exit_fee": "exit_fees",
        "switching_cost": "switching_costs",
        "account": "account_payments",
    }.items():
        cents = ledger[ledger["kind"] == kind].groupby("building")["cents"].sum()
        totals[column] = cents.reindex(names, fill_value=0) / 100
    on_changing = totals["exit_fees"] + totals["switching_costs"] + totals["account_payments"]
    scrap = investments[investments["kind"] == "scrap"].groupby("building")["amount"].sum()
    totals["debt_on_scrap"] = 0.0 - scrap.reindex(names, fill_value=0.0)
    totals["saving"] = totals["no_storage_cost"] - totals["share"] - on_changing - totals["debt_on_scrap"]
    shared = ["sharing_only_cost", "taken_kwh", "given_kwh", "sharing_fees", "reward"]
    totals[shared] = shares.groupby("building")[shared].sum()
    totals["ownership"] = shares.groupby("building")["ownership"].first()
    totals[["own_battery_kwh", "own_battery_kw"]] = plan.own_batteries and np.array(plan.own_batteries)
    return totals


def _plan(plan: StartPlan, shares: pd.DataFrame) -> dict[str, Any]:
    """The plan, with what each community's members really paid per day in the first year beside it."""
    first_year = shares[shares["start"] < shares["start"].min() + pd.Timedelta(days=365)]
    days = (first_year["end"].max() - first_year["start"].min()).days + 1
    per_day = first_year.groupby("building")["share"].sum() / days
    communities: list[dict[str, Any]] = [
        planned
        | {"ownership": dict(zip(planned["members"], planned["ownership"], strict=True))}
        | {"simulated_cost_per_day": float(per_day[planned["members"]].sum())}
        for planned in plan.communities
    ]
    totals = ("energy_kwh", "power_kw", "planned_cost_per_day", "simulated_cost_per_day")
    return {key: sum(c[key] for c in communities) for key in totals} | {
        "communities": communities,
        "comparison": plan.comparison,
    }


def _settlements(settlements: pd.DataFrame, shares: pd.DataFrame) -> list[dict[str, Any]]:
    by_number: dict[int, dict[str, dict[str, float]]] = {}
    for row in shares[["settlement", "building", "share", "payment", "standard_error"]].itertuples():
        parts = by_number.setdefault(row.settlement, {"shares": {}, "payments": {}, "standard_errors": {}})
        for key, value in zip(parts, row[3:], strict=True):
            parts[key][row.building] = value
    kept = [
        "settlement",
        "start",
        "end",
        "community",
        "members",
        "rule",
        "total_cost",
        "capital",
        "energy_kwh",
    ]
    kept += ["power_kw", "dsat", "dsat_low", "witness", "operating_gap", "dsat_with_gap", "exact", "note"]
    kept += ["outside_option", "since"]
    records = _records(settlements[kept])
    for record in records:
        record["dsat_bounds"] = [record.pop("dsat_low"), record["dsat"]]
        record.update(by_number[record["settlement"]])
        if record["rule"] != "sampled-shapley":
            record["standard_errors"] = None
    return records


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    def plain(key: str, value: Any) -> Any:
        if isinstance(value, pd.Timestamp):
            return f"{value:%Y-%m-%d}"
        if isinstance(value, float) and np.isnan(value):
            return None
        return int(value) if key.endswith("community") else value

    return [{key: plain(key, value) for key, value in record.items()} for record in table.to_dict("records")]


def _missing_warnings(missing: Mapping[str, str]) -> list[str]:
    """One warning, with each sentence once and in its last place, so that a common cause comes last."""
    sentences = [sentence for reason in missing.values() for sentence in re.split(r"(?<=\.) ", reason)]
    return [" ".join(reversed(dict.fromkeys(reversed(sentences))))] if missing else []


def _gap_warnings(summary: dict[str, Any], horizon: Horizon) -> list[str]:
    gap = summary["operating_gap"]
    possible = summary["no_storage_cost"] - summary["total_cost"] + gap
    operation = horizon.scenario.operation
    if (
        operation.controller_in_use != "schedule"
        or operation.readings
        or horizon.scenario.is_ceiling
        or gap < CENT
        or gap < _LARGE_GAP * possible
    ):
        return []
    note = f"Running the battery day by day cost {gap:,.2f} more than hindsight, "
    note += f"which would save {possible:,.2f}."
    if horizon.day(0).has_marginal_prices:
        note += " That includes the difference between the real bills and those at marginal prices."
    if not operation.is_ideal:
        note += ' A schedule ignores the meters: try operation.controller = "reactive".'
    else:
        note += " Remove storage.look_ahead_hours and operation.monthly_peak, "
        note += "and whole months are planned at once."
    return [note]


def sharing_warnings(datasets: Iterable[Dataset]) -> tuple[str, ...]:
    """Over all the data, since a plan rests also on days that the run does not live."""
    days = (
        dataset.day(span, {span.date.replace(day=1): 1.0})
        for dataset in datasets
        if dataset.sharing
        for span in dataset.meters.days
        if span.whole
    )
    return (APPROXIMATE_SHARING,) if any(make_block([day]).caps_sharing for day in days) else ()


def _warnings(
    summary: dict[str, Any], horizon: Horizon, settlements: pd.DataFrame, reviews: pd.DataFrame
) -> list[str]:
    notes = list(dict.fromkeys(filter(None, [*settlements["note"], *sharing_warnings(horizon.datasets)])))
    notes = [note for note in notes if not any(note != other and note in other for other in notes)]
    if bounded := int((settlements["dsat_low"] != settlements["dsat"]).sum()):
        notes.append(f"DSAT is only bounded, not exact, in {bounded} of {len(settlements)} settlements.")
    if unproved := summary["dsat_check"]["unproved"]:
        notes.append(
            f"At {unproved} reviews the search could not prove that nobody would leave, "
            "or who would leave first."
        )
    rebuilt = reviews[reviews["outside_option"] == "rebuild"]
    if (rebuilt["window_days"] < NEARLY_A_YEAR).any():
        notes.append(
            'The outside option "rebuild" is judged on less than a year, where hindsight flatters a subgroup '
            'and overstates DSAT. Use settlement.period = "year", or ces-sim audit.'
        )
    if summary["stability"]["cycled"]:
        notes.append("The run cycled: groups split and merged back into a partition that they had left.")
    if not summary["dsat_check"]["holds"]:
        notes.append("The DSAT check failed, so the reviews should not be trusted. Please report this run.")
    return notes
