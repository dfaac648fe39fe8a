"""One building's monthly bill: add a day's readings, price the kWh so far, and roll over to a new month.

Tiers and net metering follow the utility rate module of NREL's System Advisor Model (SAM).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ces_sim.scenario.tariff_tiers import MAX_RATCHET_MONTHS
from ces_sim.tariffs.billing.state import BillingState, EnergyByPeriod
from ces_sim.timeseries.tariff_structure import BillingSpan, TariffStructure, bands, ladder_cost

Side = Literal["buy_tiers", "sell_tiers"]


def opening_state(
    state: BillingState, structure: TariffStructure, month: int, priced_month: int
) -> BillingState:
    """The state at the start of a day in `month`. A new month keeps only peaks, credits and yearly sums."""
    if state.month == month:
        return state
    if state.month < 0:
        return BillingState(month)
    peaks = (state.ratchet_kw, *state.earlier_peaks_kw)[:MAX_RATCHET_MONTHS]
    if state.month // 12 != month // 12:
        return BillingState(month, earlier_peaks_kw=peaks)
    credits: dict[str, float] = {}
    for name, kwh in period_totals(structure, tuple(state.netted.items())).items():
        next_period = structure.next_period(name, state.priced_month, priced_month)
        if kwh < 0 and structure.net_metering and next_period is not None:
            credits[next_period] = credits.get(next_period, 0.0) + kwh
    return BillingState(
        month,
        netted=credits,
        earlier_peaks_kw=peaks,
        year_billed=state.year_billed + state.billed + shortfalls(state)[0],
        year_minimum=state.year_minimum,
    )


def energy_by_period(structure: TariffStructure, kwh: NDArray[np.float64], steps: slice) -> EnergyByPeriod:
    """The kWh of some steps, summed over each run of steps in one period, in order of time."""
    if structure.period_at is None or not kwh.any():
        return ((structure.periods[0].name, total),) if (total := float(kwh.sum())) else ()
    slices, numbers = structure.period_at.shape[1], structure.period_at[steps].ravel()
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    runs = zip(numbers[starts], np.add.reduceat(kwh.repeat(slices) / slices, starts).tolist(), strict=True)
    return tuple((structure.periods[number].name, amount) for number, amount in runs if amount)


def period_totals(structure: TariffStructure, amounts: EnergyByPeriod) -> dict[str, float]:
    totals: dict[str, float] = {}
    for given, kwh in amounts:
        name = structure.period(given).name
        totals[name] = totals.get(name, 0.0) + kwh
    return totals


def with_readings(
    state: BillingState,
    structure: TariffStructure,
    imports: EnergyByPeriod,
    exports: EnergyByPeriod,
    kw: NDArray[np.float64],
    steps: slice,
) -> BillingState:
    """The state after a day's readings, before its charges are added. `kw` counts towards peaks."""

    def joined(amounts: EnergyByPeriod) -> EnergyByPeriod:
        return amounts if structure.fills_in_order else tuple(period_totals(structure, amounts).items())

    credited = tuple((name, -kwh) for name, kwh in exports) if structure.net_metering else ()
    counted = kw if structure.ratchet_steps is None else kw[structure.ratchet_steps[steps]]
    return replace(
        state,
        imports=joined(state.imports + imports),
        exports=joined(state.exports + exports),
        netted=period_totals(structure, (*state.netted.items(), *imports, *credited)),
        peak_kw=max(state.peak_kw, float(kw.max())),
        ratchet_kw=max(state.ratchet_kw, float(counted.max(initial=0.0))),
    )


def floor_kw(state: BillingState, structure: TariffStructure) -> float:
    """The least peak that the ratchet lets the month be billed for."""
    return structure.ratchet.floor_kw(state.month, state.earlier_peaks_kw) if structure.ratchet else 0.0


def prorated_tiers_cost(
    structure: TariffStructure, totals: Mapping[str, float], side: Side, span: BillingSpan
) -> float:
    """What the tiers add to the listed prices, where each period fills every tier pro rata."""
    total = sum(totals.values())
    return sum(
        ladder_cost(getattr(structure.period(name), side), total, span) * kwh / total
        for name, kwh in totals.items()
        if kwh > 0
    )


def tiers_cost(structure: TariffStructure, amounts: EnergyByPeriod, side: Side, span: BillingSpan) -> float:
    """What the tiers add to the listed prices of a month's imports or exports."""
    if not structure.fills_in_order:
        return prorated_tiers_cost(structure, period_totals(structure, amounts), side, span)
    by_name = {name: bands(getattr(structure.period(name), side), span) for name in dict(amounts)}
    cost = reached = 0.0
    for name, kwh in amounts:
        before, reached = reached, reached + kwh
        for price, start, end in by_name[name]:
            if start < reached and before < end:
                cost += price * (min(reached, end) - max(before, start))
    return cost


def netted_cost(
    structure: TariffStructure, amounts: EnergyByPeriod, span: BillingSpan, priced_month: int
) -> float:
    """The whole energy charge under net metering. One period's surplus does not pay for another's use."""
    owed = {name: kwh for name, kwh in period_totals(structure, amounts).items() if kwh > 0}
    listed = sum(structure.period(name).net_price[priced_month] * kwh for name, kwh in owed.items())
    return listed + prorated_tiers_cost(structure, owed, "buy_tiers", span)


def shortfalls(state: BillingState) -> tuple[float, float]:
    """By how much the month's and the year's charges so far fall short of their minimums."""
    # With no minimum, a credit is paid out.
    monthly = max(state.minimum - state.billed, 0.0) if state.minimum else 0.0
    short = state.year_minimum - state.year_billed - state.billed - monthly
    return monthly, max(short, 0.0) if state.year_minimum else 0.0
