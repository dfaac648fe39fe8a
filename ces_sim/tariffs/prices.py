"""Lay a tariff on the meters' time axis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.scenario.base import require_known
from ces_sim.scenario.tariff import PriceSeries, Tariff
from ces_sim.tariffs.clock import step_means
from ces_sim.tariffs.notes import TariffNotes
from ces_sim.tariffs.price_schedule import PriceScheduler
from ces_sim.tariffs.rates import Peak
from ces_sim.tariffs.sheet import Sheet, sheets
from ces_sim.timeseries.series import DemandCharge, Floats, Meters, Prices
from ces_sim.timeseries.tariff_structure import PeakTerms

_ROUNDING = 1e-12


def lay_tariff(tariff: Tariff, meters: Meters) -> Prices:
    """Each building's prices at each step of the meters. Every problem is raised at once."""
    notes, problems = TariffNotes(), _unknown_buildings(tariff, meters.names)
    all_sheets = sheets(tariff, meters.names)
    layer = PriceScheduler(meters, all_sheets, notes)
    buy, sell, peaks, fixed, structures, metering = [], [], [], [], [], []
    for sheet in all_sheets:
        try:
            rates = layer.lay(sheet)
            buy.append(step_means(rates.buy))
            sell.append(step_means(rates.sell))
            peaks.append(rates.peaks)
            structures.append(rates.structure)
            metering.append(rates.metering)
            fixed.append((rates.fixed_per_day, rates.fixed_per_month))
            if not rates.structure.is_linear:
                features = ", ".join(rates.structure.features)
                notes.assume("tariff.marginal_prices", buildings=sheet.names, features=features)
            _compare(buy[-1], sell[-1], sheet, meters, notes, allowed=tariff.allow_sell_above_buy)
        except InputError as error:
            problems += error.problems
        _note_shared_terms(sheet, notes)
    if problems := problems + notes.unwaived(tariff):
        raise InputError(*dict.fromkeys(problems))
    by_month = any(peaks) or not all(structure.is_linear for structure in structures)
    if by_month and not meters.clock_known:
        notes.assume("tariff.months_in_data_zone", zone=meters.stamps.tz)
    position = {name: number for number, sheet in enumerate(all_sheets) for name in sheet.buildings}
    sheet_of = [position[name] for name in meters.names]
    per_day, per_month = np.array(fixed)[sheet_of].T
    return Prices(
        buy=_by_building(buy, sheet_of),
        sell=_by_building(sell, sheet_of),
        demand=_demand_charges(peaks, sheet_of),
        fixed_per_day=per_day,
        fixed_per_month=per_month,
        assumptions=notes.assumptions,
        warnings=notes.warnings,
        structures=() if all(s.is_linear for s in structures) else tuple(structures[n] for n in sheet_of),
        metering=tuple(metering[n] for n in sheet_of),
        currencies=tuple(notes.currencies),
    )


def problems_without_meters(tariff: Tariff) -> list[str]:
    """What can be found wrong with a tariff where the meters cannot be read."""
    has_price = tariff.buy is not None or tariff.urdb is not None
    names = (*["the buildings"] * has_price, *tariff.buildings)
    stamps = pd.date_range("2000-01-01", "2000-12-31 23:00", freq="h")
    nothing = np.broadcast_to(0.0, (len(names), len(stamps)))
    problems, without_series = [], set(names)
    for sheet in sheets(tariff, names):
        for name in ("buy", "sell"):
            if isinstance(series := getattr(sheet.terms, name), PriceSeries):
                without_series -= set(sheet.buildings)
                if not series.file.is_file():
                    problems.append(
                        f"{sheet.key(name)}.file: there is no file {series.file}. Correct the path."
                    )
    if names := tuple(name for name in names if name in without_series):
        own = {name: table for name, table in tariff.buildings.items() if name in without_series}
        any_year = Meters(names, stamps, 60, nothing[: len(names)], nothing[: len(names)])
        try:
            lay_tariff(tariff.model_copy(update={"buildings": own}), any_year)
        except InputError as error:
            problems += error.problems
    return list(dict.fromkeys(problems))


def _unknown_buildings(tariff: Tariff, names: Sequence[str]) -> list[str]:
    try:
        require_known("tariff.buildings", tariff.buildings, names)
    except InputError as error:
        return list(error.problems)
    return []


def _compare(
    buy: Floats, sell: Floats, sheet: Sheet, meters: Meters, notes: TariffNotes, *, allowed: bool
) -> None:
    """Refuse or warn of a sell price above the buy price."""
    above = sell > buy + _ROUNDING
    if not above.any():
        return
    first = int(above.argmax())
    if above.all() and not allowed:
        raise InputError(
            f"{sheet.key('sell')}: the sell price is above the buy price for {sheet.names} at every step "
            f"({sell[first]:.4g} against {buy[first]:.4g}). Check that both are per kWh and not swapped. "
            "If it is meant, set tariff.allow_sell_above_buy = true."
        )
    example = {"time": f"{meters.stamps[first]:%Y-%m-%d %H:%M}", "sell": sell[first], "buy": buy[first]}
    counts = {"count": above.sum(), "steps": len(above)}
    notes.warn("tariff.sell_above_buy", key=sheet.key("sell"), buildings=sheet.names, **counts, **example)


def _note_shared_terms(sheet: Sheet, notes: TariffNotes) -> None:
    priced: tuple[str, ...]
    priced = ("buy", "sell", "periods", "demand_charge", "fixed_per_day", "fixed_per_month", "urdb")
    priced += ("tiers", "demand_tiers", "ratchet", "minimum_per_day", "minimum_per_month", "minimum_per_year")
    taken = [name for name in priced if name not in sheet.own_keys and getattr(sheet.terms, name)]
    if sheet.own_keys and taken:
        notes.assume("tariff.inherited", buildings=sheet.names, keys=", ".join(taken))


def _by_building(by_sheet: list[Floats], sheet_of: list[int]) -> Floats:
    if all(np.array_equal(prices, by_sheet[0]) for prices in by_sheet[1:]):
        return np.broadcast_to(by_sheet[0], (len(sheet_of), len(by_sheet[0])))
    return np.stack([by_sheet[number] for number in sheet_of])


def _demand_charges(by_sheet: list[list[Peak]], sheet_of: list[int]) -> tuple[DemandCharge, ...]:
    """One charge for each different set of steps, so that the dispatch has as few peaks as it can."""
    charges: dict[tuple[str, bytes, bool], DemandCharge] = {}
    for number, peaks in enumerate(by_sheet):
        for peak in peaks:
            alike = (peak.period, np.packbits(peak.active).tobytes(), peak.terms.ratcheted)
            if alike not in charges:
                taken = any(charge.name == peak.name for charge in charges.values())
                name = f"{peak.name} ({len(charges) + 1})" if taken else peak.name
                charges[alike] = DemandCharge(name, peak.period, np.zeros(len(sheet_of)), peak.active)
            charges[alike].rate[np.equal(sheet_of, number)] += peak.rate
            if peak.terms != PeakTerms():
                held = zip(charges[alike].terms or [PeakTerms()] * len(sheet_of), sheet_of, strict=True)
                terms = tuple(own.plus(peak.terms) if sheet == number else own for own, sheet in held)
                charges[alike] = replace(charges[alike], terms=terms)
    return tuple(charges.values())
