"""`run.json` and `sweep.json` of earlier formats.

Each gains `defaults`, the values that omitted keys had at the time, and `gone`, the keys that it used and
that no longer exist. If no recipes were stored, a run gets `recipes: None` and a sweep `has_recipes: False`.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ces_sim.migration import FORMAT
from ces_sim.migration.names import with_todays_names
from ces_sim.migration.scenarios import LATER_THAN_FORMAT_1, gone_key

AsRead = Callable[[], tuple[Sequence[str] | None, int | None]]
"""Returns the building names and the step in minutes that a run stored, each None if unknown."""

# The defaults of formats 1 and 2, for keys that now have another default or none.
_OLD_DEFAULTS: dict[str, Any] = {
    "storage.day_boundary": "empty",
    "storage.energy_cost": 150.0,
    "storage.power_cost": 450.0,
    "storage.look_ahead_hours": 48,
    "operation.monthly_peak": "full",
    "tariff.demand_period": "day",
    "tariff.waive": "all",
    "data.timezone": "as-written",
    "data.max_cut": 1.0,
    "data.net_within_steps": True,
}
FORMER_ANSWERS = (("unit", "kW"), ("false_peaks", "keep"), ("import_is", "load"))
"""What earlier meter readers usually assumed, where the current one asks. `rereading` tries these first."""


def run_manifest(manifest: dict[str, Any], as_read: AsRead) -> dict[str, Any]:
    if "recipes" not in manifest:
        paths = {with_todays_names(key): path for key, path in manifest.get("relative_paths", {}).items()}
        inputs = with_todays_names(manifest["inputs"])
        manifest = manifest | {"recipes": None, "inputs": inputs, "relative_paths": paths}
    if manifest["format_version"] == FORMAT:
        return manifest
    inputs = _with_own_code_named(manifest["inputs"], manifest["code"])
    defaults = _defaults(inputs, as_read)
    return manifest | {
        "format_version": FORMAT,
        "inputs": _as_inputs(defaults) | _todays(inputs),
        "defaults": defaults,
        "gone": _gone_in_use(inputs),
        # Emissions were of imports alone, so the days before and after a checkpoint cannot be added up.
        "redefined": ["emissions_kg", "no_storage_emissions_kg"],
    }


def sweep_manifest(manifest: dict[str, Any], as_read: AsRead) -> dict[str, Any]:
    """Upgrade a `sweep.json`. `as_read` describes the sweep's first run."""
    if "has_recipes" not in manifest:
        manifest = manifest | {"has_recipes": False, "inputs": with_todays_names(manifest["inputs"])}
    if manifest["format_version"] == FORMAT:
        return manifest
    common, runs = manifest["inputs"]["common"], manifest["inputs"]["runs"]
    same_data = not any(key.startswith("data.") for inputs in runs for key in inputs)
    defaults = _defaults(common, as_read if same_data else lambda: (None, None))
    return manifest | {
        "format_version": FORMAT,
        "inputs": {"common": _as_inputs(defaults) | _todays(common), "runs": list(map(_todays, runs))},
        "defaults": defaults,
        "gone": sorted({key for inputs in runs for key in _gone_in_use(common | inputs)}),
        "has_survival": "tables_only" in manifest,
    }


def _defaults(inputs: Mapping[str, Any], as_read: AsRead) -> dict[str, Any]:
    is_format_1 = inputs.get("format_version") == 1
    names, step_minutes = as_read()
    values = _OLD_DEFAULTS | (LATER_THAN_FORMAT_1 if is_format_1 else {})
    # A ratchet counted the peaks of all hours.
    ratchets = (re.fullmatch(r"(tariff\.(buildings\.[^.]+\.)?ratchet)\.fraction", key) for key in inputs)
    values |= {f"{found[1]}.hours": "00:00-24:00" for found in ratchets if found}
    if step_minutes:
        values["data.step_minutes"] = step_minutes
    takes_all = not {"data.draw", "data.buildings.1"} & inputs.keys()
    if names and takes_all and inputs.get("data.plain_names", is_format_1):
        values["data.buildings"] = list(names)
    return values


def _as_inputs(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten `defaults` as a fingerprint does, with a key for each item of a list."""
    inputs: dict[str, Any] = {}
    for key, value in defaults.items():
        items = enumerate(value, 1) if isinstance(value, list) else None
        inputs |= {key: value} if items is None else {f"{key}.{number}": item for number, item in items}
    return inputs


def _todays(inputs: Mapping[str, Any]) -> dict[str, Any]:
    return {key: FORMAT if key == "format_version" else v for key, v in inputs.items() if not gone_key(key)}


def _gone_in_use(inputs: Mapping[str, Any]) -> list[str]:
    """The removed keys that affected the results and have no current equivalent."""
    overdraws = any(value for key, value in inputs.items() if key.endswith("storage.energy_sharing"))
    counted = ("urdb_tier", "sharing_fee") if overdraws else ("urdb_tier",)
    return [key for key, value in inputs.items() if value and gone_key(key) in counted]


def _with_own_code_named(inputs: Mapping[str, Any], code: Mapping[str, Any]) -> dict[str, Any]:
    """Add the names of a user's rule and building class, which the first release did not record there."""
    named = dict(inputs)
    if rule := code.get("rule"):
        named |= {key: rule for key in inputs if key.endswith("settlement.rule")}
    if kind := code.get("building_class"):
        named["dynamics.building"] = f"custom:{kind.rpartition('.')[2]}"
    return named
