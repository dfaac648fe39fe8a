"""Which days are settled together, and which are one game."""

from ces_sim.horizon.horizon import Horizon
from ces_sim.timeseries.calendar import ONE_DAY, closes_period


def period_from(horizon: Horizon, first: int) -> range:
    """The days up to the next settlement."""
    period = horizon.terms(first).settlement.period
    return _until_close(horizon, first, {period, _game_period(horizon, first)})


def game_days_from(horizon: Horizon, first: int) -> range:
    """The days that an unchanged community has as one game, with fixed batteries and terms.

    That is the settlement period. But a monthly peak or tier makes one game of a month's days or weeks.
    """
    return _until_close(horizon, first, {_game_period(horizon, first)})


def _game_period(horizon: Horizon, day: int) -> str:
    period = horizon.terms(day).settlement.period
    return "month" if period in ("day", "week") and horizon.bills_by_month(day) else period


def _until_close(horizon: Horizon, first: int, periods: set[str]) -> range:
    """The days from `first` until one of the calendar `periods` ends, an event occurs, or the run ends."""
    stop = first + 1
    while not (
        stop == len(horizon)
        or stop in horizon.events
        or any(closes_period(horizon.dates[stop - 1], period) for period in periods)
    ):
        stop += 1
    return range(first, stop)


def short_first_period(horizon: Horizon) -> range | None:
    """The first period, if the run starts partway through it and a later period exists. Else None."""
    first, eve = period_from(horizon, 0), horizon.dates[0] - ONE_DAY
    opens = any(closes_period(eve, p) for p in (horizon.terms(0).settlement.period, _game_period(horizon, 0)))
    return None if opens or first.stop == len(horizon) else first
