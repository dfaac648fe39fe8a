"""The learned forecast: a weighted mean of recent days of the same type, plus a regression on its errors."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ces_sim.control.time_of_day import block_means
from ces_sim.timeseries.series import Floats

HISTORY_DAYS = 28
# A day's weight halves in this time.
_HALF_LIFE_DAYS = 10.0
# The time constant of the exponential mean that gives the recent error.
_RECENT_HOURS = 6.0
# The regression's prior: errors decay with this time constant. It weighs as much as so many days of data.
_DECAY_HOURS, _PRIOR_DAYS = 4.0, 4.0
# Errors are scaled by each hour's standard deviation, but by at least this fraction of the day's mean one.
_LEAST_SPREAD = 0.6


class LearnedForecast:
    """A forecast fitted to past days. Arrays are by series, such as one building's load."""

    def __init__(
        self,
        past: Floats,
        dates: Sequence[dt.date],
        ahead: Sequence[tuple[dt.date, NDArray[np.intp]]],
        stride: int,
    ) -> None:
        """`past` is by series, day and time of day, and ends yesterday. A plan step is `stride` steps.

        `ahead` has the date of each day to forecast, and the time-of-day index of each of its plan steps.
        """
        self._stride, series = stride, len(past)
        means = block_means(past, stride)
        self._hours = 24 / means.shape[2]
        profile, by_type = _mean_profiles(means, dates)
        fitted = by_type[:, [_day_type(date) for date in dates]]
        spread = np.sqrt(((means - fitted) ** 2).mean(axis=1))
        least = _LEAST_SPREAD * spread.mean(axis=1, keepdims=True) + 1e-3 * profile.mean(
            axis=1, keepdims=True
        )
        scale = np.maximum(spread, np.maximum(least, 1e-9))
        slots = np.concatenate([places for _, places in ahead])
        self._profile = np.hstack([by_type[:, _day_type(date), places] for date, places in ahead])
        self._scale, self._spread = scale[:, slots], spread[:, slots]
        # The correction is masked where the series has always been 0, as solar is at night.
        self._ever_positive = (means.max(axis=1) > 0)[:, slots]
        self._most = past.max(axis=(1, 2))[:, None]
        errors, first_errors = (
            ((values - fitted) / scale[:, None]).reshape(series, -1)
            for values in (means, past[:, :, ::stride])
        )
        recent = self._recent(errors, np.zeros(series))
        self._last_recent = recent[:, -1]
        self._last_regressors = np.array([first_errors[:, -1], recent[:, -2]])
        self._weights, self._unexplained = self._regression(
            first_errors, recent[:, :-1], errors, len(slots) + 1
        )

    def expect(self, seen: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each plan step from the present one on.

        `seen` holds today's readings, up to the first of the present plan step.
        """
        now = (seen.shape[1] - 1) // self._stride
        profile, scale = self._profile, self._scale
        errors = (
            (block_means(seen[:, :-1], self._stride) - profile[:, :now]) / scale[:, :now]
            if now
            else seen[:, :0]
        )
        regressors = [
            (seen[:, -1] - profile[:, now]) / scale[:, now],
            self._recent(errors, self._last_recent)[:, -1],
        ]
        left = profile.shape[1] - now
        correction = np.einsum("ks,skl->sl", regressors, self._weights[:, :, :left])
        mean = (
            profile[:, now:]
            + correction * np.minimum(scale[:, now:], 3 * scale[:, [now]]) * self._ever_positive[:, now:]
        )
        most = np.maximum(self._most, seen.max(axis=1, keepdims=True))
        return np.clip(mean, 0, most), self._spread[:, now:] * self._unexplained[:, :left]

    def at_midnight(self) -> Floats:
        """The mean at every step, from yesterday's readings and earlier."""
        correction = np.einsum("ks,skl->sl", self._last_regressors, self._weights[:, :, 1:])
        return np.asarray(
            np.clip(self._profile + correction * self._scale * self._ever_positive, 0, self._most)
        )

    def _recent(self, errors: Floats, opening: Floats) -> Floats:
        """The exponential mean of the errors before each step, and after the last."""
        # Imported late, since it takes seconds to load.
        from scipy.signal import lfilter

        kept = np.exp(-self._hours / _RECENT_HOURS)
        return np.asarray(lfilter([1.0], [1, -kept], np.column_stack([opening, (1 - kept) * errors])))

    def _regression(
        self, present: Floats, recent: Floats, errors: Floats, leads: int
    ) -> tuple[Floats, Floats]:
        """Ridge regression of later errors on the present and the recent error, for each lead time.

        Returns the two weights, and the fraction of the standard deviation that they leave unexplained.
        """
        regressors = np.stack([present, recent], axis=1)
        later = sliding_window_view(np.pad(errors, ((0, 0), (0, leads - 1))), leads, axis=1)
        prior = _PRIOR_DAYS * 24 / self._hours * np.array([[1.0, 0.4], [0.4, 0.4]]) / 2
        decay = np.outer([1, 0], np.exp(-np.arange(leads) * self._hours / _DECAY_HOURS))
        products = regressors @ later
        weights = np.linalg.solve(
            regressors @ regressors.transpose(0, 2, 1) + prior, products + prior @ decay
        )
        explained = (weights * products).sum(axis=1) / np.maximum(
            (errors**2).sum(axis=1, keepdims=True), 1e-9
        )
        return weights, np.sqrt(np.clip(1 - explained, 0, 1))


def cold_start_forecast(seen: Floats, steps: int, hours: float) -> Floats:
    """The forecast with no history: a load decays to today's mean so far, and generation to 0.

    `seen` holds today's readings by series. A surplus that was expected to last would never be worth storing.
    """
    profile = cold_start_levels(seen)
    return np.asarray(profile + (seen[:, -1:] - profile) * np.exp(-np.arange(steps) * hours / _DECAY_HOURS))


def cold_start_levels(seen: Floats) -> Floats:
    """The levels that `cold_start_forecast` decays to, as a column."""
    loads = seen[: len(seen) // 2].mean(axis=1, keepdims=True)
    return np.vstack([loads, np.zeros_like(loads)])


def _day_type(date: dt.date) -> int:
    """0 for a working day, 1 for a Saturday and 2 for a Sunday."""
    return max(date.weekday() - 4, 0)


def _mean_profiles(days: Floats, dates: Sequence[dt.date]) -> tuple[Floats, Floats]:
    """The mean day, and that of each day type, which is shrunk towards it where the evidence is weak."""
    weights = 0.5 ** (np.arange(len(dates))[::-1] / _HALF_LIFE_DAYS)
    types = np.array([_day_type(date) for date in dates])
    profile = np.average(days, axis=1, weights=weights)
    by_type = np.repeat(profile[:, None], 3, axis=1)
    for alike in ([0], [1, 2], [1], [2]):
        chosen = np.isin(types, alike)
        if not 1 < chosen.sum() < len(dates):
            continue
        parts = weights[chosen] / weights[chosen].sum()
        own = np.average(days[:, chosen], axis=1, weights=parts)
        difference = own - by_type[:, alike[0]]
        variance = ((days[:, chosen] - own[:, None]) ** 2).mean(axis=2) @ parts / (1 - parts @ parts)
        by_chance = variance * (parts @ parts) * (1 - chosen.mean())
        shrinkage = np.maximum(1 - 1.5 * by_chance / np.maximum((difference**2).mean(axis=1), 1e-18), 0)
        by_type[:, alike] += (shrinkage[:, None] * difference)[:, None]
    return profile, by_type
