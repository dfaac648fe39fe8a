"""Every building's prices on the meters' time axis, from the scenario's [tariff]."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.scenario.base import require_known
from ces_sim.scenario.tariff import PriceSeries, Tariff
from ces_sim.tariffs.clock import step_means
from ces_sim.tariffs.inheritance import ResolvedTariff, resolve_tariffs
from ces_sim.tariffs.notes import TariffNotes
from ces_sim.tariffs.price_schedule import PriceScheduler
from ces_sim.tariffs.rates import PeakCharge
from ces_sim.timeseries.series import DemandCharge, Floats, Meters, Prices
from ces_sim.timeseries.tariff_structure import PeakTerms

_ROUNDING = 1e-12
_PRICED_TERMS = (
    "buy", "sell", "periods", "demand_charge", "fixed_per_day", "fixed_per_month", "urdb",
    "tiers", "demand_tiers", "ratchet", "minimum_per_day", "minimum_per_month", "minimum_per_year",
)  # fmt: skip


def build_prices(tariff: Tariff, meters: Meters) -> Prices:
    """Each building's prices at each step of the meters. Every problem is raised at once."""
    notes = TariffNotes()
    with notes.collecting():
        require_known("tariff.buildings", tariff.buildings, meters.names)
    tariffs = resolve_tariffs(tariff, meters.names)
    scheduler = PriceScheduler(meters, tariffs, notes)
    all_rates = []
    for resolved in tariffs:
        with notes.collecting():
            rates = scheduler.rates(resolved)
            all_rates.append(rates := replace(rates, buy=step_means(rates.buy), sell=step_means(rates.sell)))
            if not rates.structure.is_linear:
                features = ", ".join(rates.structure.features)
                notes.assume("tariff.marginal_prices", buildings=resolved.names, features=features)
            _check_sell_price(
                rates.buy, rates.sell, resolved, meters, notes, allowed=tariff.allow_sell_above_buy
            )
        _note_inherited_terms(resolved, notes)
    notes.refuse_unwaived(tariff)
    notes.raise_problems()
    is_linear = all(rates.structure.is_linear for rates in all_rates)
    if (any(rates.peaks for rates in all_rates) or not is_linear) and not meters.clock_known:
        notes.assume("tariff.months_in_data_zone", zone=meters.stamps.tz)
    position = {name: number for number, resolved in enumerate(tariffs) for name in resolved.buildings}
    tariff_of = [position[name] for name in meters.names]
    by_building = [all_rates[number] for number in tariff_of]
    return Prices(
        buy=_stacked([rates.buy for rates in all_rates], tariff_of),
        sell=_stacked([rates.sell for rates in all_rates], tariff_of),
        demand=_demand_charges([rates.peaks for rates in all_rates], tariff_of),
        fixed_per_day=np.array([rates.fixed_per_day for rates in by_building]),
        fixed_per_month=np.array([rates.fixed_per_month for rates in by_building]),
        assumptions=notes.assumptions,
        warnings=notes.warnings,
        structures=() if is_linear else tuple(rates.structure for rates in by_building),
        metering=tuple(rates.metering for rates in by_building),
        currencies=tuple(notes.currencies),
    )


def problems_without_meters(tariff: Tariff) -> list[str]:
    """The problems of a tariff, tried on a year of zeros since the meters cannot be read."""
    has_price = tariff.buy is not None or tariff.urdb is not None
    names = (*["the buildings"] * has_price, *tariff.buildings)
    stamps = pd.date_range("2000-01-01", "2000-12-31 23:00", freq="h")
    problems, without_series = [], set(names)
    for resolved in resolve_tariffs(tariff, names):
        for name in ("buy", "sell"):
            if isinstance(series := getattr(resolved.terms, name), PriceSeries):
                without_series -= set(resolved.buildings)
                if not series.file.is_file():
                    problems.append(
                        f"{resolved.key(name)}.file: there is no file {series.file}. Correct the path."
                    )
    if names := tuple(name for name in names if name in without_series):
        own = {name: table for name, table in tariff.buildings.items() if name in without_series}
        nothing = np.broadcast_to(0.0, (len(names), len(stamps)))
        any_year = Meters(names, stamps, 60, nothing, nothing)
        try:
            build_prices(tariff.model_copy(update={"buildings": own}), any_year)
        except InputError as error:
            problems += error.problems
    return list(dict.fromkeys(problems))


def _check_sell_price(
    buy: Floats, sell: Floats, resolved: ResolvedTariff, meters: Meters, notes: TariffNotes, *, allowed: bool
) -> None:
    """Refuse or warn of a sell price above the buy price."""
    above = sell > buy + _ROUNDING
    if not above.any():
        return
    first = int(above.argmax())
    if above.all() and not allowed:
        raise InputError(
            f"{resolved.key('sell')}: the sell price is above the buy price for {resolved.names} at every "
            f"step ({sell[first]:.4g} against {buy[first]:.4g}). Check that both are per kWh and not "
            "swapped. If it is meant, set tariff.allow_sell_above_buy = true."
        )
    example = {"time": f"{meters.stamps[first]:%Y-%m-%d %H:%M}", "sell": sell[first], "buy": buy[first]}
    counts = {"count": above.sum(), "steps": len(above)}
    notes.warn(
        "tariff.sell_above_buy", key=resolved.key("sell"), buildings=resolved.names, **counts, **example
    )


def _note_inherited_terms(resolved: ResolvedTariff, notes: TariffNotes) -> None:
    taken = [
        name for name in _PRICED_TERMS if name not in resolved.own_keys and getattr(resolved.terms, name)
    ]
    if resolved.own_keys and taken:
        notes.assume("tariff.inherited", buildings=resolved.names, keys=", ".join(taken))


def _stacked(by_tariff: list[Floats], tariff_of: list[int]) -> Floats:
    """Stack the prices into a row per building. If all are equal, return a view to save memory."""
    if all(np.array_equal(prices, by_tariff[0]) for prices in by_tariff[1:]):
        return np.broadcast_to(by_tariff[0], (len(tariff_of), len(by_tariff[0])))
    return np.stack([by_tariff[number] for number in tariff_of])


def _demand_charges(by_tariff: list[list[PeakCharge]], tariff_of: list[int]) -> tuple[DemandCharge, ...]:
    """One charge for each distinct set of steps, so that the LP has as few peak variables as it can."""
    charges: dict[tuple[str, bytes, bool], DemandCharge] = {}
    for number, peaks in enumerate(by_tariff):
        for peak in peaks:
            alike = (peak.period, np.packbits(peak.active).tobytes(), peak.terms.ratcheted)
            if alike not in charges:
                taken = any(charge.name == peak.name for charge in charges.values())
                name = f"{peak.name} ({len(charges) + 1})" if taken else peak.name
                charges[alike] = DemandCharge(name, peak.period, np.zeros(len(tariff_of)), peak.active)
            charges[alike].rate[np.equal(tariff_of, number)] += peak.rate
            if peak.terms != PeakTerms():
                pairs = zip(charges[alike].terms or [PeakTerms()] * len(tariff_of), tariff_of, strict=True)
                terms = tuple(own.plus(peak.terms) if owner == number else own for own, owner in pairs)
                charges[alike] = replace(charges[alike], terms=terms)
    return tuple(charges.values())
