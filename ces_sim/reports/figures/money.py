"""What each building pays and saves, and the battery as an investment."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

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

Buildings = Mapping[str, Mapping[str, float]]


def costs(buildings: Buildings, currency: str, baseline: str = "No battery") -> Figure:
    """Each building's cost with no battery, with its own, and in the community."""
    none, shared = (
        [building[key] for building in buildings.values()] for key in ("no_storage_cost", "share")
    )
    own = _own_battery_costs(buildings)
    behind = _row_trace(baseline, list(buildings), none, label(currency))
    behind |= {"type": "bar", "marker": {"color": PALE}, "width": 0.8}
    return _by_building(list(buildings), own, shared, in_money("Cost", currency), label(currency), [behind])


def savings(buildings: Buildings, currency: str, baseline: str = "No battery") -> Figure:
    """Each building's saving against having no battery. Fees are left out, as they are from its share."""
    none = [building["no_storage_cost"] for building in buildings.values()]
    own, shared = (
        [without - cost for without, cost in zip(none, paid, strict=False)]
        for paid in (_own_battery_costs(buildings), [building["share"] for building in buildings.values()])
    )
    title = in_money(f"Saving against {baseline.lower()}", currency)
    return _by_building(list(buildings), own, shared, title, label(currency), [])


def _own_battery_costs(buildings: Buildings) -> list[float]:
    """Empty where that comparison is missing."""
    own = [building["own_battery_cost"] for building in buildings.values()]
    return [] if any(cost is None or cost != cost for cost in own) else own


def _row_trace(name: str, names: Sequence[str], values: Sequence[float], unit: str) -> dict[str, Any]:
    return {
        "name": name,
        "orientation": "h",
        "x": [round(value, 2) for value in values],
        "y": list(range(len(names))),
        "hovertext": [*map(label, names)],
        "hovertemplate": f"%{{hovertext}}<br>{name}: %{{x:,.2f}} {unit}<extra></extra>",
    }


def _by_building(
    names: Sequence[str],
    own: Sequence[float],
    shared: Sequence[float],
    title: str,
    unit: str,
    behind: Sequence[dict[str, Any]],
) -> Figure:
    height = rows_height(len(names))
    tick = {
        "symbol": "line-ns",
        "size": 0.55 * (height - 110) / len(names),
        "line": {"width": 2, "color": INK},
    }
    traces = [
        *behind,
        _row_trace("Shared", names, shared, unit)
        | {"type": "bar", "marker": fill(range(len(names))), "width": 0.5, "showlegend": False},
        # Its entry in the legend, which must not take any one building's colour.
        {
            "type": "bar",
            "name": "Shared",
            "x": [None],
            "orientation": "h",
            "marker": {"color": MUTED},
        },
    ]
    if own:
        traces.append(
            _row_trace("Own battery", names, own, unit)
            | {"type": "scatter", "mode": "markers", "marker": tick}
        )
    return figure(
        traces,
        height,
        barmode="overlay",
        xaxis=axis(title, rangemode="tozero"),
        yaxis=row_axis([*map(short, names)]),
    )


def cash_flow(finance: Mapping[str, Any], currency: str) -> Figure:
    """All the buildings' cash flow by year, and its running total."""
    years, flows = finance["years"], finance["community"]["cash_flows"]
    hover = f"Year %{{x:.3~g}}: %{{y:,.2f}} {label(currency)}"
    traces = [
        {"type": "bar", "name": "Cash flow", "y": flows, "marker": {"color": "#9AA7B4"}, "width": 0.6},
        {
            "type": "scatter",
            "name": "Running total",
            "y": list(accumulate(flows)),
            "mode": "lines+markers",
            "line": {"color": INK},
        },
    ]
    return figure(
        [trace | {"x": years, "hovertemplate": hover} for trace in traces],
        xaxis=axis("Years from the start", dtick=1 + len(years) // 12, showgrid=False, zeroline=False),
        yaxis=axis(in_money("Cash", currency)),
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
