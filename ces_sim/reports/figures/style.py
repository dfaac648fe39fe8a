"""What all figures share: colours, type, axes, and the escaping of users' text."""

import textwrap
from collections.abc import Sequence
from typing import Any

from ces_sim.reports.terminal.console import plain

Figure = dict[str, Any]

# Okabe and Ito's seven colours, then three dark ones. Later buildings repeat them, hatched or dashed.
PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9",
    "#D55E00", "#332288", "#F0E442", "#882255", "#664400",
)  # fmt: skip
_HATCHES = ("", "/", ".", "\\", "x", "-", "|", "+")
_DASHES = ("solid", "dash", "dot", "dashdot")
INK, MUTED, PALE, GRID, ALARM = "#1B2733", "#5B6773", "#D5DAE0", "#E9ECF0", "#B3261E"
MOST_IN_LEGEND = 20
LEGEND = {"orientation": "h", "x": 0, "xref": "container", "yref": "container", "traceorder": "normal"}
_FONT = '-apple-system, BlinkMacSystemFont, "Segoe UI", Roboto, "Liberation Sans", Arial, sans-serif'
# Plotly reads tags and entities in every text, "%{" in templates, and "$" as the start of a formula.
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "$": "&#36;", "\n": " "})


def label(text: object, most: int = 400) -> str:
    """Escape users' text for Plotly. Text longer than `most` is shortened in the middle."""
    text = plain(text)
    if len(text) > most:
        text = f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"
    return text.translate(_ESCAPES)


def wrapped(text: str, width: int) -> str:
    """A label in up to three lines."""
    return "<br>".join(map(label, textwrap.wrap(text, width, max_lines=3, placeholder="…")))


def short(name: object) -> str:
    return label(name, 26)


def colour(building: int) -> str:
    return PALETTE[building % len(PALETTE)]


def dash(building: int) -> str:
    return _DASHES[building // len(PALETTE) % len(_DASHES)]


def fill(building: int | Sequence[int]) -> dict[str, Any]:
    """The bar colour and hatching for a building's index, or for several indices."""

    def hatch(each: int) -> str:
        return _HATCHES[each // len(PALETTE) % len(_HATCHES)]

    pattern = {"fillmode": "overlay", "fgcolor": "white", "fgopacity": 0.7, "size": 6, "solidity": 0.25}
    if isinstance(building, int):
        return {"color": colour(building), "pattern": pattern | {"shape": hatch(building)}}
    return {"color": [*map(colour, building)], "pattern": pattern | {"shape": [*map(hatch, building)]}}


def in_money(title: str, currency: str, per: str = "") -> str:
    unit = f"{label(currency)} {per}".strip()
    return f"{title} ({unit})" if unit else title


def axis(title: str = "", **settings: Any) -> dict[str, Any]:
    return {
        "title": {"text": title, "standoff": 8, "font": {"size": 12, "color": MUTED}},
        "automargin": True,
        "gridcolor": GRID,
        "zerolinecolor": MUTED,
        "exponentformat": "B",
        "ticklabelstandoff": 3,
        "separatethousands": True,
    } | settings


def date_axis(start: str, end: str) -> dict[str, Any]:
    return axis(type="date", range=[start, end], hoverformat="%Y-%m-%d", showgrid=False, ticks="outside")


def row_axis(labels: Sequence[str], **settings: Any) -> dict[str, Any]:
    """A labelled axis, top down. It is numeric, so that Plotly never reads a name as a number or a date."""
    rows: dict[str, Any] = {
        "tickvals": list(range(len(labels))),
        "ticktext": list(labels),
        "range": [len(labels) - 0.4, -0.6],
        "tickfont": {"size": 12 if len(labels) <= 30 else 10},
        "ticklabelstandoff": 6,
    }
    return axis(showgrid=False, zeroline=False, fixedrange=True, **(rows | settings))


def rows_height(rows: int) -> int:
    return 110 + rows * (38 if rows <= 8 else 24 if rows <= 30 else 14)


def figure(traces: Sequence[dict[str, Any]], height: int = 340, **layout: Any) -> Figure:
    shared = {
        "height": height,
        "font": {"family": _FONT, "size": 12, "color": INK},
        "margin": {"l": 8, "r": 12, "t": 12, "b": 8},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1, "bgcolor": "white", "font": {"color": INK}, "align": "left"},
        "showlegend": True,
        "legend": LEGEND | {"y": 1, "yanchor": "top"},
    }
    return {"data": list(traces), "layout": shared | layout}


def to_plotly(described: Figure) -> Any:
    import plotly.graph_objects as go

    return go.Figure({"data": described["data"], "layout": described["layout"] | {"template": "none"}})
