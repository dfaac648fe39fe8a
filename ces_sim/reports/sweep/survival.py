"""A sweep's survival in words, for the terminal and the page."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ces_sim.reports.sweep.variants import Variants
from ces_sim.reports.table import Table
from ces_sim.results.sweep.reading import SweepRecord

_OUTSIDE = {"above": "above those tried", "below": "below those tried"}


def survival_tables(sweep: SweepRecord, variants: Variants) -> Iterator[tuple[str, Table]]:
    """Each with its title. There are none unless some run of several had a breakaway."""
    curves, intervals = sweep.survival, f"with {sweep.summary.get('confidence', 0.95):.0%} intervals"
    if not (curves["breakaways"].any() and (curves["at_risk"] > 1).any()):
        return
    gained = sweep.differences[sweep.differences["outcome"] == "days_together"].set_index("variant")
    rows = [
        _lasting(variant, variants.titles[variant], curve, gained)
        for variant, curve in curves.groupby("variant", sort=False)
    ]
    header = ["Variant", "Whole at the end", "Half had split by", "Days together, against the baseline"]
    yield f"Survival, {intervals}", Table(header, rows)
    for key, halves in sweep.half_survival.groupby("key", sort=False):
        rows = [
            [_marked(_among(row, variants) or "all runs", row), _half(row)]
            for row in halves.to_dict("records")
        ]
        yield f"Where half of the communities last, {intervals}", Table(["Among", key], rows)


def _lasting(variant: str, title: str, curve: pd.DataFrame, gained: pd.DataFrame) -> list[str]:
    end, halved = curve.iloc[-1], curve["day"][curve["surviving"] <= 0.5 + 1e-12]
    change = gained.loc[variant] if variant in gained.index else None
    return [
        _marked(title, end),
        f"{end['surviving']:.0%}{_interval(end, '.0%')}",
        f"day {halved.iloc[0]:,}" if len(halved) else "-",
        "-" if change is None else f"{change['difference']:+z,.0f}{_interval(change, '+z,.0f')}",
    ]


def _among(row: Any, variants: Variants) -> str:
    return variants.settings(row, [key for key in (*variants.changed, *variants.grid) if key != row["key"]])


def _half(row: Any) -> str:
    return _OUTSIDE[row["outside"]] if pd.isna(row["value"]) else f"{row['value']:.3g}{_interval(row, '.3g')}"


def _interval(row: Any, form: str) -> str:
    low, high = (None if pd.isna(row[end]) else format(row[end], form) for end in ("low", "high"))
    if low and high:
        return f" ({low} to {high})"
    return f" (at least {low})" if low else f" (at most {high})" if high else ""


def _marked(name: str, row: Any) -> str:
    return name if row["exact"] else f"{name} (not exact)"
