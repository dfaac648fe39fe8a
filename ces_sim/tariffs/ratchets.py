"""Which peaks a demand ratchet counts, and on which demand charges it sets a floor."""

from dataclasses import replace

import numpy as np

from ces_sim.scenario.tariff import Times
from ces_sim.tariffs.clock import TariffClock
from ces_sim.tariffs.inheritance import ResolvedTariff
from ces_sim.tariffs.notes import TariffNotes, UnbillableTerm
from ces_sim.tariffs.rates import PeakCharge, Rates
from ces_sim.timeseries.series import Ints, Mask
from ces_sim.timeseries.tariff_structure import Ratchet


def ratchet_times(resolved: ResolvedTariff) -> Times | None:
    """The hours and days whose peaks count, if the scenario gives any."""
    given = resolved.terms.ratchet
    return Times(hours=given.hours, days=given.days) if given and (given.hours or given.days) else None


def apply_ratchet(
    rates: Rates, resolved: ResolvedTariff, clock: TariffClock, day_types: Ints, notes: TariffNotes
) -> None:
    """Put the floor on the monthly all-hours charges, or else on those at the ratchet's own times."""
    ratchet = rates.structure.ratchet
    if given := resolved.terms.ratchet:
        months = frozenset(month - 1 for month in given.counted or range(1, 13))
        ratchet = Ratchet(given.fraction, given.months, months)
    if ratchet is None:
        return
    monthly = [peak for peak in rates.peaks if peak.period == "month"]
    ratcheted = [peak for peak in monthly if peak.all_hours]
    steps: Mask | None = None
    if times := ratchet_times(resolved):
        steps = np.any(clock.within(times, day_types), axis=1)
        ratcheted = ratcheted or [peak for peak in monthly if (peak.active & steps).any()]
    elif monthly and not ratcheted:
        ratcheted = monthly
        if (steps := _counted_steps(ratcheted, clock, day_types)) is not None:
            notes.assume("tariff.ratchet_hours", buildings=resolved.names)
        else:
            key = resolved.key("ratchet")
            terms = f"fraction = {ratchet.fraction:g}, months = {ratchet.months}"
            cause = f"{key}: demand is charged at several times of day, and the ratchet names none of them"
            way_out = f'Give the hours whose peaks count, as in {key} = {{ {terms}, hours = "11:00-21:00" }}'
            notes.unbillable.append(UnbillableTerm("ratchet.hours", cause, way_out))
    if not ratcheted and not rates.structure.has_tiers_per_kw:
        notes.warn("tariff.ratchet_unused", buildings=resolved.names)
    names = {peak.name for peak in ratcheted}
    rates.peaks = [p._replace(terms=p.terms._replace(ratcheted=p.name in names)) for p in rates.peaks]
    rates.structure = replace(rates.structure, ratchet=ratchet, ratchet_steps=steps)


def _counted_steps(peaks: list[PeakCharge], clock: TariffClock, day_types: Ints) -> Mask | None:
    """The charges' steps, and the same times in uncharged months. None if charges differ in a month."""
    months, times = clock.month[:, 0], clock.time_of_week(day_types)[:, 0]
    charged = np.any([peak.active for peak in peaks], axis=0)
    if any((charged & ~peak.active & np.isin(months, months[peak.active])).any() for peak in peaks):
        return None
    return np.where(np.isin(months, months[charged]), charged, np.isin(times, times[charged]))
