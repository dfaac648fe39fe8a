"""Days at marginal prices: with hindsight for the games, and from past readings alone for a controller."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import chain, groupby
from threading import RLock
from typing import Any, NamedTuple, TypeVar

import numpy as np
from cachetools import FIFOCache

from ces_sim.tariffs.billing import month
from ces_sim.tariffs.billing.charges import DayCharges, flows_without_battery, linear_charges, real_charges
from ces_sim.tariffs.billing.marginal_prices import FloorPricing, MarginalPrices, billing_of
from ces_sim.tariffs.billing.overlap import with_even_overlap_peaks
from ces_sim.timeseries.day import Day, LinearPrices, stretched
from ces_sim.timeseries.series import Floats

Cached = TypeVar("Cached")

_WEEK, _YEAR = 7, 365
_YEARS_KEPT, _FORECASTS_KEPT = 3, 16
# Guards the caches, since threads request days concurrently.
_LOCK = RLock()


class _BilledDay(NamedTuple):
    """A day and its real charges with no battery."""

    day: Day
    charges: DayCharges


@dataclass(frozen=True)
class _BilledYear:
    """A calendar year, billed with no battery."""

    monthly: dict[str, MarginalPrices]
    offsets: dict[int, Floats]
    """By day: its real charges, less those at the marginal prices."""
    forecast_origins: dict[int, _BilledDay]
    """The days after which a controller's prices are forecast anew, by number."""


class LinearisedBills:
    """Each building's real bill, linearised around its bill with no battery.

    In hindsight the intercept goes into the fixed charge, so that a game's costs with no battery are the real
    bills.
    """

    def __init__(
        self, listed: Callable[[int], Day | None], dates: Sequence[date], floor_pricing: FloorPricing
    ) -> None:
        """`listed` gives the day of each of the `dates`. Before 0 it gives earlier readings, or None."""
        self._listed, self._dates, self._floor_pricing = listed, dates, floor_pricing
        self._years = FIFOCache[int, _BilledYear](_YEARS_KEPT)
        self._year_openings: dict[int, _BilledDay | None] = {dates[0].year: None}
        """By year: the last day of the year before."""
        self._forecasts = FIFOCache[tuple[int, str], MarginalPrices](_FORECASTS_KEPT)

    def day(self, number: int, known: int | None) -> Day:
        """The day at marginal prices forecast from the first `known` days. None means hindsight."""
        day = self._day(number)
        if not day.has_marginal_prices:
            return day
        with _LOCK:
            marginal = self._year(day.date.year).monthly[day.month]
            if known is not None:
                # After the first week, the forecast is renewed only weekly.
                known = known // _WEEK * _WEEK if known > _WEEK else max(known, 0)
                make = partial(self._forecast_month, number, known)
                marginal = _cached(self._forecasts, (known, day.month), make)
            billing = replace(billing_of(day), hindsight=self.hindsight(number))
            return replace(day.priced(marginal.prices(day, "unknown")), billing=billing)

    def hindsight(self, number: int) -> LinearPrices:
        """The day's marginal prices given the whole year's readings, with the intercept."""
        day = self._day(number)
        year = self._year(day.date.year)
        prices = year.monthly[day.month].prices(day, self._floor_pricing)
        return replace(prices, fixed_charge=prices.fixed_charge + year.offsets[number])

    def _day(self, number: int) -> Day:
        day = self._listed(number)
        assert day is not None
        return day

    def _year(self, year: int) -> _BilledYear:
        while year not in self._year_openings:
            self._year(max(self._year_openings))
        return _cached(self._years, year, partial(self._bill_year, year))

    def _bill_year(self, year: int) -> _BilledYear:
        numbers = range(*(bisect_left(self._dates, date(each, 1, 1)) for each in (year, year + 1)))
        billed = dict(
            zip(numbers, _bill_days(map(self._day, numbers), self._year_openings[year]), strict=True)
        )
        self._year_openings[year + 1] = closing = billed[numbers[-1]]
        monthly: dict[str, MarginalPrices] = {}
        following = None
        for last in reversed({each.day.month: each for each in billed.values()}.values()):
            value = partial(_credit_value_in_hindsight, last.day, following)
            following = monthly[last.day.month] = MarginalPrices(*last, value, closing.charges)
        offsets = {}
        for name, in_month in groupby(billed.items(), key=lambda item: item[1].day.month):
            peaks: dict[str, Floats] = {}
            for number, (day, real) in in_month:
                priced = day.priced(monthly[name].prices(day, self._floor_pricing))
                linear = linear_charges(priced, *flows_without_battery(day), peaks)
                offsets[number], peaks = real.total - linear.total, linear.peaks
        forecast_origins = {n: each for n, each in billed.items() if n < _WEEK or (n + 1) % _WEEK == 0}
        return _BilledYear(monthly, offsets, forecast_origins)

    def _forecast_month(self, number: int, known: int) -> MarginalPrices:
        """The marginal prices of day `number`'s month, if the last known week repeats until it ends."""
        latest = self._listed(known - 1)
        week = [self._listed(each) or latest for each in range(known - _WEEK, known)]
        stop = number
        while stop < len(self._dates) and self._dates[stop].month == self._dates[number].month:
            stop += 1
        days = (_with_readings(self._day(n), week[(n - known) % _WEEK]) for n in range(known, stop))
        origin = self._year(self._dates[known - 1].year).forecast_origins[known - 1] if known else None
        *_, last = _bill_days(days, origin)
        last_week = [self._day(n) for n in range(max(stop - _WEEK, 0), stop)]
        value = partial(_expected_credit_value, last_week, self._mean_net(known, last.day))
        return MarginalPrices(*last, value, last.charges if latest else None)

    def _mean_net(self, known: int, like: Day) -> Floats | None:
        """By building and step: the mean net import of the last year that is known."""
        days = map(self._listed, range(known - _YEAR, known) if like.net_metered else ())
        nets = [stretched(day.load - day.generation, like.steps) for day in days if day]
        return np.mean(nets, axis=0) if nets else None


