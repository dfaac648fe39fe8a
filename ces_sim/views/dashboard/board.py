"""What the dashboard says and draws, as plain data for `board.vue`."""

from typing import Any

from ces_sim.views import phrases
from ces_sim.views.console import plain
from ces_sim.views.dashboard.history import Scene
from ces_sim.views.phrases import amount, counted, dsat_figure

_LATEST_EVENTS = 12
_TITLES = {
    "network": "Who is with whom",
    "dsat": "DSAT at each settlement",
    "savings": "Savings so far",
    "dispatch": "The day's dispatch",
}


def board(scene: Scene) -> dict[str, Any]:
    currency = scene.currency
    saving = sum(costs["no_storage_cost"] - costs["share"] for costs in scene.buildings.values())
    latest = [s for s in scene.settlements if s["end"] == scene.settlements[-1]["end"] and s["members"][1:]]
    bounds = [max(s["dsat_bounds"][side] for s in latest) for side in (0, 1)] if latest else None
    breakaways = sum(event["kind"] == "breakaway" for event in scene.events)
    groups = len(scene.communities)
    tiles = {
        "day": (
            "Day",
            f"{scene.days_done} of {scene.days}",
            str(scene.day.date) if scene.day else scene.start,
        ),
        "battery": ("Battery", amount(scene.size[0], "kWh", 0), amount(scene.size[1], "kW", 0)),
        "saving": ("Saving so far", amount(saving, currency, 0), "against no battery"),
        "dsat": (
            "Latest DSAT",
            f"{dsat_figure(bounds)} {currency}" if bounds else "-",
            f"rule: {scene.rule}",
        ),
        "breakaways": (
            "Breakaways",
            str(breakaways),
            f"{groups} {'community' if groups == 1 else 'communities'}",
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
        "notes": notes,
    }
