"""Do ten typical days predict the audited year, and how large a sizing error does a community survive?"""

from typing import Any

import numpy as np
import pandas as pd

from ces_sim import load_scenario
from ces_sim.settlement.ledger import CENT
from experiments.method.command import Bench, at_least, conduct, parser_for
from experiments.method.intervals import mean, proportion
from experiments.method.settling import RULES, audited_dsat, bearable_regret, charged, charged_by_nucleolus
from experiments.method.solving import SIZE_FACTORS, Community

# Runs of this many buildings refine their size on a sample of the days.
_LARGE_GROUP = 20
_DRAWN = "drawn"


def sizing(bench: Bench, draws: int | None = None, audits: int | None = None) -> None:
    """The size is measured for `draws` communities. The first `audits` of them are audited too."""
    pool, quick = bench.pool, bench.quick
    draws, audits = draws or (2 if quick else 20), audits or (2 if quick else 6)
    drawn = [(_DRAWN, bench.community(members)) for members in pool.draws(3 if quick else 4, draws)]
    default, large = [], []
    if not quick:
        if len(pool.buildings) >= _LARGE_GROUP:
            large = [("large", bench.community(pool.draw(_LARGE_GROUP, 0)))]
        if pool.folder is None:
            default = [("default", bench.community(load_scenario().data.buildings or ()))]
    errors = pd.DataFrame(_named(case, c) | sizing_errors(c) for case, c in drawn + default + large)
    audited = pd.DataFrame(
        _named(case, c) | row for case, c in drawn[:audits] + default for row in _audits(c)
    )
    summary = _summary(errors[errors["case"] == _DRAWN], audited[audited["case"] == _DRAWN])
    bench.write("sizing-errors", errors)
    bench.write("sizing-audits", audited)
    bench.write("sizing", summary)
    _draw(bench, errors[errors["case"] == _DRAWN], audited[audited["case"] == _DRAWN])
    print(summary.to_string(index=False, float_format="{:.3g}".format, na_rep=""))


def sizing_errors(community: Community) -> dict[str, float]:
    """In per cent, against the best battery on all days. Regret is in per cent of that battery's capital."""
    best = community.best
    size, cost, capital = best["sizes"][-1], best["costs"][-1], best["capital"][-1]
    saving = best["no_storage"] - cost
    errors = {
        "best_energy_kwh": size[0],
        "best_power_kw": size[1],
        "typical_cost_error": _percent(best["planned_cost"] - cost, cost),
        "typical_saving_error": _percent(best["planned_no_storage"] - best["planned_cost"] - saving, saving),
    }
    for row, name in enumerate(("typical", "refined")):
        errors[f"{name}_energy_error"] = _percent(best["sizes"][row, 0] - size[0], size[0])
        errors[f"{name}_power_error"] = _percent(best["sizes"][row, 1] - size[1], size[1])
        errors[f"{name}_regret"] = _percent(best["costs"][row] - cost, capital)
    return errors


def _audits(community: Community) -> list[dict[str, Any]]:
    """Every rule with the refined size, and the nucleolus with the others. Money is for all the days."""
    tables, days = community.missized, len(community.year["dates"])
    costs = {"typical": tables["typical_costs"]}
    costs |= {f"{factor} x best": c for factor, c in zip(SIZE_FACTORS, tables["scaled_costs"], strict=True)}
    charges = {("refined", rule): charged(community, rule) for rule in RULES}
    charges |= {(size, "nucleolus"): charged_by_nucleolus(community, c) for size, c in costs.items()}
    bearable, capital = bearable_regret(tables["rebuild_costs"]), community.best["capital"][-1]
    rows = []
    for (size, rule), shares in charges.items():
        dsat, regret = audited_dsat(community, shares), shares.sum() - tables["rebuild_costs"][-1]
        rows.append(
            {
                "size": size,
                "rule": rule,
                "planned_dsat": days * float(community.planned_dsat.get(rule, np.nan)),
                "audited_dsat": dsat,
                "passes": dsat < CENT,
                "sizing_regret": regret,
                "bearable_regret": bearable,
                "some_split_passes": regret < bearable + CENT,
                "best_capital": capital,
            }
        )
    return rows