def for_planning(days: Sequence[Day]) -> list[Day]:
    """Price consecutive days in hindsight. Intercepts are averaged by month, so days can be sampled."""
    days = with_even_overlap_peaks(days)
    if not days[0].has_marginal_prices:
        return list(days)
    bills, planned = LinearisedBills(days.__getitem__, [day.date for day in days], "shaved"), []
    for _, numbers in groupby(range(len(days)), key=lambda number: days[number].month):
        prices = {number: bills.hindsight(number) for number in numbers}
        fixed = np.mean([each.fixed_charge for each in prices.values()], axis=0)
        planned += [days[n].priced(replace(each, fixed_charge=fixed)) for n, each in prices.items()]
    return planned


def _bill_days(days: Iterable[Day], before: _BilledDay | None) -> Iterator[_BilledDay]:
    """Bill consecutive days with no battery, from the state that the day `before` left."""
    for day in days:
        peaks = before.charges.peaks if before and before.day.month == day.month else {}
        before = _BilledDay(
            day,
            real_charges(
                day, *flows_without_battery(day), peaks, before.charges.billing_states if before else ()
            ),
        )
        yield before


def _with_readings(day: Day, source: Day | None) -> Day:
    if source is None:
        return replace(day, load=np.zeros_like(day.load), generation=np.zeros_like(day.load), overlap=None)
    fitted = partial(stretched, steps=day.steps)
    overlap = source.overlap and source.overlap.resampled(fitted)
    return replace(day, load=fitted(source.load), generation=fitted(source.generation), overlap=overlap)


def _credit_value_in_hindsight(day: Day, following: MarginalPrices | None, row: int, name: str) -> float:
    """A credit is worth the marginal price of the period that it rolls into, or 0 if it lapses."""
    if following is None:
        return 0.0
    billing = billing_of(following.last_day)
    structure = billing.structures[row]
    next_period = structure.next_period(name, billing_of(day).priced_month, billing.priced_month)
    if next_period is None or not structure.net_metering:
        return 0.0
    return float(
        following.per_kwh(following.last_day, row)[0][structure.periods.index(structure.period(next_period))]
    )


def _expected_credit_value(week: list[Day], mean_net: Floats | None, row: int, name: str) -> float:
    """A credit's expected value: the listed price if the building is a net buyer in its period, else 0."""
    billing = billing_of(week[-1])
    structure = billing.structures[row]
    if mean_net is None or billing.ends_year:
        return 0.0
    amounts = (
        month.energy_by_period(structure, stretched(mean_net, day.steps)[row], billing_of(day).steps)
        for day in week
    )
    if month.period_totals(structure, tuple(chain(*amounts))).get(name, mean_net[row].sum()) <= 0:
        return 0.0
    return billing.price_factor * structure.period(name).net_price[billing.priced_month]


def _cached(cache: MutableMapping[Any, Cached], key: object, make: Callable[[], Cached]) -> Cached:
    if key not in cache:
        cache[key] = make()
    return cache[key]
