"""Tiers, minimums and net metering from the keys of [tariff]. `urdb.tiers` takes them from a record."""

from typing import Literal

import numpy as np

from ces_sim.errors import InputError
from ces_sim.scenario.tariff import BuildingTariff, Period, PriceSeries
from ces_sim.scenario.tariff_tiers import EnergyTier
from ces_sim.tariffs.clock import TariffClock
from ces_sim.tariffs.inheritance import ResolvedTariff
from ces_sim.tariffs.rates import PeakCharge
from ces_sim.timeseries.series import Floats, Ints, Mask
from ces_sim.timeseries.tariff_structure import (
    EnergyPeriod,
    Ladder,
    Limit,
    PeakTerms,
    TariffStructure,
    Tier,
)

Periods = list[tuple[Period, Mask]]
"""Each period with the slices in which it applies."""


def peak_charges(
    name: str, table: BuildingTariff | Period, period: Literal["day", "month"] | None, active: Mask, key: str
) -> list[PeakCharge]:
    """The demand charge of a tariff or of one of its periods, if it has one. `key` is that of the charge."""
    rate, tiers = table.demand_charge or 0.0, table.demand_tiers
    if not (rate or tiers):
        return []
    if tiers and period != "month":
        raise InputError(f'{key}: tiers apply to a monthly peak only. Set demand_period = "month" beside it.')
    if period is None:
        raise InputError(
            f"{key}: is this charged on each month's peak, or on each day's? "
            'Set demand_period = "month" or "day" beside it, or tariff.demand_period for all charges.'
        )
    if not active.any():
        return []
    if not tiers:
        return [PeakCharge(name, period, rate, active)]
    prices, limits = [rate, *(t.demand_charge for t in tiers)], [*((Limit(t.above),) for t in tiers), ()]
    return [PeakCharge(name, period, 0.0, active, PeakTerms(((tuple(map(Tier, prices, limits)), False),)))]


def tariff_structure(
    resolved: ResolvedTariff,
    buy: Floats,
    periods: Periods,
    clock: TariffClock,
    day_types: Ints,
    *,
    net_metering: bool,
) -> TariffStructure:
    """The tariff's non-linear terms. `buy` is by slice, and already has the periods' prices."""
    terms = resolved.terms
    energy, period_at, rollover = TariffStructure.periods, None, None
    if net_metering or terms.tiers or any(period.tiers for period, _ in periods):
        tiers = [*(terms.tiers or ()), *(tier for period, _ in periods for tier in period.tiers or ())]
        if isinstance(terms.buy, PriceSeries) and (net_metering or any(t.add is None for t in tiers)):
            raise InputError(_conflict_with_series(resolved, net_metering=net_metering))
        energy, period_at = _energy_periods(terms, buy, periods)
        rollover = _rollover_periods(period_at, len(energy), clock, day_types) if net_metering else None
    return TariffStructure(
        periods=energy,
        period_at=period_at,
        net_metering=net_metering,
        rollover=rollover,
        minimum_per_day=terms.minimum_per_day or 0.0,
        minimum_per_month=terms.minimum_per_month or 0.0,
        minimum_per_year=terms.minimum_per_year or 0.0,
    )


def _conflict_with_series(resolved: ResolvedTariff, *, net_metering: bool) -> str:
    key = resolved.key
    if net_metering:
        return (
            f"{key('net_metering')}: kWh are netted within each period of prices, and a series has no "
            'periods. To credit exports at the price of their step, set sell = "buy" in its place.'
        )
    return f"{key('tiers')}: a tier's buy would replace the series in {key('buy')}. Give it add."


def _energy_periods(
    terms: BuildingTariff, buy: Floats, periods: Periods
) -> tuple[tuple[EnergyPeriod, ...], Ints]:
    """A period for each distinct pair of buy price and table of tiers, and each slice's period."""
    tables = [terms.tiers or (), *(period.tiers or () for period, _ in periods)]
    table_at = np.zeros(buy.shape)
    for number, (period, inside) in enumerate(periods, 1):
        if period.tiers is not None:
            table_at[inside] = number
    price_at = np.zeros(buy.shape) if isinstance(terms.buy, PriceSeries) else buy
    # A complex number pairs the price with the table, so that one call finds the distinct pairs.
    distinct, firsts, numbers = np.unique(price_at + 1j * table_at, return_index=True, return_inverse=True)
    energy = []
    for price_and_table, first in zip(distinct.tolist(), firsts, strict=True):
        # The name ignores the order of the periods, so that the month's kWh survive a change of tariff.
        times = sorted(
            f"{p.hours} {p.days} {p.season}"
            for p, inside in periods
            if inside.flat[first] and (p.buy is not None or p.add or p.tiers is not None)
        )
        ladder = _ladder(tables[int(price_and_table.imag)], price_and_table.real)
        energy.append(EnergyPeriod(" & ".join(times) or "period 0", ladder, (), (price_and_table.real,) * 12))
    return tuple(energy), numbers.reshape(buy.shape)


def _ladder(tiers: tuple[EnergyTier, ...], listed: float) -> Ladder:
    """What each tier adds to the `listed` price."""
    prices = [0.0, *((t.add or 0.0) if t.buy is None else t.buy - listed for t in tiers)]
    limits = [*((Limit(t.above, "/kW" in t.unit, "daily" in t.unit),) for t in tiers), ()]
    return tuple(map(Tier, prices, limits)) if tiers else ()


def _rollover_periods(
    period_at: Ints, count: int, clock: TariffClock, day_types: Ints
) -> tuple[tuple[int, ...], ...]:
    """Build `TariffStructure.rollover`. If a month lacks a period, the one with its hours takes over."""
    time_of_week, months = clock.time_of_week(day_types), clock.month
    rollover = np.tile(np.arange(count), (12, 1))
    for month in np.unique(months):
        present, times = period_at[months == month], time_of_week[months == month]
        for number in set(range(count)) - set(np.unique(present).tolist()):
            if len(alike := present[np.isin(times, time_of_week[period_at == number])]):
                rollover[month, number] = np.bincount(alike).argmax()
    return tuple(map(tuple, rollover.tolist()))
