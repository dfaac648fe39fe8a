"""95% confidence intervals over independent draws."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ces_sim.results.sweep.intervals import proportion_interval


def proportion(outcomes: ArrayLike) -> dict[str, float]:
    """The share of outcomes that are true, with Clopper and Pearson's interval."""
    flags = np.asarray(outcomes, dtype=bool)
    count = int(flags.sum())
    low, high = proportion_interval(count, len(flags))
    return {"draws": len(flags), "count": count, "value": count / len(flags), "low": low, "high": high}


def mean(values: ArrayLike) -> dict[str, float]:
    """The mean of the values that are numbers, with Student's interval and their range."""
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return {"draws": 0}
    centre = float(numbers.mean())
    reach = stats.t.ppf(0.975, len(numbers) - 1) * stats.sem(numbers) if len(numbers) > 1 else np.nan
    return {
        "draws": len(numbers),
        "value": centre,
        "low": centre - reach,
        "high": centre + reach,
        "least": float(numbers.min()),
        "most": float(numbers.max()),
    }
