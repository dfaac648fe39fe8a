"""Fill in the fields that summaries and audits of earlier releases lack."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from ces_sim.migration import FORMAT
from ces_sim.notes import Note

_ADDED: dict[str, Any] = {
    "missing": {},
    "operation": None,
    "lived_audit": None,
    "designed_contract": None,
    "plugins": [],
}
_ADDED_BY_BUILDING = dict.fromkeys(
    (
        *("account_payments", "taken_kwh", "given_kwh", "sharing_fees", "reward"),
        *("debt_on_scrap", "own_battery_debt_on_scrap", "estimated_fraction"),
    ),
    0.0,
)
_ADDED_BY_PART: dict[str, dict[str, Any]] = {
    "dsat_check": {"by_error": 0, "by_taste": 0},
    "outcomes": dict.fromkeys(("rewards", "sharing_fees", "shared_kwh", "sharing_saving"), 0.0),
    "finance": {"years_left": None, "yearly_fade": 0.0},
}
_CENT = 0.01


def todays_summary(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Add the missing fields. A sweep's shortened summary has no settlements, events or years."""
    if stored["format_version"] == FORMAT and "notes" in stored:
        return dict(stored)
    summary = with_notes(deepcopy({**_ADDED, **stored}))
    if summary["lived_audit"]:
        summary["lived_audit"] = todays_audit(summary["lived_audit"])
    if stored["format_version"] == FORMAT:
        return summary
    for part, added in _ADDED_BY_PART.items():
        if summary.get(part):
            summary[part] = added | summary[part]
    for building in summary["buildings"].values():
        building |= _ADDED_BY_BUILDING | {"sharing_only_cost": building["no_storage_cost"]} | building
    summary["outcomes"].setdefault("battery_saving", summary["no_storage_cost"] - summary["total_cost"])
    for settlement in summary.get("settlements", ()):
        settlement.setdefault("since", settlement["start"])
    for event in summary.get("events", ()):
        event.setdefault("cause", "")
    gains = [each["dsat"] for each in summary.get("settlements", ()) if len(each["members"]) > 1]
    gains += [gain for gain in [summary["stability"]["largest_dsat"]] if gain is not None]
    summary["stability"]["verdict"] = _verdict(max(gains, default=None), summary["exact"])
    if design := summary["designed_contract"]:
        for span in filter(None, (design["used"], design["later"], *design.get("periods", ()))):
            span["verdict"] = _verdict(span["dsat"], span["exact"])
    return summary


def todays_audit(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Add verdicts. An inexact audit is undecided, unless it is a lived audit in which a subgroup gained."""
    if "verdict" in stored:
        return with_notes(stored)

    def judged(part: Mapping[str, Any]) -> dict[str, Any]:
        proved = stored["exact"] or (stored.get("lived") and (part["dsat"] or 0) >= _CENT)
        verdict = _verdict(part["dsat"], bool(proved))
        return {**part, "verdict": verdict} | ({"passes": verdict == "passes"} if "passes" in part else {})

    years = {"years": list(map(judged, stored["years"]))} if "years" in stored else {}
    return with_notes(judged(stored) | years)


def with_notes(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Warnings that were stored as text alone get the code `run.stored`."""
    if "notes" in stored:
        return dict(stored)
    return {**stored, "notes": [Note("run.stored", text=text).to_dict() for text in stored["warnings"]]}


def _verdict(dsat: float | None, proved: bool) -> str:
    """The verdict for a stored DSAT, which is None if there is no subgroup that could leave."""
    if not proved:
        return "undecided"
    return "fails" if (dsat or 0) >= _CENT else "passes"
