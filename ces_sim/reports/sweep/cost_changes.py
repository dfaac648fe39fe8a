"""What each member of a sweep pays, against the baseline."""

from typing import Any

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.reports.figures.style import (
    INK,
    MOST_IN_LEGEND,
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
    wrapped,
)
from ces_sim.reports.sweep.variants import Variants, members_in_order
from ces_sim.results.sweep.reading import SweepRecord

MOST_MARKS = 5_000
_MOST_BARS_IN_A_ROW = 4


def by_member(sweep: SweepRecord) -> Figure:
    """Chart the cost changes: a row of bars per member, or with many variants, a row of marks per variant."""
    costs = sweep.building_differences[sweep.building_differences["outcome"] == "cost"]
    if costs.empty:
        raise InputError(f"{sweep.folder}: no variant was compared with a baseline. Vary a key.")
    titles, currency = Variants(sweep).titles, sweep.result.currency
    names, variants = members_in_order(sweep), list(costs["variant"].unique())
    xaxis = axis(in_money("Change in cost", currency), rangemode="tozero")
    if len(variants) <= _MOST_BARS_IN_A_ROW:
        traces = [
            _trace(changes, changes["building"].map(names.index), titles)
            | {
                "type": "bar",
                "name": label(titles[variant], 60),
                "marker": fill(number),
                "error_x": _intervals(changes),
            }
            for number, (variant, changes) in enumerate(costs.groupby("variant", sort=False))
        ]
        height = max(rows_height(len(names)), 110 + 13 * len(names) * len(variants)) + 18 * len(variants)
        return figure(
            traces, height, barmode="group", bargap=0.3, xaxis=xaxis, yaxis=row_axis([*map(short, names)])
        )
    members = dict(list(costs.groupby("building")))
    # Each member has its own height within a row, so that equal changes do not hide each other.
    offsets = np.linspace(-0.25, 0.25, len(names) + 2)[1:-1]
    traces = [
        _trace(members[name], members[name]["variant"].map(variants.index) + offsets[number], titles)
        | {"type": "scatter", "mode": "markers", "name": short(name)}
        | {"marker": {"color": colour(number), "size": 9, "opacity": 0.8, "symbol": number // 10}}
        for number, name in enumerate(names)
        if name in members
    ]
    rows = [wrapped(titles[variant], 24) for variant in variants]
    height = 150 + len(rows) * (14 + 14 * max(row.count("<br>") + 1 for row in rows))
    return figure(
        traces,
        height,
        showlegend=len(names) <= MOST_IN_LEGEND,
        xaxis=xaxis,
        yaxis=row_axis(rows) | {"showgrid": True},
    )


def _trace(rows: pd.DataFrame, places: pd.Series, titles: dict[str, str]) -> dict[str, Any]:
    hover_texts = [
        f"{label(row.building)}<br>{label(titles[row.variant])}{' (not exact)' * (not row.exact)}"
        for row in rows.itertuples()
    ]
    return {
        "orientation": "h",
        "x": rows["difference"].round(2).tolist(),
        "y": places.tolist(),
        "hovertext": hover_texts,
        "hovertemplate": "%{hovertext}: %{x:+,.2f}<extra></extra>",
    }


def _intervals(rows: pd.DataFrame) -> dict[str, Any]:
    margins = (rows["high"] - rows["difference"]).fillna(0).round(2)
    return {
        "array": margins.tolist(),
        "visible": bool(margins.any()),
        "color": INK,
        "thickness": 1,
        "width": 2,
    }
