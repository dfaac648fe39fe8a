"""Each variant's outcomes less its baseline's, paired by seed and sample."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, stdev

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
    """`rows` are those of finished runs, or of their buildings. `baselines` gives each variant's."""
    groups: dict[tuple[str, str | None], dict[tuple[int | None, int], Row]] = {}
    for row in rows:
        groups.setdefault((row["variant"], row.get("building")), {})[row["sample"], row["seed"]] = row
    table = []
    for (variant, building), own in groups.items():
        baseline = baselines[variant]
        if baseline != variant:
            other = groups.get((baseline, building), {})
            pairs = [(row, other[draw]) for draw, row in own.items() if draw in other]
            labels = next(iter(own.values())) | {"baseline": baseline}
            table += [labels | figures for figures in _compared(pairs, outcomes)]
    return table


def _compared(pairs: Sequence[tuple[Row, Row]], outcomes: Sequence[str]) -> Iterator[Row]:
    for outcome in outcomes:
        known = [pair for pair in pairs if all(row[outcome] is not None for row in pair)]
        # The seeds of one sample share its values, so together they make one observation.
        draws: dict[int, list[tuple[Row, Row]]] = {}
        for pair in known:
            draws.setdefault(pair[0]["sample"] or pair[0]["seed"], []).append(pair)
        if not draws:
            continue
        values, baseline_values = (
            [fmean(pair[side][outcome] for pair in draw) for draw in draws.values()] for side in (0, 1)
        )
        changes = [value - base for value, base in zip(values, baseline_values, strict=True)]
        low, high = confidence_interval(changes)
        yield {
            "outcome": outcome,
            "value": fmean(values),
            "baseline_value": fmean(baseline_values),
            "difference": fmean(changes),
            "low": low,
            "high": high,
            "pairs": len(changes),
            "exact": all(row["exact"] for pair in known for row in pair),
            "estimated": any(row["estimated"] for pair in known for row in pair),
        }
