"""Which peaks a ratchet counts, and which demand charges it holds up."""

from dataclasses import replace

import numpy as np

from ces_sim.scenario.tariff import Times
from ces_sim.tariffs.clock import Integers, Mask, TariffClock
from ces_sim.tariffs.notes import TariffNotes, UnbillableTerm
from ces_sim.tariffs.rates import Peak, Rates
from ces_sim.tariffs.sheet import Sheet
from ces_sim.timeseries.tariff_structure import Ratchet


def ratchet_times(sheet: Sheet) -> Times | None:
    """Those that the scenario gives."""
    given = sheet.terms.ratchet
    return Times(hours=given.hours, days=given.days) if given and (given.hours or given.days) else None


def lay_ratchet(rates: Rates, sheet: Sheet, clock: TariffClock, kinds: Integers, notes: TariffNotes) -> None:
    """It holds up the monthly charges on all hours, or where there are none, those at its own times."""
    ratchet = rates.structure.ratchet
    if given := sheet.terms.ratchet:
        months = frozenset(month - 1 for month in given.counted or range(1, 13))
        ratchet = Ratchet(given.fraction, given.months, months)
    if ratchet is None:
        return
    monthly = [peak for peak in rates.peaks if peak.period == "month"]
    held = [peak for peak in monthly if peak.all_hours]
    steps: Mask | None = None
    if times := ratchet_times(sheet):
        steps = np.any(clock.within(times, kinds), axis=1)
        held = held or [peak for peak in monthly if (peak.active & steps).any()]
    elif monthly and not held:
        held = monthly
        if (steps := _own_steps(held, clock, kinds)) is not None:
            notes.assume("tariff.ratchet_hours", buildings=sheet.names)
        else:
            key = sheet.key("ratchet")
            terms = f"fraction = {ratchet.fraction:g}, months = {ratchet.months}"
            cause = f"{key}: demand is charged at several times of day, and the ratchet names none of them"
            way_out = f'Give the hours whose peaks count, as in {key} = {{ {terms}, hours = "11:00-21:00" }}'
            notes.unbillable.append(UnbillableTerm("ratchet.hours", cause, way_out))
    if not held and not rates.structure.has_tiers_per_kw:
        notes.warn("tariff.ratchet_unused", buildings=sheet.names)
    names = {peak.name for peak in held}
    rates.peaks = [p._replace(terms=p.terms._replace(ratcheted=p.name in names)) for p in rates.peaks]
    rates.structure = replace(rates.structure, ratchet=ratchet, ratchet_steps=steps)


def _own_steps(peaks: list[Peak], clock: TariffClock, kinds: Integers) -> Mask | None:
    """Those of the charges, and the same times in months that have none. None if two differ in a month."""
    months, times = clock.month[:, 0], clock.time_of_week(kinds)[:, 0]
    charged = np.any([peak.active for peak in peaks], axis=0)
    if any((charged & ~peak.active & np.isin(months, months[peak.active])).any() for peak in peaks):
        return None
    return np.where(np.isin(months, months[charged]), charged, np.isin(times, times[charged]))
