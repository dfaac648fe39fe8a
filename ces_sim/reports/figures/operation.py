"""How the battery is run: one day's dispatch, and the state of charge on every day."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ces_sim.reports.figures.style import (
    INK,
    LEGEND,
    MOST_IN_LEGEND,
    MUTED,
    Figure,
    axis,
    colour,
    figure,
    fill,
    label,
    short,
)
from ces_sim.timeseries.series import Floats

METERS = ("load_kw", "generation_kw", "import_kw", "export_kw", "charge_kw", "discharge_kw", "stored_kwh")
_POWER_LINES: dict[str, dict[str, Any]] = {
    "Into the battery": {"line": {"width": 0}, "fill": "tozeroy", "fillcolor": "#C9D3DC"},
    "Load": {"line": {"color": MUTED, "width": 1.5, "dash": "dot"}},
    "Generation": {"line": {"color": "#8A6D1D", "width": 1.5, "dash": "dash"}},
    "From the grid": {"line": {"color": INK, "width": 2}},
}
LINES_BESIDE_ACCOUNTS = len(_POWER_LINES) + 1


@dataclass(frozen=True)
class DispatchDay:
    date: dt.date
    hours: Floats
    """The clock time at which each step starts."""
    meters: Mapping[str, Floats]
    """Each of `METERS`, by building and step."""
    capacity_kwh: float

    @property
    def lines(self) -> Floats:
        """The values of each trace of the `dispatch` figure, in its order."""
        load, generation, bought, sold, charge, discharge = (self.meters[m].sum(axis=0) for m in METERS[:-1])
        capacity = np.full(len(load), self.capacity_kwh)
        totals = [charge - discharge, load, generation, bought - sold, capacity]
        return np.vstack([*totals, self.meters["stored_kwh"]])


def dispatch(day: DispatchDay, names: Sequence[str], step_minutes: float) -> Figure:
    """All the buildings' power, above each one's account in the battery at the end of each step."""
    traces: list[dict[str, Any]] = [
        {"type": "scatter", "mode": "lines", "name": name, "hovertemplate": "%{y:,.1f} kW"}
        | style
        | {"line": style["line"] | {"shape": "hvh"}}
        for name, style in _POWER_LINES.items()
    ]
    below = {"yaxis": "y2", "hovertemplate": "%{y:,.1f} kWh"}
    traces.append(
        below | {"type": "scatter", "mode": "lines", "name": "Capacity", "line": {"color": MUTED, "width": 1}}
    )
    traces += [
        below
        | {"type": "bar", "name": short(name), "legend": "legend2"}
        | {"marker": fill(number) if len(names) <= MOST_IN_LEGEND else {"color": colour(number)}}
        | {"showlegend": len(names) <= MOST_IN_LEGEND}
        | {"hovertemplate": f"{label(name)}: %{{y:,.1f}} kWh<extra></extra>"}
        for number, name in enumerate(names)
    ]
    hours = step_minutes / 60
    for trace, values in zip(traces, day.lines.round(3).tolist(), strict=True):
        trace |= {"x0": hours / 2, "dx": hours, "y": values}
    return figure(
        traces,
        600 if 8 < len(names) <= MOST_IN_LEGEND else 520,
        barmode="relative",
        bargap=0.06,
        legend2=LEGEND | {"y": 0, "yanchor": "bottom"},
        xaxis=axis("Hours since midnight", anchor="y2", dtick=3, showgrid=False, zeroline=False),
        yaxis=axis("Power (kW)", domain=[0.54, 1]),
        yaxis2=axis("Stored (kWh)", domain=[0, 0.47], rangemode="tozero"),
    )


def charge_by_hour(day: DispatchDay) -> list[int | None]:
    """The mean state of charge in per cent, for each hour of the clock. None with no battery or no step."""
    if day.capacity_kwh <= 0:
        return [None] * 24
    # A step of several hours counts in each of those hours.
    span = max(round(24 / len(day.hours)), 1)
    hours = np.minimum(day.hours.astype(int)[:, None] + np.arange(span), 23).ravel()
    stored = np.bincount(hours, day.meters["stored_kwh"].sum(axis=0).repeat(span), 24)
    steps = np.bincount(hours, minlength=24)
    percent = np.rint(100 * stored / np.maximum(steps, 1) / day.capacity_kwh).astype(int).tolist()
    return [value if count else None for value, count in zip(percent, steps.tolist(), strict=True)]


def state_of_charge(start: dt.date, days: Sequence[Sequence[int | None]]) -> Figure:
    """A heat map of `charge_by_hour` on each day from `start`."""
    title = {"text": "Stored (% of capacity)", "side": "right", "font": {"size": 12, "color": MUTED}}
    trace = {
        "type": "heatmap",
        "z": [list(hour) for hour in zip(*days, strict=True)],
        "x0": f"{start} 12:00",
        "dx": 86_400_000,  # A day in milliseconds.
        "y0": 0.5,
        "dy": 1,
        "zmin": 0,
        "zmax": 100,
        "colorscale": [[0, "#F3F6F9"], [0.5, "#7FA3C0"], [1, "#12314F"]],
        "colorbar": {"title": title, "thickness": 10, "outlinewidth": 0, "xpad": 2},
        "hoverongaps": False,
        "hovertemplate": "%{x|%Y-%m-%d}: %{z}%<extra></extra>",
    }
    return figure(
        [trace],
        300,
        showlegend=False,
        xaxis=axis(type="date", showgrid=False, ticks="outside"),
        yaxis=axis("Hour of the day", range=[0, 24], dtick=6, showgrid=False, zeroline=False),
    )
