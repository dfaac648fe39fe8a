"""The learned forecast: recent like days, corrected by how far the present is from them."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ces_sim.control.time_of_day import means_of
from ces_sim.timeseries.series import Floats

DAYS_REMEMBERED = 28
# A day's weight halves in this time.
_HALF_LIFE_DAYS = 10.0
# The recent error is a mean that forgets in this time.
_RECENT_HOURS = 6.0
# Until errors have been measured, they are taken to fade in this time. That belief weighs as so many days.
_FADING_HOURS, _BELIEF_DAYS = 4.0, 4.0
# An hour that has always been the same is still taken to vary by this part of the day's mean spread.
_LEAST_SPREAD = 0.6


class Learned:
    """What past days say of the days ahead. Arrays are by series, such as one building's load."""

    def __init__(
        self,
        past: Floats,
        dates: Sequence[dt.date],
        ahead: Sequence[tuple[dt.date, NDArray[np.intp]]],
        count: int,
    ) -> None:
        """`past` is by series, day and step of the clock, and ends yesterday. `count` steps are a plan's one.

        `ahead` has each day to foresee, with the place on the clock of each of its plan's steps.
        """
        self._count, series = count, len(past)
        means = means_of(past, count)
        self._hours = 24 / means.shape[2]
        usual, by_kind = _usual_days(means, dates)
        fitted = by_kind[:, [_kind(date) for date in dates]]
        spread = np.sqrt(((means - fitted) ** 2).mean(axis=1))
        least = _LEAST_SPREAD * spread.mean(axis=1, keepdims=True) + 1e-3 * usual.mean(axis=1, keepdims=True)
        scale = np.maximum(spread, np.maximum(least, 1e-9))
        slots = np.concatenate([places for _, places in ahead])
        self._usual = np.hstack([by_kind[:, _kind(date), places] for date, places in ahead])
        self._scale, self._spread = scale[:, slots], spread[:, slots]
        # No error makes the sun shine at night.
        self._live = (means.max(axis=1) > 0)[:, slots]
        self._most = past.max(axis=(1, 2))[:, None]
        errors, first_errors = (
            ((values - fitted) / scale[:, None]).reshape(series, -1)
            for values in (means, past[:, :, ::count])
        )
        recent = self._recent(errors, np.zeros(series))
        self._last_recent = recent[:, -1]
        self._last_signs = np.array([first_errors[:, -1], recent[:, -2]])
        self._weights, self._unexplained = self._regression(
            first_errors, recent[:, :-1], errors, len(slots) + 1
        )

    def expect(self, seen: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each plan step from the present one on.

        `seen` holds today's readings, up to the first of the present plan step.
        """
        now = (seen.shape[1] - 1) // self._count
        usual, scale = self._usual, self._scale
        errors = (
            (means_of(seen[:, :-1], self._count) - usual[:, :now]) / scale[:, :now] if now else seen[:, :0]
        )
        signs = [
            (seen[:, -1] - usual[:, now]) / scale[:, now],
            self._recent(errors, self._last_recent)[:, -1],
        ]
        left = usual.shape[1] - now
        correction = np.einsum("ks,skl->sl", signs, self._weights[:, :, :left])
        mean = (
            usual[:, now:]
            + correction * np.minimum(scale[:, now:], 3 * scale[:, [now]]) * self._live[:, now:]
        )
        most = np.maximum(self._most, seen.max(axis=1, keepdims=True))
        return np.clip(mean, 0, most), self._spread[:, now:] * self._unexplained[:, :left]

    def at_midnight(self) -> Floats:
        """The mean at every step, from yesterday's readings and earlier."""
        correction = np.einsum("ks,skl->sl", self._last_signs, self._weights[:, :, 1:])
        return np.asarray(np.clip(self._usual + correction * self._scale * self._live, 0, self._most))

    def _recent(self, errors: Floats, opening: Floats) -> Floats:
        """The fading mean of the errors before each step, and after the last."""
        # It takes seconds to load, which runs with no learned forecast should not pay.
        from scipy.signal import lfilter

        kept = np.exp(-self._hours / _RECENT_HOURS)
        return np.asarray(lfilter([1.0], [1, -kept], np.column_stack([opening, (1 - kept) * errors])))

    def _regression(
        self, present: Floats, recent: Floats, errors: Floats, leads: int
    ) -> tuple[Floats, Floats]:
        """By lead: the weights of the present and the recent error, and the part of the spread left."""
        signs = np.stack([present, recent], axis=1)
        later = sliding_window_view(np.pad(errors, ((0, 0), (0, leads - 1))), leads, axis=1)
        belief = _BELIEF_DAYS * 24 / self._hours * np.array([[1.0, 0.4], [0.4, 0.4]]) / 2
        fading = np.outer([1, 0], np.exp(-np.arange(leads) * self._hours / _FADING_HOURS))
        products = signs @ later
        weights = np.linalg.solve(signs @ signs.transpose(0, 2, 1) + belief, products + belief @ fading)
        explained = (weights * products).sum(axis=1) / np.maximum(
            (errors**2).sum(axis=1, keepdims=True), 1e-9
        )
        return weights, np.sqrt(np.clip(1 - explained, 0, 1))


def first_guess(seen: Floats, steps: int, hours: float) -> Floats:
    """With no past: the present reading fades, a load to today's mean so far and a generation to nothing.

    `seen` holds today's loads above its generations. A surplus that lasted would never be worth storing.
    """
    usual = first_usual(seen)
    return np.asarray(usual + (seen[:, -1:] - usual) * np.exp(-np.arange(steps) * hours / _FADING_HOURS))


def first_usual(seen: Floats) -> Floats:
    """The levels that `first_guess` fades to, as a column."""
    loads = seen[: len(seen) // 2].mean(axis=1, keepdims=True)
    return np.vstack([loads, np.zeros_like(loads)])


def _kind(date: dt.date) -> int:
    """Working days, Saturdays and Sundays."""
    return max(date.weekday() - 4, 0)


def _usual_days(days: Floats, dates: Sequence[dt.date]) -> tuple[Floats, Floats]:
    """The mean day, and that of each kind of day. A kind differs only as far as the evidence goes."""
    weights = 0.5 ** (np.arange(len(dates))[::-1] / _HALF_LIFE_DAYS)
    kinds = np.array([_kind(date) for date in dates])
    usual = np.average(days, axis=1, weights=weights)
    by_kind = np.repeat(usual[:, None], 3, axis=1)
    for alike in ([0], [1, 2], [1], [2]):
        chosen = np.isin(kinds, alike)
        if not 1 < chosen.sum() < len(dates):
            continue
        parts = weights[chosen] / weights[chosen].sum()
        own = np.average(days[:, chosen], axis=1, weights=parts)
        difference = own - by_kind[:, alike[0]]
        variance = ((days[:, chosen] - own[:, None]) ** 2).mean(axis=2) @ parts / (1 - parts @ parts)
        by_chance = variance * (parts @ parts) * (1 - chosen.mean())
        trust = np.maximum(1 - 1.5 * by_chance / np.maximum((difference**2).mean(axis=1), 1e-18), 0)
        by_kind[:, alike] += (trust[:, None] * difference)[:, None]
    return usual, by_kind
