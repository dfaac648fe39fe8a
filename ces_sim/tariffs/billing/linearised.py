"""Days at marginal prices: in hindsight for the games, and from earlier readings alone for a controller."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import chain, groupby
from threading import RLock
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ces_sim.tariffs.billing import month
from ces_sim.tariffs.billing.charges import Charged, idle_kw, linear_charges, real_charges
from ces_sim.tariffs.billing.marginal_prices import Floors, MarginalPrices, billing_of
from ces_sim.tariffs.billing.overlap import with_even_overlap_peaks
from ces_sim.timeseries.day import Day, LinearPrices, stretched
from ces_sim.timeseries.series import Floats

Kept = TypeVar("Kept")

_WEEK, _YEAR = 7, 365
_YEARS_KEPT, _OUTLOOKS_KEPT = 3, 16
# Threads ask for days side by side.
_LOCK = RLock()


class _Billed(NamedTuple):
    """A day with no battery."""

    day: Day
    charged: Charged


@dataclass(frozen=True)
class _Year:
    """A calendar year with no battery."""

    outlooks: dict[str, MarginalPrices]
    offsets: dict[int, Floats]
    """By day: its real charges, less those at the marginal prices."""
    evenings: dict[int, _Billed]
    """Of the days after which a controller's prices are renewed."""


class LinearisedBills:
    """Each building's real bill, made linear around its bill with no battery.

    A game's fixed charges take up the difference, so that its costs with no battery are the real ones.
    """

    def __init__(self, listed: Callable[[int], Day | None], dates: Sequence[date], floors: Floors) -> None:
        """`listed` gives the day of each of the `dates`. Before 0 it gives earlier readings, or None."""
        self._listed, self._dates, self._floors = listed, dates, floors
        self._years: dict[int, _Year] = {}
        self._eves: dict[int, _Billed | None] = {dates[0].year: None}
        self._foreseen: dict[tuple[int, str], MarginalPrices] = {}

    def day(self, number: int, known: int | None) -> Day:
        """Its own prices rest on the readings of the first `known` days alone. With None, on all."""
        day = self._day(number)
        if not day.has_marginal_prices:
            return day
        with _LOCK:
            outlook = self._year(day.date.year).outlooks[day.month]
            if known is not None:
                known = known // _WEEK * _WEEK if known > _WEEK else max(known, 0)
                make = partial(self._foresee, number, known)
                outlook = _kept(self._foreseen, (known, day.month), make, _OUTLOOKS_KEPT)
            billing = replace(billing_of(day), hindsight=self.hindsight(number))
            return replace(day.priced(outlook.prices(day, "unknown")), billing=billing)

    def hindsight(self, number: int) -> LinearPrices:
        day = self._day(number)
        year = self._year(day.date.year)
        prices = year.outlooks[day.month].prices(day, self._floors)
        return replace(prices, fixed_charge=prices.fixed_charge + year.offsets[number])

    def _day(self, number: int) -> Day:
        day = self._listed(number)
        assert day is not None
        return day

    def _year(self, year: int) -> _Year:
        while year not in self._eves:
            self._year(max(self._eves))
        return _kept(self._years, year, partial(self._bill_year, year), _YEARS_KEPT)

    def _bill_year(self, year: int) -> _Year:
        numbers = range(*(bisect_left(self._dates, date(each, 1, 1)) for each in (year, year + 1)))
        billed = dict(zip(numbers, _walk(map(self._day, numbers), self._eves[year]), strict=True))
        self._eves[year + 1] = closing = billed[numbers[-1]]
        outlooks: dict[str, MarginalPrices] = {}
        following = None
        for last in reversed({each.day.month: each for each in billed.values()}.values()):
            value = partial(_value_when_used, last.day, following)
            following = outlooks[last.day.month] = MarginalPrices(*last, value, closing.charged)
        offsets = {}
        for name, in_month in groupby(billed.items(), key=lambda item: item[1].day.month):
            peaks: dict[str, Floats] = {}
            for number, (day, real) in in_month:
                priced = day.priced(outlooks[name].prices(day, self._floors))
                linear = linear_charges(priced, *idle_kw(day), peaks)
                offsets[number], peaks = real.total - linear.total, linear.peaks
        evenings = {n: each for n, each in billed.items() if n < _WEEK or (n + 1) % _WEEK == 0}
        return _Year(outlooks, offsets, evenings)

    def _foresee(self, number: int, known: int) -> MarginalPrices:
        """The month of day `number`, had the last week that is known gone on repeating."""
        latest = self._listed(known - 1)
        week = [self._listed(each) or latest for each in range(known - _WEEK, known)]
        stop = number
        while stop < len(self._dates) and self._dates[stop].month == self._dates[number].month:
            stop += 1
        days = (_with_readings(self._day(n), week[(n - known) % _WEEK]) for n in range(known, stop))
        eve = self._year(self._dates[known - 1].year).evenings[known - 1] if known else None
        *_, last = _walk(days, eve)
        last_week = [self._day(n) for n in range(max(stop - _WEEK, 0), stop)]
        value = partial(_value_if_needed, last_week, self._mean_net(known, last.day))
        return MarginalPrices(*last, value, last.charged if latest else None)

    def _mean_net(self, known: int, like: Day) -> Floats | None:
        """By building and step: the mean net import of the last year that is known."""
        days = map(self._listed, range(known - _YEAR, known) if like.net_metered else ())
        nets = [stretched(day.load - day.generation, like.steps) for day in days if day]
        return np.mean(nets, axis=0) if nets else None


