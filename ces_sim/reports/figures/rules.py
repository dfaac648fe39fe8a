"""The planning game under each rule: the shares, DSAT, and the core of three buildings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ces_sim.reports.figures.style import (
    ALARM,
    INK,
    MOST_IN_LEGEND,
    MUTED,
    Figure,
    axis,
    colour,
    figure,
    fill,
    in_money,
    label,
    row_axis,
    rows_height,
    short,
)
from ces_sim.reports.phrases import dsat_figure
from ces_sim.results.allocation import RuleShares
from ces_sim.results.model import RuleComparison
from ces_sim.timeseries.series import Floats

_CORNERS = np.array([[0.5, math.sqrt(3) / 2], [0.0, 0.0], [1.0, 0.0]])
_SYMBOLS = ("circle", "square-open", "diamond-open", "triangle-up-open", "cross-thin-open", "x-thin-open")


def rule_title(split: RuleShares) -> str:
    return split.rule + ("" if split.exact else " (not exact)")


def rule_shares(comparison: RuleComparison, names: Sequence[str], currency: str) -> Figure:
    """Who pays more, and who less, under each rule than under the first."""
    reference, *others = comparison.rules.values()
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": short(name),
            "x": [round(split.shares[name] - reference.shares[name], 4) for split in others],
            "y": list(range(len(others))),
            "marker": fill(names.index(name)),
            "hovertemplate": f"%{{x:+,.2f}} {label(currency)} per day",
        }
        for name in names
        if name in comparison.buildings
    ]
    return figure(
        traces,
        _height(comparison),
        barmode="relative",
        bargap=0.4,
        showlegend=len(traces) <= MOST_IN_LEGEND,
        xaxis=axis(in_money(f"Against {reference.rule}", currency, "per day")),
        yaxis=row_axis([*map(rule_title, others)]),
    )


def rule_dsat(comparison: RuleComparison, currency: str) -> Figure:
    """Each rule's DSAT, or its high bound."""
    splits = list(comparison.rules.values())
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": [split.dsat for split in splits],
        "y": list(range(len(splits))),
        "marker": {"color": [ALARM if split.dsat >= 0.01 else MUTED for split in splits]},
        "hovertext": [f"{dsat_figure(split.dsat_bounds)} {label(currency)} per day" for split in splits],
        "hoverinfo": "text",
    }
    return figure(
        [trace],
        _height(comparison),
        bargap=0.4,
        showlegend=False,
        xaxis=axis(in_money("DSAT", currency, "per day")),
        yaxis=row_axis([*map(rule_title, splits)]),
    )


def _height(comparison: RuleComparison) -> int:
    return rows_height(len(comparison.rules)) + (100 if len(comparison.buildings) > 8 else 0)


def core_corners(costs: Sequence[float]) -> Floats:
    """The core's vertices as fractions of the gain. `costs[m - 1]` is the coalition with bitmask m."""
    alone, gain = _singleton_costs(costs), _gain(costs)
    corners = list(np.eye(3))
    for building in range(3):
        # The other two must keep what they could gain as a pair, which caps this building's fraction.
        cap = (alone[building] + costs[(7 ^ (1 << building)) - 1] - costs[6]) / gain + 1e-9
        kept = []  # Clip the polygon at the cap.
        for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
            if start[building] <= cap:
                kept.append(start)
            if (start[building] <= cap) != (end[building] <= cap):
                kept.append(start + (end - start) * (cap - start[building]) / (end - start)[building])
        corners = kept
    return np.array(corners).reshape(-1, 3)


def can_draw_core(comparison: RuleComparison) -> bool:
    costs = comparison.coalition_costs
    return bool(len(comparison.buildings) == 3 and costs and _gain(costs) > 1e-7 * max(abs(costs[6]), 1))


def core(comparison: RuleComparison, names: Sequence[str], currency: str) -> Figure:
    """Every way to split three buildings' gain over a battery each. At a corner, one of them gets it all."""
    members, costs = comparison.buildings, comparison.coalition_costs or []
    alone, gain, corners = _singleton_costs(costs), _gain(costs), core_corners(costs)
    traces = [
        _outline(np.eye(3)) | {"line": {"color": MUTED, "width": 1}, "showlegend": False},
        _outline(corners)
        | {"name": "The core" if len(corners) else "The core is empty", "fill": "toself"}
        | {"fillcolor": "#DCE6EE", "line": {"color": "#8FA6B8", "width": 1.5}},
        _barycentric(np.eye(3))
        | {"mode": "markers+text", "showlegend": False, "hoverinfo": "skip", "cliponaxis": False}
        | {"text": [*map(short, members)], "textposition": ["top center", "bottom right", "bottom left"]}
        | {"marker": {"size": 13, "color": [colour(names.index(name)) for name in members]}},
    ]
    for number, split in enumerate(comparison.rules.values()):
        shares = np.array([split.shares[name] for name in members])
        lines = [f"{label(name)} pays {share:,.2f}" for name, share in zip(members, shares, strict=True)]
        heading = in_money(rule_title(split), currency, "per day")
        marker = {"symbol": _SYMBOLS[number % len(_SYMBOLS)], "size": 10, "color": INK}
        traces.append(
            _barycentric((alone - shares)[None] / gain)
            | {"mode": "markers", "name": rule_title(split), "marker": marker}
            | {"hovertext": ["<br>".join([heading, *lines])], "hoverinfo": "text"}
        )
    hidden = {"visible": False}
    return figure(traces, 460, xaxis=hidden, yaxis=hidden | {"scaleanchor": "x"})


def _singleton_costs(costs: Sequence[float]) -> Floats:
    return np.array([costs[0], costs[1], costs[3]])


def _gain(costs: Sequence[float]) -> float:
    return float(_singleton_costs(costs).sum() - costs[6])


def _barycentric(fractions: Floats) -> dict[str, Any]:
    x, y = (fractions @ _CORNERS).T.tolist()
    return {"type": "scatter", "x": x, "y": y}


def _outline(fractions: Floats) -> dict[str, Any]:
    closed = (
        _barycentric(np.vstack([fractions, fractions[:1]])) if len(fractions) else {"x": [None], "y": [None]}
    )
    return closed | {"type": "scatter", "mode": "lines", "hoverinfo": "skip"}
