"""The tables of a run's report."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ces_sim.reports import phrases
from ces_sim.reports.figures.coalitions import is_bounded
from ces_sim.reports.figures.rules import rule_title
from ces_sim.reports.figures.style import colour
from ces_sim.reports.phrases import counted, dsat_figure, listed
from ces_sim.reports.table import Table, percent
from ces_sim.reports.terminal.console import money
from ces_sim.scenario.loading import as_table
from ces_sim.scenario.schema import Scenario

Summary = Mapping[str, Any]

MOST_ROWS = 240
_LONGEST_VALUE = 400


def settlements(summary: Summary) -> Table:
    """Those of two or more buildings. Of very many, those with the largest DSAT."""
    groups = [s for s in summary["settlements"] if len(s["members"]) > 1]
    kept = sorted(sorted(groups, key=lambda s: -s["dsat"])[:MOST_ROWS], key=lambda s: s["start"])
    everyone = len(summary["buildings"])
    rows = [
        [
            s["start"],
            "Everyone" if len(s["members"]) == everyone else listed(s["members"], 5),
            rule_title(s),
            money(s["total_cost"]),
            dsat_figure(s["dsat_bounds"]),
            listed(s["witness"], 5),
        ]
        for s in kept
    ]
    return Table(["From", "Community", "Rule", "Cost", "DSAT", "Witness"], rows, words=(0, 1, 2, 5))


def events(summary: Summary) -> Table:
    rows = [
        [event["date"], phrases.event_sentence(event, summary["currency"])]
        for event in summary["events"][:MOST_ROWS]
    ]
    return Table(["Date", "What happened"], rows, words=(0, 1))


def rules(summary: Summary) -> Table:
    comparison, names = summary["plan"]["comparison"], list(summary["buildings"])
    splits, planned = list(comparison["rules"].values()), [n for n in names if n in comparison["buildings"]]
    return Table(
        ["Building", *map(rule_title, splits)],
        [[name, *(money(split["shares"][name]) for split in splits)] for name in planned],
        total=["DSAT", *(dsat_figure(split["dsat_bounds"]) for split in splits)],
        colours=[colour(names.index(name)) for name in planned],
    )


def investment(summary: Summary) -> Table:
    def row(name: str, figures: Summary) -> list[str]:
        payback = figures["payback_years"]
        years = "not within the run" if payback is None else money(payback, 1)
        return [name, money(figures["npv"]), percent(figures["irr"]), years]

    finance = summary["finance"]
    return Table(
        ["Building", "Net present value", "Rate of return", "Payback, years"],
        [row(name, finance["buildings"][name]) for name in summary["buildings"]],
        total=row("Total", finance["community"]),
        colours=[*map(colour, range(len(finance["buildings"])))],
    )


def grid(summary: Summary) -> Table:
    outcomes = summary["outcomes"]
    kinds: dict[str, tuple[str, Any]] = {
        "peak_kw": ("Highest import of all the buildings together (kW)", lambda kw: money(kw, 1)),
        "self_consumption": ("Generation used on site", percent),
        "emissions_kg": ("Emissions (kg of CO₂)", lambda kg: money(kg, 0)),
    }
    rows = [
        [title, shown(outcomes.get(f"no_storage_{key}")), shown(outcomes[key])]
        for key, (title, shown) in kinds.items()
        if outcomes.get(key) is not None
    ]
    return Table(["", phrases.baseline(summary), "As run"], rows)


def exactness(summary: Summary, flags: pd.DataFrame) -> Table:
    """`flags` holds the settlements' `approximate_prices` and `unproved_days`."""
    settled, plan, check = summary["settlements"], summary["plan"], summary["dsat_check"]
    of_all = f"of {counted(len(settled), 'settlement')}"
    bounded = sum(map(is_bounded, settled))
    estimated = sum(s["rule"] in ("sampled-shapley", "least-core") or _timed_out(s) for s in settled)
    unproved, relaxed = int(flags["unproved_days"].sum()), int(flags["approximate_prices"].sum())
    doubts = {
        "Shares": estimated and f"Sampled, or stopped by the time limit, in {estimated} {of_all}.",
        "DSAT": (bounded and f"Only bounded in {bounded} {of_all}. The marks are the high bounds.")
        or (relaxed and f"From simplified prices, and so undecided, in {relaxed} {of_all}."),
        "Subgroups' costs": relaxed and f"From simplified prices in {relaxed} {of_all}.",
        "Dispatch": unproved and f"Feasible, but not proved the cheapest, on {counted(unproved, 'day')}.",
        "Breakaways": check["unproved"] and f"Not proved at {counted(check['unproved'], 'review')}.",
    }
    assurances = {
        "Shares": f"Those of the rule: {', '.join(dict.fromkeys(s['rule'] for s in settled))}.",
        "DSAT": "The largest gain of any subgroup, at every settlement.",
        "Subgroups' costs": "Each is the least cost under the outside option, with hindsight.",
        "Dispatch": "The cheapest for what the coordinator knew.",
        "Breakaways": "Every review followed the scenario's rules to the end.",
    }
    if not summary["exact"] and not (estimated or bounded or relaxed or unproved):
        doubts["DSAT"] = "With the operating gap included, it is only bounded."
    if not check["holds"]:
        doubts["Breakaways"] = "The DSAT check failed."
    if not check["reviews"]:
        del assurances["Breakaways"]
    if comparison := plan["comparison"]:
        inexact = [split["rule"] for split in comparison["rules"].values() if not split["exact"]]
        doubts["Rules compared"] = inexact and f"Sampled, bounded or approximate: {', '.join(inexact)}."
        assurances["Rules compared"] = "On the planning days."
    if any(s["since"] != s["start"] for s in settled):
        assurances["DSAT"] += " Under a monthly demand charge, it is that of the month so far."
    rows = [
        [result, "Not exact" if doubts[result] else "Exact", doubts[result] or assurance]
        for result, assurance in assurances.items()
    ]
    currency = summary["currency"]
    planned = (
        f"{phrases.amount(plan['planned_cost_per_day'], currency)} a day on "
        f"{counted(plan['communities'][0]['planning_days'], 'planning day')}, against "
        f"{phrases.amount(plan['simulated_cost_per_day'], currency)} simulated."
    )
    return Table(["Result", "Standing", "Why"], [*rows, ["Planned cost", "Estimate", planned]], (0, 1, 2))


def _timed_out(settlement: Summary) -> bool:
    return settlement["rule"] == "dual-price" and "time limit" in settlement["note"]


def inputs(scenario: Scenario) -> dict[str, list[tuple[str, str]]]:
    """Each section's keys and values. A file goes by its name alone, since a report gets passed around."""
    table = as_table(scenario, defaults=True)
    table["events"] = {str(number): event for number, event in enumerate(table["events"], 1)}
    return {
        section: [(key, _written(value)) for key, value in keys.items() if value not in ([], {})]
        for section, keys in table.items()
        if isinstance(keys, dict) and keys
    }


def _written(value: Any) -> str:
    def other(part: Any) -> str:
        return part.name if isinstance(part, Path) else str(part)

    if isinstance(value, float):
        return f"{value:.12g}"
    is_json = isinstance(value, bool | list | dict)
    text = json.dumps(value, ensure_ascii=False, default=other) if is_json else other(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
