"""What the dashboard says and draws, as plain data for `board.vue`."""

from typing import Any

import numpy as np

from ces_sim.reports import phrases, term_words
from ces_sim.reports.basis import without_folders
from ces_sim.reports.dashboard.history import Scene
from ces_sim.reports.phrases import amount, counted, dsat_figure
from ces_sim.reports.terminal.console import plain
from ces_sim.settlement.ledger import CENT

Tile = tuple[str, str, str]
"""Its title, value and note."""

_LATEST_EVENTS = 12
_TITLES = {
    "network": "Who is with whom",
    "dsat": "DSAT at each settlement",
    "savings": "Savings so far",
    "dispatch": "The day's dispatch",
}


def board(scene: Scene) -> dict[str, Any]:
    currency = scene.currency
    latest = [s for s in scene.settlements if s["end"] == scene.settlements[-1]["end"] and s["members"][1:]]
    bounds = [max(s["dsat_bounds"][side] for s in latest) for side in (0, 1)] if latest else None
    breakaways = sum(event["kind"] == "breakaway" for event in scene.events)
    groups = len(scene.communities)
    approximate = any(s["approximate_prices"] for s in scene.settlements)
    tiles = {
        "day": (
            "Day",
            f"{scene.days_done} of {scene.days}",
            str(scene.day.date) if scene.day else scene.start,
        ),
        "battery": ("Battery", amount(scene.size[0], "kWh", 0), amount(scene.size[1], "kW", 0)),
        "gainers": _gainers(scene),
        "saving": _saving(scene),
        **_sharing(scene),
        "dsat": (
            "Latest DSAT",
            f"{dsat_figure(bounds)} {currency}" if bounds else "-",
            f"rule: {scene.terms.settlement.rule}{'; approximate, so undecided' * approximate}",
        ),
        "breakaways": (
            "Breakaways",
            str(breakaways),
            "impossible under this rule"
            if scene.cannot_split and groups == 1 and not breakaways and not approximate
            else f"{groups} {'community' if groups == 1 else 'communities'}",
        ),
    }
    notes = list(dict.fromkeys(s["note"] for s in scene.settlements if s["note"]))
    if inexact := sum(not s["exact"] for s in scene.settlements):
        notes.insert(0, f"Not exact in {counted(inexact, 'settlement')}.")
    return {
        "tiles": [
            dict(zip(("id", "title", "value", "note"), (key, *tile), strict=True))
            for key, tile in tiles.items()
        ],
        "charts": [
            {"id": key, "title": _TITLES[key], "figure": figure} for key, figure in scene.figures().items()
        ],
        "events": [
            plain(f"{event['date']}: {phrases.event_sentence(event, currency)}")
            for event in scene.events[::-1][:_LATEST_EVENTS]
        ],
        "notes": without_folders(notes),
        "terms": [*map(plain, _terms(scene))],
        "cautions": scene.cautions,
    }


def _total(scene: Scene, key: str) -> float:
    return sum(building[key] for building in scene.buildings.values())


def _gainers(scene: Scene) -> Tile:
    # An own battery whose cost is missing is NaN, which `fmin` passes over.
    gains = [
        np.fmin(b["no_storage_cost"], b["own_battery_cost"]) - b["share"] for b in scene.buildings.values()
    ]
    better, worse = sum(gain >= CENT for gain in gains), sum(gain <= -CENT for gain in gains)
    value = f"{better} of {len(gains)}" if scene.settlements else "-"
    return "Better off than alone", value, f"{worse or 'nobody'} worse off"


def _saving(scene: Scene) -> Tile:
    saving = _total(scene, "no_storage_cost") - _total(scene, "share")
    note = f"against {scene.baseline.lower()}"
    if phrases.CEILING in scene.cautions and any(scene.size):
        note = "a ceiling: perfect foresight"
    elif gap := sum(s["operating_gap"] for s in scene.settlements):
        note = f"ceiling: {amount(saving + gap, scene.currency, 0)}"
    return "Saving so far", amount(saving, scene.currency, 0), note


def _sharing(scene: Scene) -> dict[str, Tile]:
    if scene.terms.sharing.regime == "none":
        return {}
    saving = _total(scene, "no_storage_cost") - _total(scene, "sharing_only_cost")
    note = f"sharing alone saves {amount(saving, scene.currency, 0)}"
    return {"shared": ("Shared so far", amount(_total(scene, "taken_kwh"), "kWh", 0), note)}


def _terms(scene: Scene) -> list[str]:
    terms, operation = scene.terms, scene.terms.operation
    controller = "readings" if operation.readings else operation.controller_in_use
    told = [
        term_words.controller(controller, operation.forecast),
        term_words.REGIMES.get(terms.sharing.regime),
    ]
    if terms.settlement.rule == "contract":
        shared, drawn = (
            term_words.price(p, scene.currency)
            for p in (terms.contract.shared_price, terms.contract.drawn_price)
        )
        told.append(f"By the contract, a shared kWh costs {shared}, and one from the battery {drawn}.")
    return [sentence for sentence in told if sentence]
