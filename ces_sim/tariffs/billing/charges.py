"""A day's real charges. Under monthly or yearly terms, they are the day's increment to the bill."""

import calendar
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ces_sim.tariffs.billing import month
from ces_sim.tariffs.billing.state import INITIAL_STATE, BillingState
from ces_sim.timeseries.day import Billing, Day
from ces_sim.timeseries.series import DemandCharge, Floats
from ces_sim.timeseries.tariff_structure import BillingSpan, PeakTerms, TariffStructure

Billed = tuple[Floats, Floats] | None
"""The kW bought and sold, where sharing makes those less than what is imported and exported."""


class DayCharges(NamedTuple):
    """One day's charges by building, and the state that the next day starts from."""

    energy: Floats
    feed_in: Floats
    demand: Floats
    fixed: Floats
    """Fixed charges, and what is added to reach a minimum charge."""
    peaks: dict[str, Floats]
    """The kW billed so far in the month, under each monthly charge."""
    billing_states: tuple[BillingState, ...] = ()

    @property
    def total(self) -> Floats:
        return self.energy - self.feed_in + self.demand + self.fixed


def metered_kw(day: Day, imported: Floats, exported: Floats) -> Floats:
    """The power that counts towards peaks."""
    return np.maximum(imported, exported) if day.scenario.tariff.demand_on_export else imported


def flows_without_battery(day: Day) -> tuple[Floats, Floats]:
    """Import and export in kW, by building and step."""
    net = day.load - day.generation
    return np.maximum(net, 0), np.clip(-net, 0, day.limits["export_kw"][:, None])


def rows_with_terms(charge: DemandCharge) -> NDArray[np.bool_]:
    """By building: whether this peak has tiers or a ratchet, whose billing already includes the overlap."""
    return np.array([terms != PeakTerms() for terms in charge.terms] or [False] * len(charge.rate))


def linear_charges(
    day: Day, imported: Floats, exported: Floats, peaks: Mapping[str, Floats], billed: Billed = None
) -> DayCharges:
    """Charge the day at its linear prices. A monthly peak costs only its rise above `peaks`."""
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
    return DayCharges(energy, feed_in, demand, day.fixed_charge, peaks)


def real_charges(
    day: Day,
    imported: Floats,
    exported: Floats,
    peaks: Mapping[str, Floats],
    states: tuple[BillingState, ...],
    billed: Billed = None,
) -> DayCharges:
    """What the utility charges for the day, given the month's `peaks` so far and the opening `states`."""
    if (billing := day.billing) is None:
        return linear_charges(day, imported, exported, peaks, billed)
    # Start from the linear charges, and add by how much the day raises the month's non-linear ones.
    day = day.priced(billing.listed)
    linear = linear_charges(day, imported, exported, peaks, billed)
    energy, feed_in, demand, fixed = (np.array(part) for part in linear[:4])
    billed_kw = {name: kw.copy() for name, kw in linear.peaks.items()}
    metered = metered_kw(day, imported, exported) + (day.overlap.kw if day.overlap else 0.0)
    traded, factor = day.as_metered(*(billed or (imported, exported))), billing.price_factor
    days, closing_states = days_in_month(day), []
    for row, structure in enumerate(billing.structures):
        state, month_number = (
            states[row] if states else INITIAL_STATE,
            day.date.year * 12 + day.date.month - 1,
        )
        opening = month.opening_state(state, structure, month_number, billing.priced_month)
        imports, exports = (
            month.energy_by_period(structure, kw[row] * day.step_hours, billing.steps) for kw in traded
        )
        closing = month.with_readings(opening, structure, imports, exports, metered[row], billing.steps)
        if structure.net_metering:
            energy[row] = feed_in[row] = 0.0
        (bought, sold), (bought_before, sold_before) = (
            energy_charges(day, row, s) for s in (closing, opening)
        )
        energy[row] += factor * (bought - bought_before)
        feed_in[row] += factor * (sold - sold_before)
        for charge in day.demand:
            if charge.terms and charge.terms[row] != PeakTerms():
                terms, linear_kw = charge.terms[row], billed_kw[charge.name][row]
                floor = month.floor_kw(opening, structure) * terms.ratcheted
                billing_demand = max(linear_kw, floor, metered[row, charge.active].max())
                before = peaks[charge.name][row] if charge.name in peaks else 0.0
                tiers = terms.cost(billing_demand, days) - terms.cost(before, days)
                demand[row] += (
                    charge.rate[row] * (billing_demand - linear_kw) + factor * day.month_part * tiers
                )
                billed_kw[charge.name][row] = billing_demand
        charges = float(energy[row] - feed_in[row] + demand[row] + fixed[row])
        closing = _with_charges(closing, structure, billing, days, charges)
        fixed[row] += month.shortfalls(closing)[0] + closing.year_top_up
        fixed[row] -= month.shortfalls(opening)[0] + opening.year_top_up
        closing_states.append(closing)
    return DayCharges(energy, feed_in, demand, fixed, billed_kw, tuple(closing_states))


def days_in_month(day: Day) -> int:
    return calendar.monthrange(day.date.year, day.date.month)[1]


def billing_span(day: Day, structure: TariffStructure, state: BillingState) -> BillingSpan:
    return BillingSpan(
        day.month_part, days_in_month(day), max(state.peak_kw, month.floor_kw(state, structure))
    )


def energy_charges(day: Day, row: int, state: BillingState) -> tuple[float, float]:
    """What tiers add to the month's charges for imports, and to its credits for exports.

    Under net metering these are the whole charge and the whole credit, which is what the netting takes off.
    """
    assert day.billing is not None
    structure, priced_month = day.billing.structures[row], day.billing.priced_month
    span = billing_span(day, structure, state)
    if structure.net_metering:
        gross = month.netted_cost(structure, state.imports, span, priced_month)
        return gross, gross - month.netted_cost(structure, tuple(state.netted.items()), span, priced_month)
    return (
        month.tiers_cost(structure, state.imports, "buy_tiers", span),
        month.tiers_cost(structure, state.exports, "sell_tiers", span),
    )


def _with_charges(
    state: BillingState, terms: TariffStructure, billing: Billing, days: int, charges: float
) -> BillingState:
    """Add a day's charges and its share of each minimum. The yearly minimum is billed in the last month."""
    part = billing.price_factor * billing.day_part
    state = replace(
        state,
        priced_month=billing.priced_month,
        billed=state.billed + charges,
        minimum=state.minimum + part * (terms.minimum_per_day + terms.minimum_per_month / days),
        year_minimum=state.year_minimum + part * terms.minimum_per_year / 12 / days,
    )
    return replace(state, year_top_up=month.shortfalls(state)[1]) if billing.ends_year else state
