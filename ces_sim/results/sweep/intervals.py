"""Every 95% confidence interval and test of a sweep. The observations are independent draws.

These use `scipy.special`, since `scipy.stats` takes long to load. The tests hold the two equal.
"""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from statistics import fmean
from typing import Literal

import numpy as np
from scipy import special

from ces_sim.timeseries.series import Floats

CONFIDENCE = 0.95
ALPHA = 1 - CONFIDENCE
_TAIL = ALPHA / 2
_DIRICHLET_DRAWS = 10_000
_QUADRATURE_POINTS = 200
# Rules of thumb for a normal approximation: the least sample of counts, and the fewest non-modal values.
_MIN_COUNTS, _MIN_EVENTS = 30, 10


class Withheld(StrEnum):
    """Why a mean has no interval."""

    ONE_PAIR = "one pair"
    ALL_EQUAL = "the same difference in all pairs"
    MOSTLY_EQUAL = "the same difference in most pairs"
    SKEWED = "skewed"
    FEW_COUNTS = "too few pairs for a count"
    INCOMPLETE = "missing in some pairs"


@dataclass(frozen=True)
class Inference:
    """An interval for a mean, and the two-sided p value against a mean of 0."""

    low: float | None = None
    high: float | None = None
    p_value: float | None = None
    method: Literal["mcnemar", "bounded", "student", "sign"] | None = None
    withheld: Withheld | None = None


def proportion_interval(successes: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval."""
    failures = trials - successes
    low = special.betaincinv(successes, failures + 1, _TAIL) if successes else 0
    high = special.betaincinv(successes + 1, failures, 1 - _TAIL) if failures else 1
    return float(low), float(high)


def fraction_interval(fractions: Floats) -> tuple[float, float]:
    """A distribution-free interval for the mean of values between 0 and 1."""
    if np.isin(fractions, (0, 1)).all():
        return proportion_interval(int(fractions.sum()), len(fractions))
    lower, upper = _dirichlet_means(fractions, 0, 1)
    return float(np.quantile(lower, _TAIL)), float(np.quantile(upper, 1 - _TAIL))


def yes_no_difference(differences: Floats) -> Inference:
    """Interval and test for paired differences of yes/no outcomes, or of their means over runs."""
    if not np.isin(differences, (-1, 0, 1)).all():
        return bounded_difference(differences, 1)
    wins, losses, pairs = int((differences > 0).sum()), int((differences < 0).sum()), len(differences)
    p_value = _sign_test(max(wins, losses), min(wins, losses))
    return Inference(
        _melded_limit(wins, losses, pairs), -_melded_limit(losses, wins, pairs), p_value, "mcnemar"
    )


def bounded_difference(differences: Floats, bound: float) -> Inference:
    """A distribution-free interval and test for paired differences within ±`bound`."""
    lower, upper = _dirichlet_means(differences, -bound, bound)
    beyond_zero = min((lower <= 0).sum(), (upper >= 0).sum())
    # Order statistics, so that the interval leaves out 0 exactly when the p value is under ALPHA.
    rank = int(_TAIL * _DIRICHLET_DRAWS) - 1
    low, high = float(np.sort(lower)[rank]), float(np.sort(upper)[-1 - rank])
    return Inference(low, high, min(1.0, 2 * (int(beyond_zero) + 1) / (_DIRICHLET_DRAWS + 1)), "bounded")


def unbounded_mean(values: Floats, noise: float, *, is_count: bool = False) -> Inference:
    """Student's interval, unless the values are plainly not normal. Values within `noise` are equal.

    Otherwise there is no interval, and an exact sign test asks whether most have the sign of the mean.
    """
    if np.ptp(values) <= noise:
        return Inference(withheld=Withheld.ALL_EQUAL)
    count, mean = len(values), fmean(values)
    levels = np.round(values / noise)
    others = count - max(Counter(levels.tolist()).values())
    if is_count and count < _MIN_COUNTS:
        reason = Withheld.FEW_COUNTS
    elif others < min(count / 2, _MIN_EVENTS):
        reason = Withheld.MOSTLY_EQUAL
    elif _is_skewed(values):
        reason = Withheld.SKEWED
    else:
        error = float(values.std(ddof=1) / np.sqrt(count))
        margin = float(special.stdtrit(count - 1, 1 - _TAIL)) * error
        p_value = 2 * float(special.stdtr(count - 1, -abs(mean) / error))
        return Inference(mean - margin, mean + margin, p_value, "student")
    p_value = _sign_test(int((levels * mean > 0).sum()), int((levels * mean < 0).sum()))
    return Inference(p_value=p_value, method="sign", withheld=reason)


def _sign_test(wins: int, losses: int) -> float:
    """Twice the chance of so few losses from a fair coin. On discordant pairs it is McNemar's exact test."""
    return min(1.0, 2 * float(special.bdtr(losses, wins + losses, 0.5)))


def _is_skewed(values: Floats) -> bool:
    """Whether the skewness is over two standard errors, and too large for Cochran's rule, n > 25 g²."""
    n, deviations = len(values), values - values.mean()
    skewness = np.mean(deviations**3) / values.std() ** 3
    variance_if_normal = 6 * (n - 2) / ((n + 1) * (n + 3))
    return bool(n > 2 and skewness**2 > max(4 * variance_if_normal, n / 25))


@cache
def _gauss_legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)


@cache
def _melded_limit(wins: int, losses: int, pairs: int) -> float:
    """The lower limit of Fay and Lumbard (2021), which is above 0 exactly when McNemar's test rejects.

    The difference is D (2W - 1), where D is the chance of a discordant pair and W that such a pair is a
    win. Each takes its exact binomial confidence distribution, and the limit is a quantile of the product.
    """
    from scipy.optimize import brentq

    discordant = wins + losses
    if not wins:
        return -proportion_interval(discordant, pairs)[1]
    # A limit above 0 needs D's lower distribution, and one below 0 its upper.
    is_negative = _sign_test(wins, losses) >= ALPHA
    nodes, weights = _gauss_legendre()
    shape = discordant + is_negative, pairs - discordant + 1 - is_negative
    chances = special.betaincinv(*shape, (nodes + 1) / 2) if shape[1] else np.ones_like(nodes)

    def tail_excess(limit: float) -> float:
        below = special.betainc(wins, losses + 1, np.clip((1 + limit / chances) / 2, 0, 1))
        return float(weights @ below / 2 - _TAIL)

    return float(brentq(tail_excess, -1, 1))


def _dirichlet_means(values: Floats, least: float, most: float) -> tuple[Floats, Floats]:
    """Gaffke's lower and upper confidence distributions of a bounded mean, by seeded Monte Carlo.

    Each is the mean of the values and one bound, under uniform Dirichlet weights. The bound stands for
    what few draws may have missed. On values of 0 and 1, the quantiles are Clopper and Pearson's limits.
    """
    levels, counts = np.unique(values, return_counts=True)
    weights = np.random.default_rng(0).dirichlet([*counts, 1], _DIRICHLET_DRAWS)
    return weights @ [*levels, least], weights @ [*levels, most]
