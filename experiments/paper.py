"""The paper again: shares and DSAT by rule, coalitions solved, and the value of storage.

Yang, Hu and Spanos, Optimal Sharing and Fair Cost Allocation of Community Energy Storage.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import ces_sim
from ces_sim.allocation.allocator import MAX_BUILDINGS_EXACT_SHAPLEY, Allocator
from ces_sim.allocation.comparison import split_fields, split_plan
from ces_sim.commands.allocate import _value_of_storage, planner_of
from ces_sim.game import Game
from ces_sim.game.budget import Budget
from ces_sim.timeseries.series import Floats
from experiments.method.cache import Arrays
from experiments.method.command import Bench, conduct, parser_for
from experiments.method.solving import cost_table

# The paper's own figures, by the number of buildings.
PAPER_SOLVED = {3: 8, 5: 13, 8: 24, 10: 37, 20: 88}
PAPER_DSAT = {
    "nucleolus": {3: -5.80, 5: -10.18, 8: -4.98, 10: -4.85},
    "shapley": {3: -6.37, 5: -6.73, 8: -0.64, 10: -1.48},
    "proportional": {3: -5.58, 5: -2.00, 8: 8.34, 10: 10.49},
}
_PAPER_TARIFF = {"tariff.demand_on_export": True, "tariff.curtailment": False}
_PAPER_LIMITS = {"limits.import_kw": 1000, "limits.export_kw": 1000}


def paper(bench: Bench, sizes: Sequence[int] = tuple(PAPER_SOLVED)) -> None:
    """Each group is the first so many buildings. Money is per mean day."""
    pool = bench.pool
    pool.draw(3, 0)  # Refuses a pool too small for any group.
    sizes = [size for size in sizes[: 1 if bench.quick else None] if size <= len(pool.buildings)]
    groups = {size: _group(bench, pool.buildings[:size]) for size in sizes}
    rules = pd.DataFrame(
        {
            "buildings": size,
            "rule": rule,
            "dsat": split["dsat"],
            "paper_dsat": PAPER_DSAT[rule].get(size),
            "witness": " ".join(split["witness"]),
            "exact": split["exact"],
            "coalitions_solved": split.get("coalitions_solved"),
            "paper_coalitions_solved": PAPER_SOLVED[size] if rule == "nucleolus" else None,
        }
        for size, group in groups.items()
        for rule, split in group["rules"].items()
    )
    value = pd.DataFrame(
        {"buildings": size, "storage": case} | figures
        for size, group in groups.items()
        for case, figures in group["value_of_storage"].items()
    )
    checks = pd.DataFrame(row for size, group in groups.items() for row in _checks(size, group))
    bench.write("paper", rules)
    bench.write("paper-shares", pd.concat(_shares(size, group) for size, group in groups.items()))
    bench.write("paper-value", value)
    bench.write("paper-checks", checks)
    _draw(bench, rules, value)
    for table in (rules.drop(columns="witness"), value, checks):
        print(table.to_string(index=False, float_format="{:.4g}".format, na_rep=""), end="\n\n")
    for warning in dict.fromkeys(w for group in groups.values() for w in group["warnings"]):
        print(warning)


def largest_loss_from_uniting(costs: Floats) -> float:
    """The most by which two disjoint coalitions cost more together than apart. At most 0 if subadditive."""
    coalitions = np.arange(1, len(costs))
    return max(
        float((costs[first | others] - costs[first] - costs[others]).max())
        for first in coalitions[:-1]
        for others in [coalitions[coalitions & first == 0]]
    )


def _group(bench: Bench, members: tuple[str, ...]) -> dict[str, Any]:
    """The nucleolus is found afresh each time, since its count of coalitions follows the solver."""
    # The paper plans on typical days alone.
    terms = {"planning.refine": False} | _PAPER_TARIFF | (_PAPER_LIMITS if bench.pool.folder is None else {})
    scenario = ces_sim.load_scenario(bench.pool.community(members), terms)
    kept = bench.cache.get("paper", scenario, lambda: _solve_the_rest(scenario))
    nucleolus = ces_sim.allocate(scenario).to_dict()
    rest: dict[str, Any] = json.loads(str(kept["fields"]))
    return nucleolus | rest | {"rules": {"nucleolus": nucleolus} | rest["rules"], "costs": kept["costs"]}


def _solve_the_rest(scenario: ces_sim.Scenario) -> Arrays:
    planner, _ = planner_of(scenario)
    allocator, small = (
        Allocator(planner.game, scenario.settlement),
        len(planner.names) <= MAX_BUILDINGS_EXACT_SHAPLEY,
    )
    fields = {
        "rules": {
            rule: split_fields(split_plan(planner, allocator, rule, Budget()), planner.names)
            for rule in (["shapley", "proportional"] if small else ["proportional"])
        },
        "value_of_storage": _value_of_storage(planner),
        "with_energy_sharing": None,
    }
    if len(planner.names) <= 5:
        sharing = ces_sim.allocate(scenario, {"storage.energy_sharing": True})
        fields["with_energy_sharing"] = sharing.shares.to_dict()
    return {
        "fields": np.array(json.dumps(fields)),
        "costs": cost_table(planner.game) if small else np.empty(0),
    }


def _shares(size: int, group: dict[str, Any]) -> pd.DataFrame:
    columns = {key: group[key] for key in ("no_storage_cost", "own_battery_cost")}
    columns |= {rule: split["shares"] for rule, split in group["rules"].items()}
    columns["nucleolus_with_energy_sharing"] = group["with_energy_sharing"] or np.nan
    table = pd.DataFrame(columns).rename_axis("building").reset_index()
    table.insert(0, "buildings", size)
    return table


def _checks(size: int, group: dict[str, Any]) -> list[dict[str, Any]]:
    """The claims that need the cost of every coalition."""
    if not len(costs := group["costs"]):
        return []
    shares = np.array(list(group["shares"].values()))
    checks = {
        "largest loss from uniting two coalitions": largest_loss_from_uniting(costs),
        "largest distance from the enumerated nucleolus": abs(shares - Game(costs[1:]).prenucleolus()).max(),
    }
    if size > 5:
        # The first five's own game on the same typical days, so that only the group's growth differs.
        gains = Game(costs[1:32]).prenucleolus() - shares[:5]
        names = list(group["shares"])
        checks |= {
            f"gain of {name} over its share among five": g for name, g in zip(names, gains, strict=False)
        }
    return [{"buildings": size, "check": check, "value": value} for check, value in checks.items()]


def _draw(bench: Bench, rules: pd.DataFrame, value: pd.DataFrame) -> None:
    with bench.figure("paper", 3) as (dsat, solved, saving):
        for rule, rows in rules.groupby("rule", sort=False):
            dsat.plot(rows["buildings"], rows["dsat"], "o-", label=rule)
        dsat.axhline(0, color="grey", linewidth=0.5)
        dsat.set_ylabel("DSAT per day")
        rows = rules[rules["rule"] == "nucleolus"]
        solved.plot(rows["buildings"], rows["coalitions_solved"], "o-", label="ces-sim")
        solved.plot(rows["buildings"], rows["paper_coalitions_solved"], "o--", label="the paper")
        solved.set_ylabel("coalitions solved for the nucleolus")
        for case, rows in value.groupby("storage", sort=False):
            saving.plot(rows["buildings"], 100 * rows["saving_fraction"], "o-", label=case.replace("_", " "))
        saving.set(ylabel="saving against no battery, %", ylim=(0, None))
        for panel in (dsat, solved, saving):
            panel.set(xlabel="buildings", xticks=rules["buildings"].unique())
            panel.legend(fontsize=8, frameon=False)


def main() -> None:
    conduct(parser_for(__doc__).parse_args(), paper)


if __name__ == "__main__":
    main()
