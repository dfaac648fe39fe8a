"""Scenarios and studies of earlier formats."""

import re
from collections.abc import Mapping
from typing import Any

from ces_sim.errors import InputError
from ces_sim.migration import FORMAT

STORED_SCENARIO = "scenario.resolved.toml"

LATER_THAN_FORMAT_1: dict[str, Any] = {
    "tariff.net_metering": False,
    "operation.controller": "schedule",
    "planning.for_controller": False,
    "settlement.gap": "ownership",
}
"""Keys that a format 1 run may lack, each with the value that reproduces its behaviour."""

_ADVICE_BY_GONE_KEY = {
    "plain_names": 'Delete it, and list the buildings under [data], as in buildings = ["L1", "Peak"].',
    "sharing_fee": (
        "Delete it. For a fee on each kWh drawn from the battery, write network_fee under [policy]. For one "
        'on each kWh between meters, write regime = "netted" and fee under [sharing].'
    ),
    "urdb_tier": (
        "Delete it, and each tier prices its own part. For one price throughout, write that tier's price as "
        "buy, in place of urdb."
    ),
}
_GONE = re.compile(
    r"(?:events\.\d+\.set\.)?"
    r"(?:data\.(plain_names)|policy\.(sharing_fee)|tariff\.(?:battery\.|buildings\..+\.)?(urdb_tier))"
)
_PARENTS = re.compile(r"events(\.\d+(\.set(\..*)?)?)?|data|policy|tariff(\.battery|\.buildings(\..*)?)?")


def gone_key(dotted: str) -> str | None:
    """The last part of `dotted`, if that key no longer exists."""
    found = _GONE.fullmatch(dotted)
    return found[found.lastindex or 0] if found else None


def refuse_newer_format(table: Mapping[str, Any], origin: str) -> None:
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{origin}: format_version {version} is newer than this ces-sim reads. Upgrade it.")


def written_scenario(table: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """Upgrade a user's scenario. A removed key is dropped if it had no effect, and otherwise refused."""
    refuse_newer_format(table, origin)
    gone: dict[str, Any] = {}
    kept = _without_gone_keys(table, gone)
    if isinstance(data := kept.get("data"), Mapping) and data.get("buildings"):
        gone.pop("data.plain_names", None)
    if problems := [
        f"{origin}, {key}: this key no longer exists. {_ADVICE_BY_GONE_KEY[key.rpartition('.')[2]]}"
        for key, value in gone.items()
        if value
    ]:
        raise InputError(*problems)
    return kept


def stored_scenario_table(table: Mapping[str, Any]) -> dict[str, Any]:
    """Upgrade a run's stored scenario. Removed keys are dropped, so that an old run always opens."""
    kept = _without_gone_keys(table, {})
    for dotted, value in LATER_THAN_FORMAT_1.items() if table.get("format_version") == 1 else ():
        section, key = dotted.split(".")
        if isinstance(held := kept.get(section, {}), Mapping):
            kept[section] = {key: value, **held}
    return kept


def _without_gone_keys(table: Mapping[str, Any], gone: dict[str, Any]) -> dict[str, Any]:
    """Copy `table` without the removed keys, and add those to `gone` with their values."""

    def kept(value: Any, dotted: str) -> Any:
        if dotted and not _PARENTS.fullmatch(dotted):
            return value
        if isinstance(value, list | tuple):
            return [kept(item, f"{dotted}.{number}") for number, item in enumerate(value, 1)]
        if not isinstance(value, Mapping):
            return value
        places = {key: f"{dotted}.{key}".lstrip(".") for key in value}
        gone.update({place: value[key] for key, place in places.items() if gone_key(place)})
        remaining = {key: kept(value[key], place) for key, place in places.items() if place not in gone}
        # An event may not be empty. With an empty section it still ends a period, as it did.
        emptied = value and not remaining and re.fullmatch(r"events\.\d+\.set", dotted)
        return {"policy": {}} if emptied else remaining

    return dict(kept(table, ""))
