"""A sweep's tables, from its runs' summaries. Columns are only ever added."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

Row = dict[str, Any]
Columns = dict[str, Any]
"""Each column's Arrow type, by name."""

_TYPES = {"": pa.float64(), "int": pa.int64(), "bool": pa.bool_(), "text": pa.string()}
# Up to here, a float holds every whole number.
_LARGEST_EXACT = 2**53


def typed_columns(listing: str) -> Columns:
    """Columns from words such as `run:int`. A column with no type holds floats."""
    return {name: _TYPES[kind] for name, _, kind in (word.partition(":") for word in listing.split())}


RUN_FIGURES = typed_columns(
    """total_cost no_storage_cost own_battery_cost operating_gap energy_kwh power_kw
    saving sharing_saving battery_saving shared_kwh sharing_fees rewards
    saving_from_sharing saving_gini least_saving_fraction buildings_worse_off:int
    grants public_feed_in public_cost carbon_revenue utility_lost_revenue
    self_consumption peak_kw emissions_kg
    no_storage_self_consumption no_storage_peak_kw no_storage_emissions_kg
    held_together:bool breakaways:int merges:int days_to_first_breakaway:int cycled:bool
    largest_dsat least_exit_fee least_subsidy money_lost npv irr payback_years days:int days_together:int
    hindsight_saving part_kept lived_passes:bool lived_dsat"""
)
RUN_STANDING = typed_columns(
    """verdict:text lived_verdict:text lived_witness:text lived_subgroups_tried:int
    dsat_check_holds:bool unproved_reviews:int exact:bool estimated:bool status:text error:text"""
)
# Of a designed contract: each column's span of periods, and its field there.
CONTRACT_FIGURES = {
    f"{prefix}_{field}": (span, field)
    for prefix, span in {"contract": "used", "contract_later": "later"}.items()
    for field in ("dsat", "nucleolus_dsat", "shortfall", "exit_fee", "least_exit_fee")
}
RUN_FIGURES |= typed_columns(" ".join(CONTRACT_FIGURES))
BUILDING_FIGURES = typed_columns(
    """cost share bill payments exit_fees switching_costs no_storage_cost own_battery_cost saving
    saving_fraction ownership npv irr payback_years"""
)
_BREAK_EVEN = typed_columns(
    """variant:text key:text outcome:text target status:text value low high outcome_at_low outcome_at_high
    crosses_again:bool values_tried:int values_unknown:int exact:bool"""
)


def run_figures(summary: Mapping[str, Any]) -> Row:
    finance = summary["finance"]["community"] if summary["finance"] else {}
    alone = summary["own_battery_cost"]
    spared = sum(b["own_battery_debt_on_scrap"] - b["debt_on_scrap"] for b in summary["buildings"].values())
    figures = {
        **summary,
        **summary["plan"],
        **summary["outcomes"],
        **summary["stability"],
        **finance,
        "saving_from_sharing": None if alone is None else alone - summary["total_cost"] + spared,
        "days_together": summary["stability"]["days_to_first_breakaway"] or summary["days"],
        "dsat_check_holds": summary["dsat_check"]["holds"],
        "unproved_reviews": summary["dsat_check"]["unproved"],
        "estimated": any(own["estimated_fraction"] for own in summary["buildings"].values()),
        "status": "ok",
    }
    figures |= {key: (summary["operation"] or {}).get(key) for key in ("hindsight_saving", "part_kept")}
    if lived := summary["lived_audit"]:
        figures |= {f"lived_{key}": lived[key] for key in ("passes", "dsat", "witness", "subgroups_tried")}
        figures["lived_verdict"] = lived.get("verdict")
        figures["exact"] &= lived["exact"]
    if design := summary["designed_contract"]:
        figures |= {name: (design[span] or {}).get(field) for name, (span, field) in CONTRACT_FIGURES.items()}
        figures["exact"] &= design["exact"]
    return {name: figures.get(name) for name in RUN_FIGURES | RUN_STANDING}


def building_figures(summary: Mapping[str, Any]) -> list[Row]:
    finance = summary["finance"]["buildings"] if summary["finance"] else {}
    rows = []
    for name, totals in summary["buildings"].items():
        without = totals["no_storage_cost"]
        figures = {
            **totals,
            **finance.get(name, {}),
            "cost": totals["share"]
            + totals["debt_on_scrap"]
            + sum(totals.get(key, 0.0) for key in ("exit_fees", "switching_costs", "account_payments")),
            "saving_fraction": totals["saving"] / without if without > 0 else None,
        }
        rows.append({"building": name} | {key: figures.get(key) for key in BUILDING_FIGURES})
    return rows


def break_even_table(solved: Mapping[str, Any] | None) -> Any:
    rows = (
        [{**solved, "target": float(solved["target"]), **row} for row in solved["variants"]] if solved else []
    )
    return to_table(rows, _BREAK_EVEN)


def value_type(values: Iterable[Any]) -> Any:
    """The type of a varied key's column. Values of mixed kinds, lists and tables become text."""
    given = [value for value in values if value is not None]
    if all(isinstance(value, bool) for value in given):
        return pa.bool_()
    if any(isinstance(v, bool) or not isinstance(v, int | float) or abs(v) > _LARGEST_EXACT for v in given):
        return pa.string()
    return pa.int64() if all(isinstance(value, int) for value in given) else pa.float64()


def as_text(value: Any) -> str:
    if isinstance(value, bool | Mapping | list | tuple):
        return json.dumps(value, ensure_ascii=False, default=str)
    return str(value)


def to_table(rows: Sequence[Row], columns: Columns) -> Any:
    def column(name: str, kind: Any) -> Any:
        values = [row.get(name) for row in rows]
        if kind == pa.string():
            values = [None if value is None else as_text(value) for value in values]
        return pa.array(values, kind)

    return pa.table({name: column(name, kind) for name, kind in columns.items()})
