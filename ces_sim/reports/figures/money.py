"""What each building pays and saves, and the battery as an investment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.reports.figures.style import (
    INK,
    MUTED,
    PALE,
    Figure,
    axis,
    date_axis,
    figure,
    fill,
    in_money,
    label,
    row_axis,
    rows_height,
    short,
)
from ces_sim.results.model import BuildingTotals, Finance


def costs(buildings: Mapping[str, BuildingTotals], currency: str, baseline: str) -> Figure:
    """Each building's total cost with no battery, with its own, and its share in the community."""
    names, totals = list(buildings), buildings.values()
    behind = _row_trace(baseline, names, [each.no_storage_cost for each in totals], currency)
    behind |= {"type": "bar", "marker": {"color": PALE}, "width": 0.8}
    own, shared = [each.own_battery_cost for each in totals], [each.share for each in totals]
    return _by_building(names, own, shared, "Total cost", currency, [behind])


def savings(buildings: Mapping[str, BuildingTotals], currency: str, baseline: str) -> Figure:
    """Each building's total saving after fees and debts: in the community, and with its own battery."""
    totals = buildings.values()
    own, shared = [each.own_battery_saving for each in totals], [each.saving for each in totals]
    title = f"Total saving against {baseline.lower()}"
    return _by_building(list(buildings), own, shared, title, currency, [])


def _row_trace(name: str, names: Sequence[str], values: Sequence[float], currency: str) -> dict[str, Any]:
    return {
        "name": name,
        "orientation": "h",
        "x": [round(value, 2) for value in values],
        "y": list(range(len(names))),
        "hovertext": [*map(label, names)],
        "hovertemplate": f"%{{hovertext}}<br>{name}: %{{x:,.2f}} {label(currency)}<extra></extra>",
    }


def _by_building(
    names: Sequence[str],
    own: Sequence[float | None],
    shared: Sequence[float],
    title: str,
    currency: str,
    behind: Sequence[dict[str, Any]],
) -> Figure:
    """A bar for each `shared` amount, with a tick at the `own` one if that is known."""
    height, bar = rows_height(len(names)), {"type": "bar", "width": 0.5}
    traces = [
        *behind,
        _row_trace("Shared", names, shared, currency)
        | bar
        | {"marker": fill(range(len(names))), "showlegend": False},
        # An empty trace gives the legend an entry in a neutral colour.
        bar | {"name": "Shared", "x": [None], "orientation": "h", "marker": {"color": MUTED}},
    ]
    if known := [value for value in own if value is not None]:
        size = 0.55 * (height - 110) / len(names)
        tick = {"symbol": "line-ns", "size": size, "line": {"width": 2, "color": INK}}
        ticks = {"type": "scatter", "mode": "markers", "marker": tick}
        traces.append(_row_trace("Own battery", names, known, currency) | ticks)
    xaxis = axis(in_money(title, currency), rangemode="tozero")
    return figure(traces, height, barmode="overlay", xaxis=xaxis, yaxis=row_axis([*map(short, names)]))


def cash_flow(finance: Finance, currency: str) -> Figure:
    """All the buildings' cash flow by year, and its running total."""
    years, running = finance.years, np.cumsum(finance.community.cash_flows).round(2)
    # Take differences of the rounded totals, so that the bars add up to them.
    flows = np.diff(running, prepend=0).round(2).tolist()
    hover = f"Year %{{x:.3~g}}: %{{y:,.2f}} {label(currency)}"
    line = {"type": "scatter", "mode": "lines+markers", "line": {"color": INK}}
    traces = [
        {"type": "bar", "name": "Cash flow", "y": flows, "marker": {"color": "#9AA7B4"}, "width": 0.6},
        line | {"name": "Running total", "y": running.tolist()},
    ]
    return figure(
        [trace | {"x": years, "hovertemplate": hover} for trace in traces],
        xaxis=axis("Years from the start", dtick=1 + len(years) // 12, showgrid=False, zeroline=False),
        yaxis=axis(in_money("Cash, not discounted", currency)),
    )


def ageing(settlements: pd.DataFrame) -> Figure:
    """The capacity of all the batteries in each period, against what they had when new."""
    sizes = settlements.groupby("start")[["energy_kwh", "nameplate_kwh"]].sum()
    edges = [f"{day:%Y-%m-%d}" for day in (*sizes.index, settlements["end"].max() + pd.Timedelta(days=1))]
    lines = {
        "nameplate_kwh": ("When new", {"color": MUTED, "dash": "dot"}),
        "energy_kwh": ("After ageing", {"color": INK}),
    }
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "x": edges,
            "y": [round(value, 2) for value in (*sizes[column], sizes[column].iloc[-1])],
            "line": line | {"shape": "hv"},
            "hovertemplate": "%{x}: %{y:,.1f} kWh",
        }
        for column, (name, line) in lines.items()
    ]
    return figure(
        traces, xaxis=date_axis(edges[0], edges[-1]), yaxis=axis("Capacity (kWh)", rangemode="tozero")
    )
