"""A day's real charges where a bill is a function of the month or the year: what the day adds to it."""

import calendar
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ces_sim.tariffs.billing import month
from ces_sim.tariffs.billing.state import BLANK, BillingState
from ces_sim.timeseries.day import Billing, Day
from ces_sim.timeseries.series import DemandCharge, Floats
from ces_sim.timeseries.tariff_structure import BillingSpan, PeakTerms, TariffStructure

Billed = tuple[Floats, Floats] | None
"""The kW bought and sold, where sharing makes those less than what is imported and exported."""


class Charged(NamedTuple):
    """One day's charges by building, and what it leaves to the next."""

    energy: Floats
    feed_in: Floats
    demand: Floats
    fixed: Floats
    """With what makes up a minimum charge."""
    peaks: dict[str, Floats]
    """The kW billed so far in the month, under each monthly charge."""
    standings: tuple[BillingState, ...] = ()

    @property
    def total(self) -> Floats:
        return self.energy - self.feed_in + self.demand + self.fixed


def metered_kw(day: Day, imported: Floats, exported: Floats) -> Floats:
    """The power that counts towards peaks."""
    return np.maximum(imported, exported) if day.scenario.tariff.demand_on_export else imported


def idle_kw(day: Day) -> tuple[Floats, Floats]:
    """Import and export with no battery."""
    net = day.load - day.generation
    return np.maximum(net, 0), np.clip(-net, 0, day.limits["export_kw"][:, None])


def rows_with_terms(charge: DemandCharge) -> NDArray[np.bool_]:
    """By building: whether tiers or a ratchet act on this peak. They take it as metered, overlap and all."""
    return np.array([terms != PeakTerms() for terms in charge.terms] or [False] * len(charge.rate))


def linear_charges(
    day: Day, imported: Floats, exported: Floats, peaks: Mapping[str, Floats], billed: Billed = None
) -> Charged:
    """The day at its own prices. A monthly peak costs only what it rises above the month's `peaks`."""
    metered, hours, peaks = metered_kw(day, imported, exported), day.step_hours, dict(peaks)
    demand = nothing = np.zeros(len(day.names))
    for charge in day.demand:
        peak = metered[:, charge.active].max(axis=1, initial=0.0)
        if charge.period == "month":
            so_far = peaks.get(charge.name, nothing)
            if charge.free_kw is not None:
                so_far = np.maximum(so_far, charge.free_kw)
            peaks[charge.name] = np.maximum(peak, so_far)
            peak = peaks[charge.name] - so_far
        demand = demand + charge.rate * peak
    bought, sold = billed or (imported, exported)
    energy, feed_in = hours * (day.buy * bought).sum(axis=1), hours * (day.sell * sold).sum(axis=1)
    if overlap := day.overlap:
        energy, feed_in, demand = energy + overlap.energy, feed_in + overlap.feed_in, demand + overlap.demand
    return Charged(energy, feed_in, demand, day.fixed_charge, peaks)


def real_charges(
    day: Day,
    imported: Floats,
    exported: Floats,
    peaks: Mapping[str, Floats],
    standings: tuple[BillingState, ...],
    billed: Billed = None,
) -> Charged:
    """What the utility charges for the day, after the month's `peaks` and each building's standing."""
    if (billing := day.billing) is None:
        return linear_charges(day, imported, exported, peaks, billed)
    day = day.priced(billing.listed)
    linear = linear_charges(day, imported, exported, peaks, billed)
    energy, feed_in, demand, fixed = (np.array(part) for part in linear[:4])
    billed_kw = {name: kw.copy() for name, kw in linear.peaks.items()}
    metered = metered_kw(day, imported, exported) + (day.overlap.kw if day.overlap else 0.0)
    traded, factor = day.as_metered(*(billed or (imported, exported))), billing.price_factor
    days, evenings = days_in_month(day), []
    for row, structure in enumerate(billing.structures):
        standing = standings[row] if standings else BLANK
        morning = month.opened(
            standing, structure, day.date.year * 12 + day.date.month - 1, billing.priced_month
        )
        imports, exports = (
            month.amounts_of(structure, kw[row] * day.step_hours, billing.steps) for kw in traded
        )
        evening = month.with_amounts(morning, structure, imports, exports, metered[row], billing.steps)
        if structure.net_metering:
            energy[row] = feed_in[row] = 0.0
        (bought, sold), (bought_before, sold_before) = (kwh_money(day, row, s) for s in (evening, morning))
        energy[row] += factor * (bought - bought_before)
        feed_in[row] += factor * (sold - sold_before)
        for charge in day.demand:
            if charge.terms and charge.terms[row] != PeakTerms():
                terms, reached = charge.terms[row], billed_kw[charge.name][row]
                floor = month.floor_kw(morning, structure) * terms.ratcheted
                level = max(reached, floor, metered[row, charge.active].max())
                before = peaks[charge.name][row] if charge.name in peaks else 0.0
                tiers = terms.cost(level, days) - terms.cost(before, days)
                demand[row] += charge.rate[row] * (level - reached) + factor * day.month_part * tiers
                billed_kw[charge.name][row] = level
        charges = float(energy[row] - feed_in[row] + demand[row] + fixed[row])
        evening = _with_money(evening, structure, billing, days, charges)
        fixed[row] += month.top_ups(evening)[0] + evening.year_top_up
        fixed[row] -= month.top_ups(morning)[0] + morning.year_top_up
        evenings.append(evening)
    return Charged(energy, feed_in, demand, fixed, billed_kw, tuple(evenings))


def days_in_month(day: Day) -> int:
    return calendar.monthrange(day.date.year, day.date.month)[1]


def span_of(day: Day, structure: TariffStructure, standing: BillingState) -> BillingSpan:
    return BillingSpan(
        day.month_part, days_in_month(day), max(standing.peak_kw, month.floor_kw(standing, structure))
    )


def kwh_money(day: Day, row: int, standing: BillingState) -> tuple[float, float]:
    """The month's charges for imports and credits for exports, beside those at the listed prices.

    Under net metering they are the whole of both, and the credit is what the netting takes off.
    """
    assert day.billing is not None
    structure, priced_month = day.billing.structures[row], day.billing.priced_month
    span = span_of(day, structure, standing)
    if structure.net_metering:
        gross = month.netted_cost(structure, standing.imports, span, priced_month)
        return gross, gross - month.netted_cost(structure, tuple(standing.netted.items()), span, priced_month)
    return (
        month.tiers_cost(structure, standing.imports, "buy_tiers", span),
        month.tiers_cost(structure, standing.exports, "sell_tiers", span),
    )


def _with_money(
    standing: BillingState, terms: TariffStructure, billing: Billing, days: int, charges: float
) -> BillingState:
    """Enter a day's charges, and its part of each minimum. The year's is made up in its last month."""
    part = billing.price_factor * billing.day_part
    standing = replace(
        standing,
        priced_month=billing.priced_month,
        billed=standing.billed + charges,
        minimum=standing.minimum + part * (terms.minimum_per_day + terms.minimum_per_month / days),
        year_minimum=standing.year_minimum + part * terms.minimum_per_year / 12 / days,
    )
    return replace(standing, year_top_up=month.top_ups(standing)[1]) if billing.ends_year else standing
