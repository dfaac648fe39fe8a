"""One building's month so far: what a day adds to it, what its kWh cost, and what it leaves to the next.

Tiers and net metering follow the utility rate module of NREL's System Advisor Model (SAM).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ces_sim.scenario.tariff_tiers import MOST_RATCHET_MONTHS
from ces_sim.tariffs.billing.state import Amounts, BillingState
from ces_sim.timeseries.tariff_structure import BillingSpan, TariffStructure, bands, ladder_cost

Side = Literal["buy_tiers", "sell_tiers"]


def opened(standing: BillingState, structure: TariffStructure, month: int, priced_month: int) -> BillingState:
    """The standing on a morning in `month`. A new one keeps only peaks, credits and the year's sums."""
    if standing.month == month:
        return standing
    if standing.month < 0:
        return BillingState(month)
    peaks = (standing.ratchet_kw, *standing.earlier_peaks_kw)[:MOST_RATCHET_MONTHS]
    if standing.month // 12 != month // 12:
        return BillingState(month, earlier_peaks_kw=peaks)
    credits: dict[str, float] = {}
    for name, kwh in by_period(structure, tuple(standing.netted.items())).items():
        heir = structure.heir(name, standing.priced_month, priced_month)
        if kwh < 0 and structure.net_metering and heir is not None:
            credits[heir] = credits.get(heir, 0.0) + kwh
    return BillingState(
        month,
        netted=credits,
        earlier_peaks_kw=peaks,
        year_billed=standing.year_billed + standing.billed + top_ups(standing)[0],
        year_minimum=standing.year_minimum,
    )


def amounts_of(structure: TariffStructure, kwh: NDArray[np.float64], steps: slice) -> Amounts:
    """The kWh of some steps, as they came in the periods."""
    if structure.period_at is None or not kwh.any():
        return ((structure.periods[0].name, total),) if (total := float(kwh.sum())) else ()
    slices, numbers = structure.period_at.shape[1], structure.period_at[steps].ravel()
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    runs = zip(numbers[starts], np.add.reduceat(kwh.repeat(slices) / slices, starts).tolist(), strict=True)
    return tuple((structure.periods[number].name, amount) for number, amount in runs if amount)


def by_period(structure: TariffStructure, amounts: Amounts) -> dict[str, float]:
    totals: dict[str, float] = {}
    for given, kwh in amounts:
        name = structure.period(given).name
        totals[name] = totals.get(name, 0.0) + kwh
    return totals


def with_amounts(
    standing: BillingState,
    structure: TariffStructure,
    imports: Amounts,
    exports: Amounts,
    kw: NDArray[np.float64],
    steps: slice,
) -> BillingState:
    """The standing after a day's readings, before its money is entered. `kw` is what counts for peaks."""

    def joined(amounts: Amounts) -> Amounts:
        return amounts if structure.fills_in_order else tuple(by_period(structure, amounts).items())

    credited = tuple((name, -kwh) for name, kwh in exports) if structure.net_metering else ()
    counted = kw if structure.ratchet_steps is None else kw[structure.ratchet_steps[steps]]
    return replace(
        standing,
        imports=joined(standing.imports + imports),
        exports=joined(standing.exports + exports),
        netted=by_period(structure, (*standing.netted.items(), *imports, *credited)),
        peak_kw=max(standing.peak_kw, float(kw.max())),
        ratchet_kw=max(standing.ratchet_kw, float(counted.max(initial=0.0))),
    )


def floor_kw(standing: BillingState, structure: TariffStructure) -> float:
    """The least peak that the ratchet lets the month be billed for."""
    return structure.ratchet.floor_kw(standing.month, standing.earlier_peaks_kw) if structure.ratchet else 0.0


def shared_tiers_cost(
    structure: TariffStructure, totals: Mapping[str, float], side: Side, span: BillingSpan
) -> float:
    """What the tiers add to the listed prices, where each period has its share of every tier."""
    total = sum(totals.values())
    return sum(
        ladder_cost(getattr(structure.period(name), side), total, span) * kwh / total
        for name, kwh in totals.items()
        if kwh > 0
    )


def tiers_cost(structure: TariffStructure, amounts: Amounts, side: Side, span: BillingSpan) -> float:
    """What the tiers add to the listed prices of a month's imports or exports."""
    if not structure.fills_in_order:
        return shared_tiers_cost(structure, by_period(structure, amounts), side, span)
    by_name = {name: bands(getattr(structure.period(name), side), span) for name in dict(amounts)}
    cost = reached = 0.0
    for name, kwh in amounts:
        before, reached = reached, reached + kwh
        for price, start, end in by_name[name]:
            if start < reached and before < end:
                cost += price * (min(reached, end) - max(before, start))
    return cost


def netted_cost(structure: TariffStructure, amounts: Amounts, span: BillingSpan, priced_month: int) -> float:
    """The whole energy charge under net metering. One period's surplus does not pay for another's use."""
    owed = {name: kwh for name, kwh in by_period(structure, amounts).items() if kwh > 0}
    listed = sum(structure.period(name).net_price[priced_month] * kwh for name, kwh in owed.items())
    return listed + shared_tiers_cost(structure, owed, "buy_tiers", span)


def top_ups(standing: BillingState) -> tuple[float, float]:
    """What brings the month so far, and the year so far, up to their minimums."""
    # With no minimum, a credit is paid out.
    monthly = max(standing.minimum - standing.billed, 0.0) if standing.minimum else 0.0
    short = standing.year_minimum - standing.year_billed - standing.billed - monthly
    return monthly, max(short, 0.0) if standing.year_minimum else 0.0
