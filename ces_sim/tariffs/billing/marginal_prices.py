"""Marginal prices: what one more kWh or kW would add to a building's bill for a month with no battery."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ces_sim.tariffs.billing import month
from ces_sim.tariffs.billing.charges import DayCharges, billing_span, energy_charges
from ces_sim.timeseries.day import Billing, Day, LinearPrices
from ces_sim.timeseries.series import DemandCharge, Floats
from ces_sim.timeseries.tariff_structure import BillingSpan, TariffStructure

FloorPricing = Literal["free", "unknown", "shaved"]
"""How a ratchet's floor is priced. "free": a peak below the floor costs nothing. "unknown": the floor is left
to the controller, which has it in its state. "shaved": the battery lowers the floor too, since it also ran in
the month that set it."""

CreditValue = Callable[[int, str], float]
"""The value per kWh of a net-metering credit, given a building's row and a period's name."""

_FINITE_DIFFERENCE = 1e-6
_DIGITS = 9


@dataclass(eq=False)
class MarginalPrices:
    """One month's marginal prices, under the terms of any of its days."""

    last_day: Day
    closing: DayCharges
    """The charges and the state at the end of the month's last day."""
    credit_value: CreditValue
    year_closing: DayCharges | None
    """The charges and state on the year's latest known day. With None, no minimum is assumed to bind."""
    _per_kwh: dict[object, tuple[Floats, Floats]] = field(default_factory=dict)
    _per_kw: dict[object, tuple[float, float]] = field(default_factory=dict)

    def prices(self, day: Day, floor_pricing: FloorPricing) -> LinearPrices:
        """The day's marginal prices, with the listed fixed charge."""
        billing = billing_of(day)
        listed = billing.listed
        buy, sell = listed.buy.copy(), listed.sell.copy()
        for row, structure in enumerate(billing.structures):
            if structure.is_linear:
                continue
            at = 0 if structure.period_at is None else structure.period_at[billing.steps]
            bought, sold = (np.atleast_2d(prices[at]).mean(axis=1) for prices in self.per_kwh(day, row))
            if structure.net_metering:
                buy[row] = sell[row] = bought
            elif self._pays_minimum(day, row):
                buy[row] = sell[row] = 0.0
            else:
                buy[row] += bought
                # A tier's slope holds only near the month's total, so it must not make reselling pay.
                sell[row] = np.minimum(
                    sell[row] + sold, np.where(sell[row] <= listed.buy[row], buy[row], np.inf)
                )
        demand = tuple(self._demand(day, charge, floor_pricing) for charge in listed.demand)
        return LinearPrices(buy, sell, demand, listed.fixed_charge)

    def per_kwh(self, day: Day, row: int) -> tuple[Floats, Floats]:
        """By period: what tiers add to the buy and sell prices. Under net metering, the full prices."""
        billing = billing_of(day)
        key = (_terms_key(day), row)
        if key not in self._per_kwh:
            structure, state = billing.structures[row], self.closing.billing_states[row]
            span, factor = billing_span(day, structure, state), billing.price_factor
            if structure.net_metering:
                netted = month.period_totals(structure, tuple(state.netted.items()))
                owed = {name: kwh for name, kwh in netted.items() if kwh > 0}
                price = _slopes(structure, owed, "buy_tiers", span)
                price += [period.net_price[billing.priced_month] for period in structure.periods]
                price *= factor * (not self._pays_minimum(day, row))
                for number, period in enumerate(structure.periods):
                    if netted.get(period.name, 0.0) < 0:
                        price[number] = self.credit_value(row, period.name)
                self._per_kwh[key] = price, price
            else:
                imports, exports = (month.period_totals(structure, a) for a in (state.imports, state.exports))
                self._per_kwh[key] = (
                    factor * _slopes(structure, imports, "buy_tiers", span),
                    factor * _slopes(structure, exports, "sell_tiers", span),
                )
        return self._per_kwh[key]

    def _pays_minimum(self, day: Day, row: int) -> bool:
        """Whether a minimum charge binds, so that the marginal price is 0.

        Never with energy sharing, where that building would buy for all the others at that price.
        """
        if self.year_closing is None or day.scenario.storage.energy_sharing:
            return False
        state = self.closing.billing_states[row]
        return bool(month.shortfalls(state)[0] or month.shortfalls(self.year_closing.billing_states[row])[1])

    def _demand(self, day: Day, charge: DemandCharge, floor_pricing: FloorPricing) -> DemandCharge:
        """The charge with each building's marginal rate, and the kW up to which it is free."""
        rate, free_kw = charge.rate.copy(), np.zeros(len(charge.rate))
        for row, structure in enumerate(billing_of(day).structures):
            if self._pays_minimum(day, row):
                rate[row] = 0.0
            elif charge.terms:
                floor = (
                    month.floor_kw(self.closing.billing_states[row], structure) * charge.terms[row].ratcheted
                )
                key = (_terms_key(day), charge.name, row)
                if key not in self._per_kw:
                    self._per_kw[key] = self._peak_slope(day, charge, row, floor)
                rate[row], free_kw[row] = self._per_kw[key]
                if floor_pricing == "free":
                    free_kw[row] = max(free_kw[row], floor)
                elif (
                    floor_pricing == "shaved"
                    and structure.ratchet
                    and 0 < floor >= self._billed_kw(charge, row)
                ):
                    rate[row] *= structure.ratchet.fraction
        return replace(charge, rate=rate, free_kw=free_kw if charge.terms else None)

    def _billed_kw(self, charge: DemandCharge, row: int) -> float:
        return float(self.closing.peaks[charge.name][row]) if charge.name in self.closing.peaks else 0.0

    def _peak_slope(self, day: Day, charge: DemandCharge, row: int, floor: float) -> tuple[float, float]:
        """The marginal price per kW at the billed peak or the first charged kW, and the kW that are free."""
        billing, terms, state = billing_of(day), charge.terms[row], self.closing.billing_states[row]
        days, billed_kw = billing_span(day, billing.structures[row], state).days, self._billed_kw(charge, row)

        def cost(kw: float) -> float:
            bought, sold = (
                energy_charges(day, row, replace(state, peak_kw=kw)) if terms.scales_energy_tiers else (0, 0)
            )
            return billing.price_factor * (day.month_part * terms.cost(kw, days) + bought - sold)

        always_costs = charge.rate[row] or (terms.scales_energy_tiers and billed_kw <= terms.free_kw)
        free_kw, step = 0.0 if always_costs else terms.free_kw, _FINITE_DIFFERENCE * max(billed_kw, 1.0)
        kw = max(billed_kw, max(free_kw, floor) + 2 * step)
        slope = round((cost(kw) - cost(kw - step)) / step, _DIGITS - 2)
        return max(float(charge.rate[row]) + slope, 0.0), free_kw


def billing_of(day: Day) -> Billing:
    assert day.billing is not None
    return day.billing


def _terms_key(day: Day) -> object:
    """A cache key, equal for days with the same tariff, priced month and escalation."""
    billing = billing_of(day)
    return id(day.scenario), billing.priced_month, billing.price_factor


def _slopes(
    structure: TariffStructure, totals: dict[str, float], side: month.Side, span: BillingSpan
) -> Floats:
    """By period: what the tiers add to the price of one more kWh."""
    step = _FINITE_DIFFERENCE * max(sum(totals.values()), 1.0)
    cost = month.prorated_tiers_cost(structure, totals, side, span)
    more = [totals | {period.name: totals.get(period.name, 0.0) + step} for period in structure.periods]
    return np.round(
        [(month.prorated_tiers_cost(structure, m, side, span) - cost) / step for m in more], _DIGITS
    )