def for_planning(days: Sequence[Day]) -> list[Day]:
    """Consecutive days at hindsight's prices. Any may stand for others, so a month's offsets are evened."""
    days = with_even_overlap_peaks(days)
    if not days[0].has_marginal_prices:
        return list(days)
    margins, planned = LinearisedBills(days.__getitem__, [day.date for day in days], "shaved"), []
    for _, numbers in groupby(range(len(days)), key=lambda number: days[number].month):
        prices = {number: margins.hindsight(number) for number in numbers}
        fixed = np.mean([each.fixed_charge for each in prices.values()], axis=0)
        planned += [days[n].priced(replace(each, fixed_charge=fixed)) for n, each in prices.items()]
    return planned


def _walk(days: Iterable[Day], before: _Billed | None) -> Iterator[_Billed]:
    for day in days:
        peaks = before.charged.peaks if before and before.day.month == day.month else {}
        before = _Billed(
            day, real_charges(day, *idle_kw(day), peaks, before.charged.standings if before else ())
        )
        yield before


def _with_readings(day: Day, source: Day | None) -> Day:
    if source is None:
        return replace(day, load=np.zeros_like(day.load), generation=np.zeros_like(day.load), overlap=None)
    fitted = partial(stretched, steps=day.steps)
    overlap = source.overlap and source.overlap.resampled(fitted)
    return replace(day, load=fitted(source.load), generation=fitted(source.generation), overlap=overlap)


def _value_when_used(day: Day, following: MarginalPrices | None, row: int, name: str) -> float:
    """A credit is worth the marginal price of the period that takes it on, and nothing if it lapses."""
    if following is None:
        return 0.0
    billing = billing_of(following.last)
    structure = billing.structures[row]
    heir = structure.heir(name, billing_of(day).priced_month, billing.priced_month)
    if heir is None or not structure.net_metering:
        return 0.0
    return float(following.per_kwh(following.last, row)[0][structure.periods.index(structure.period(heir))])


def _value_if_needed(week: list[Day], mean_net: Floats | None, row: int, name: str) -> float:
    """A credit is taken to be used before the year ends if the building has been a net buyer at its hours."""
    billing = billing_of(week[-1])
    structure = billing.structures[row]
    if mean_net is None or billing.ends_year:
        return 0.0
    amounts = (
        month.amounts_of(structure, stretched(mean_net, day.steps)[row], billing_of(day).steps)
        for day in week
    )
    if month.by_period(structure, tuple(chain(*amounts))).get(name, mean_net[row].sum()) <= 0:
        return 0.0
    return billing.price_factor * structure.period(name).net_price[billing.priced_month]


def _kept(cache: dict[Any, Kept], key: object, make: Callable[[], Kept], most: int) -> Kept:
    if key not in cache:
        cache[key] = make()
        if len(cache) > most:
            del cache[next(iter(cache))]
    return cache[key]
