"""How long a sweep's communities last, and at which hurdle or error half of them do."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from ces_sim.results.sweep.differences import CONFIDENCE
from ces_sim.results.sweep.tables import Row, as_text, typed_columns
from ces_sim.timeseries.series import Floats

SURVIVAL_FIGURES = typed_columns("day:int at_risk:int breakaways:int surviving low high exact:bool")
HALF_FIGURES = typed_columns("key:text among:text value low high outside:text draws:int exact:bool")
# Each key, with whether communities last longer as it rises.
_HOLDS = {
    "dynamics.switching_cost": True,
    "dynamics.exit_fee": True,
    "dynamics.patience": True,
    "dynamics.perception_error": False,
    "dynamics.risk_aversion": False,
    "dynamics.imitation": False,
}
_RESAMPLES = 1000
_TAIL = (1 - CONFIDENCE) / 2


def kaplan_meier(days: Sequence[float], broke: Sequence[bool]) -> list[Row]:
    """The fraction still whole after day 0, each day with a first breakaway, and the last day.

    A run that ended whole counts for as long as it lasted. The band is Greenwood's on the log-log scale.
    That has no width at 1 or 0, where the exact binomial limit takes its place.
    """
    lasted, ended = np.array(days, dtype=float), np.array(broke, dtype=bool)
    times = np.unique([0, *lasted[ended], lasted.max()])
    at_risk = (lasted >= times[:, None]).sum(axis=1)
    surviving, low, high = np.ones((3, len(times)))
    if ended.any():
        from scipy import stats

        curve = stats.ecdf(stats.CensoredData.right_censored(lasted, ~ended)).sf
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            band = curve.confidence_interval(CONFIDENCE, method="log-log")
        surviving, low, high = (each.evaluate(times) for each in (curve, band.low, band.high))
    low = np.select([surviving == 1, surviving == 0], [_TAIL ** (1 / at_risk), 0], low)
    high = np.select([surviving == 1, surviving == 0], [1, 1 - _TAIL ** (1 / len(lasted))], high)
    low[0] = 1
    breakaways = (lasted[ended] == times[:, None]).sum(axis=1)
    columns = (times.astype(int), at_risk, breakaways, surviving, low, high)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [dict(zip(SURVIVAL_FIGURES, row, strict=False)) for row in rows]


def survival(runs: Sequence[Row]) -> list[Row]:
    """Each variant's curve, from the rows of its finished runs."""
    variants: dict[str, list[Row]] = {}
    for run in runs:
        variants.setdefault(run["variant"], []).append(run)
    table = []
    for own in variants.values():
        days = [run["days_to_first_breakaway"] or run["days"] for run in own]
        labels = own[0] | {"exact": all(map(_is_proved, own))}
        table += [labels | point for point in kaplan_meier(days, [not run["held_together"] for run in own])]
    return table


def half_survival(runs: Sequence[Row], varied: Sequence[str], steady: Sequence[str]) -> Iterator[Row]:
    """For each varied hurdle or error, and each setting of the other `steady` keys: where half last."""
    for key in filter(_HOLDS.__contains__, varied):
        others = [other for other in steady if other != key]
        settings: dict[str, list[Row]] = {}
        for run in runs:
            if isinstance(run[key], int | float):
                setting = ", ".join(f"{other}={as_text(run[other])}" for other in others)
                settings.setdefault(setting, []).append(run)
        for setting, own in settings.items():
            if len({run[key] for run in own}) > 1:
                labels = {other: own[0][other] for other in others} | {"key": key, "among": setting}
                yield labels | _halfway(own, key) | {"exact": all(map(_is_proved, own))}


def _is_proved(run: Row) -> bool:
    return bool(run["exact"] and not run["unproved_reviews"])


def _halfway(runs: Sequence[Row], key: str) -> Row:
    """The interval comes from resampling whole draws, since each is run at every value."""
    values, at = np.unique([float(run[key]) for run in runs], return_inverse=True)
    draws, of = np.unique([run["sample"] or run["seed"] for run in runs], return_inverse=True)
    held = np.array([run["held_together"] for run in runs], dtype=float)

    def crossing(weights: Floats) -> float:
        tried, lasting = (
            np.bincount(at, weights[of] * each, len(values)).astype(float) for each in (1, held)
        )
        seen = tried > 0
        return half_point(values[seen], lasting[seen] / tried[seen], tried[seen], rising=_HOLDS[key])

    value, low, high = crossing(np.ones(len(draws))), np.nan, np.nan
    if len(draws) > 1 and np.isfinite(value):
        weights = np.random.default_rng(0).multinomial(len(draws), [1 / len(draws)] * len(draws), _RESAMPLES)
        low, high = np.quantile(list(map(crossing, weights)), [_TAIL, 1 - _TAIL], method="nearest")
    figures = {"value": value, "low": low, "high": high}
    outside = {np.inf: "above", -np.inf: "below"}.get(value)
    return {name: float(x) if np.isfinite(x) else None for name, x in figures.items()} | {
        "outside": outside,
        "draws": len(draws),
    }


def half_point(values: Floats, fractions: Floats, weights: Floats, *, rising: bool) -> float:
    """Where the closest monotone curve through `fractions` crosses a half. Infinite if beyond `values`."""
    from scipy.optimize import isotonic_regression

    curve = isotonic_regression(fractions if rising else 1 - fractions, weights=weights).x.round(12)
    if (curve == 0.5).any():
        return float(values[curve == 0.5][[0, -1]].mean())
    above = int(np.searchsorted(curve, 0.5))
    if above in (0, len(curve)):
        return np.inf if above else -np.inf
    return float(np.interp(0.5, curve[above - 1 : above + 1], values[above - 1 : above + 1]))
