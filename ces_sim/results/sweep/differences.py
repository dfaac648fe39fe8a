"""Each variant's outcomes less its baseline's, paired by seed and sample."""

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from statistics import fmean, stdev

import pandas as pd

from ces_sim.results.sweep.tables import RUN_FIGURES, Row, typed_columns

CONFIDENCE = 0.95
DIFFERENCE_FIGURES = typed_columns(
    "outcome:text value baseline_value difference low high pairs:int exact:bool estimated:bool"
)
# A mean of the days to a breakaway would leave out the very runs that held together.
RUN_OUTCOMES = tuple(name for name in RUN_FIGURES if name not in ("days", "days_to_first_breakaway"))
BUILDING_OUTCOMES = ("cost", "saving", "saving_fraction", "npv", "irr", "payback_years")


def confidence_interval(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """Student's interval for the mean. One value gives none."""
    if len(values) < 2:
        return None, None
    from scipy.special import stdtrit

    quantile = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2))
    mean, margin = fmean(values), quantile * stdev(values) / math.sqrt(len(values))
    return mean - margin, mean + margin


def differences(rows: Sequence[Row], baselines: Mapping[str, str], outcomes: Sequence[str]) -> list[Row]:
    """A row for each variant, building if `rows` have one, and outcome. `baselines` gives each variant's."""
    if not rows or (pairs := _paired(rows, baselines)).empty:
        return []
    values, bases = (
        {name: pairs[name + side].astype(float).tolist() for name in outcomes} for side in ("", "_base")
    )
    draws, positions = pairs["draw"].tolist(), pairs["position"].tolist()
    exact = pairs[["exact", "exact_base"]].eq(True).all(axis=1).tolist()
    estimated = pairs[["estimated", "estimated_base"]].eq(True).any(axis=1).tolist()
    table = []
    for group, outcome in product(pairs.groupby("case").indices.values(), outcomes):
        known = [i for i in group.tolist() if not math.isnan(values[outcome][i] - bases[outcome][i])]
        if not known:
            continue
        value, base = (draw_means((draws[i], side[outcome][i]) for i in known) for side in (values, bases))
        changes = list(map(operator.sub, value, base))
        low, high = confidence_interval(changes)
        labels = rows[positions[known[0]]]
        figures = {
            "baseline": baselines[labels["variant"]],
            "outcome": outcome,
            "value": fmean(value),
            "baseline_value": fmean(base),
            "difference": fmean(changes),
            "pairs": len(changes),
            "exact": all(exact[i] for i in known),
            "estimated": any(estimated[i] for i in known),
        }
        table.append(labels | figures | {"low": low, "high": high})
    return table


def draw_of(run: Row) -> int:
    """The seeds of one sample share its values, so together they make one independent draw."""
    return run["sample"] or run["seed"]


def draw_means(observations: Iterable[tuple[int, float]]) -> list[float]:
    """The mean for each draw, from pairs of a draw and a value."""
    by_draw: dict[int, list[float]] = {}
    for draw, value in observations:
        by_draw.setdefault(draw, []).append(value)
    return list(map(fmean, by_draw.values()))


def _paired(rows: Sequence[Row], baselines: Mapping[str, str]) -> pd.DataFrame:
    """Each run beside its baseline's run of the same sample and seed, whose columns end in `_base`."""
    runs = pd.DataFrame(rows)
    member = ["building"] if "building" in runs else []
    runs = runs.assign(
        position=range(len(runs)),
        case=runs.groupby(["variant", *member], sort=False).ngroup(),
        draw=list(map(draw_of, rows)),
        baseline=runs["variant"].map(baselines),
    )
    return runs[runs["variant"] != runs["baseline"]].merge(
        runs,
        left_on=["baseline", "draw", "seed", *member],
        right_on=["variant", "draw", "seed", *member],
        suffixes=("", "_base"),
    )