def _summary(errors: pd.DataFrame, audited: pd.DataFrame) -> pd.DataFrame:
    measures = {}
    for column in errors.filter(regex="_error$"):
        measures[f"{column}, %"] = mean(errors[column])
        measures[f"{column}, absolute %"] = mean(errors[column].abs())
    for column in errors.filter(regex="_regret$"):
        measures[f"{column}, % of capital"] = mean(errors[column])
    for (size, rule), rows in audited.groupby(["size", "rule"], sort=False):
        measures[f"passes the audit: {size}, {rule}"] = proportion(rows["passes"])
        if rule == "nucleolus":
            measures[f"passes the audit: {size}, any split"] = proportion(rows["some_split_passes"])
        if size in ("typical", "refined") and rows["planned_dsat"].notna().all():
            agrees = (rows["planned_dsat"] < CENT) == rows["passes"]
            measures[f"planned DSAT has the audit's sign: {size}, {rule}"] = proportion(agrees)
    each = audited[audited["size"] == "typical"]
    measures["bearable_regret, % of capital"] = mean(
        list(map(_percent, each["bearable_regret"], each["best_capital"]))
    )
    columns = ["draws", "count", "value", "low", "high", "least", "most"]
    table = pd.DataFrame(list(measures.values()), pd.Index(list(measures), name="measure"), columns)
    return table.reset_index()


def _named(case: str, community: Community) -> dict[str, Any]:
    return {"case": case, "members": len(community.names), "buildings": " ".join(community.names)}


def _percent(part: float, whole: float) -> float:
    """Not a number where no battery pays."""
    return float(100 * part / whole) if abs(whole) >= CENT else np.nan


def _draw(bench: Bench, errors: pd.DataFrame, audited: pd.DataFrame) -> None:
    audited = audited[audited["best_capital"] > 0]
    for column in ("planned_dsat", "audited_dsat"):
        audited = audited.assign(**{column: 100 * audited[column] / audited["best_capital"]})
    with bench.figure("sizing", 3) as (sizes, signs, scaled):
        for name, label in {"typical": "ten typical days", "refined": "refined"}.items():
            sizes.plot(errors[f"{name}_energy_error"], errors[f"{name}_power_error"], ".", label=label)
        sizes.set(xlabel="error in kWh, %", ylabel="error in kW, %")
        refined = audited[audited["size"] == "refined"].dropna(subset="planned_dsat")
        for rule, rows in refined.groupby("rule", sort=False):
            signs.plot(rows["planned_dsat"], rows["audited_dsat"], ".", label=rule)
        signs.set(xlabel="planned DSAT, % of capital", ylabel="audited DSAT, % of capital")
        signs.set_xscale("symlog", linthresh=1)
        signs.set_yscale("symlog", linthresh=1)
        factors = {f"{factor} x best": factor for factor in SIZE_FACTORS} | {"refined": 1.0}
        rows = audited[audited["rule"] == "nucleolus"].assign(factor=audited["size"].map(factors))
        for _, line in rows.dropna(subset="factor").sort_values("factor").groupby("buildings"):
            scaled.plot(line["factor"], line["audited_dsat"], ".-", color="#0072B2", linewidth=0.8)
        scaled.set(xlabel="installed ÷ best size (1: refined)", ylabel="audited DSAT, % of capital")
        for panel in (sizes, signs, scaled):
            panel.axhline(0, color="grey", linewidth=0.5)
        for panel in (sizes, signs):
            panel.axvline(0, color="grey", linewidth=0.5)
            if panel.get_legend_handles_labels()[0]:
                panel.legend(fontsize=8, frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--draws", type=at_least(1), metavar="N", help="communities to size (20)")
    parser.add_argument("--audits", type=at_least(1), metavar="N", help="of those, how many to audit (6)")
    arguments = parser.parse_args()
    conduct(arguments, lambda bench: sizing(bench, arguments.draws, arguments.audits))


if __name__ == "__main__":
    main()
