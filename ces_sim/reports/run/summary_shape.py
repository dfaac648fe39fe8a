"""Refuse a summary that lacks what the pages read, as one edited by hand may."""

import datetime as dt
import math
from typing import Any

from ces_sim.results.reading import SUMMARY, RunRecord, damaged

# A list holds the shape of its items, the key "*" that of any value, and a tuple a shape that may be null.
_NAMES = [str]
_SPLIT = {"rule": str, "dsat": float, "dsat_bounds": [float], "witness": _NAMES, "exact": bool}
_INVESTMENT = {"npv": float, "irr": (float,), "payback_years": (float,), "cash_flows": [float]}
_COSTS = {"no_storage_cost": float, "own_battery_cost": (float,)}
_SIZE = dict.fromkeys(["energy_kwh", "power_kw"], float)
_PERIOD = dict.fromkeys(["start", "end"], dt.date)
_SHAPE = {
    **_COSTS,
    **_PERIOD,
    **dict.fromkeys(["name", "currency"], str),
    **dict.fromkeys(["days", "step_minutes", "total_cost", "operating_gap", "seed"], float),
    "exact": bool,
    "buildings": {
        "*": _COSTS | dict.fromkeys(["share", "saving", "exit_fees", "switching_costs", "ownership"], float)
    },
    "plan": {
        **_SIZE,
        **dict.fromkeys(["planned_cost_per_day", "simulated_cost_per_day"], float),
        "communities": [_SIZE | {"planning_days": float}],
        "comparison": (
            {
                "buildings": _NAMES,
                "rules": {"*": _SPLIT | {"shares": {"*": float}}},
                "coalition_costs": ([float],),
            },
        ),
    },
    "settlements": [
        _PERIOD | _SPLIT | _SIZE | {"members": _NAMES, "total_cost": float, "since": dt.date, "note": str}
    ],
    "events": [{"date": dt.date, "kind": str, "members": _NAMES, "gain": (float,), "cause": str}],
    "dsat_check": {"holds": bool, "stayed_because": {"*": float}}
    | dict.fromkeys(["reviews", "positive_dsat", "predicted", "violations", "unproved"], float),
    "stability": {
        "held_together": bool,
        "verdict": str,
        **dict.fromkeys(["breakaways", "merges", "money_lost"], float),
        **dict.fromkeys(["days_to_first_breakaway", "least_exit_fee", "least_subsidy"], (float,)),
        "partitions": [{"start": dt.date, "communities": [_NAMES]}],
        "leavers": ([{"paid": float, "had_nobody_left": float}],),
    },
    "outcomes": dict.fromkeys(["peak_kw", "no_storage_peak_kw", "shared_kwh", "sharing_saving"], float),
    "operation": ({},),
    "finance": (
        {"discount_rate": float, "years": [float], "community": _INVESTMENT, "buildings": {"*": _INVESTMENT}},
    ),
    "missing": {"*": str},
    "assumptions": [str],
    "warnings": [str],
    "versions": {"*": str},
}


def require_whole_summary(run: RunRecord) -> None:
    summary = run.summary
    fault = _fault(summary, _SHAPE)
    if fault is None and not (summary["settlements"] and summary["stability"]["partitions"]):
        fault = ["settlements"]
    if fault is None and any(
        sorted(name for members in partition["communities"] for name in members)
        != sorted(summary["buildings"])
        for partition in summary["stability"]["partitions"]
    ):
        fault = ["buildings"]
    if fault is not None:
        raise damaged(run.folder / SUMMARY, f'"{".".join(fault)}" is missing or wrong')


def _fault(value: Any, shape: Any) -> list[str] | None:
    """The keys that lead to the first value of the wrong shape."""
    if isinstance(shape, tuple):
        return None if value is None else _fault(value, shape[0])
    if isinstance(shape, type):
        return None if _is(value, shape) else []
    if not isinstance(value, type(shape)):
        return []
    if isinstance(shape, list):
        parts = [(key, item, shape[0]) for key, item in enumerate(value)]
    elif "*" in shape:
        parts = [(key, item, shape["*"]) for key, item in value.items()]
    else:
        parts = [(key, value.get(key, ...), inner) for key, inner in shape.items()]
    for key, item, inner in parts:
        if (fault := _fault(item, inner)) is not None:
            return [str(key), *fault]
    return None


def _is(value: Any, kind: type) -> bool:
    if kind is float:
        return isinstance(value, int | float) and math.isfinite(value)
    if kind is dt.date:
        try:
            return bool(dt.date.fromisoformat(value))
        except (TypeError, ValueError):
            return False
    return isinstance(value, kind)
