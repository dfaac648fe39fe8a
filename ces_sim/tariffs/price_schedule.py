"""Build one tariff's prices: a base from numbers, series or a URDB record, with its periods on top."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.reading.notes import Notes, listed
from ces_sim.scenario.tariff import BuildingTariff, Period, PriceSeries
from ces_sim.scenario.tariff_times import HOLIDAY, parse_days, parse_hours
from ces_sim.tariffs.clock import TariffClock
from ces_sim.tariffs.inheritance import ResolvedTariff
from ces_sim.tariffs.notes import TariffNotes
from ces_sim.tariffs.price_series import series_prices
from ces_sim.tariffs.ratchets import apply_ratchet, ratchet_times
from ces_sim.tariffs.rates import PeakCharge, Rates
from ces_sim.tariffs.scenario_tiers import Periods, peak_charges, tariff_structure
from ces_sim.timeseries.series import Floats, Ints, Meters
from ces_sim.timeseries.tariff_structure import PeakTerms

_REPLACED_BY_A_RECORD = (
    "buy", "demand_charge", "fixed_per_day", "fixed_per_month", "tiers", "demand_tiers",
    "minimum_per_day", "minimum_per_month", "minimum_per_year",
)  # fmt: skip


class PriceScheduler:
    """Builds price schedules on the meters' time axis, and reads each price series only once."""

    def __init__(self, meters: Meters, tariffs: list[ResolvedTariff], notes: TariffNotes) -> None:
        self.meters = meters
        self.notes = notes
        times = (
            each
            for resolved in tariffs
            for each in (*(resolved.terms.periods or ()), ratchet_times(resolved))
        )
        self.clock = TariffClock(meters, filter(None, times))
        self._series: dict[PriceSeries, Floats] = {}

    def rates(self, resolved: ResolvedTariff) -> Rates:
        """The tariff's prices by slice, and its other charges. Every problem with it is raised at once."""
        terms, problems = resolved.terms, Notes()
        problems.refuse(*_contradictions(resolved))
        day_types = self.clock.day_types(terms.holidays or ())
        with problems.collecting():
            if any(period.hours or period.days or period.season for period in terms.periods or ()):
                self._require_local_clock(resolved.key("periods"))
            elif ratchet_times(resolved):
                self._require_local_clock(resolved.key("ratchet"))
        with problems.collecting():
            if terms.urdb is None:
                rates = self._from_scenario(resolved)
            else:
                rates = self._from_record(resolved, terms.urdb, day_types)
        with problems.collecting():
            sell = None if terms.sell in (None, "buy") else self._price(terms.sell, resolved.key("sell"))
        problems.raise_problems()

        periods = [(period, self.clock.within(period, day_types)) for period in terms.periods or ()]
        if terms.urdb is None:
            self._apply_periods(rates, resolved, periods, day_types)
        self._apply_sell_prices(rates, resolved, periods, sell)
        if any(peak.period == "day" for peak in rates.peaks):
            self._require_local_clock(resolved.key("demand_period"))
        apply_ratchet(rates, resolved, self.clock, day_types, self.notes)
        self._add_billing_demand(rates)
        self._note_periods(periods, resolved)
        return rates

    def _apply_periods(
        self, rates: Rates, resolved: ResolvedTariff, periods: Periods, day_types: Ints
    ) -> None:
        """Add the periods' buy prices and demand charges, and then the tiers, which depend on them."""
        rates.buy = self._with_period_prices(rates.buy, "buy", periods, resolved)
        rates.buy = rates.buy + sum(period.add * inside for period, inside in periods if period.add)
        for number, (period, inside) in enumerate(periods, 1):
            every = period.demand_period or resolved.terms.demand_period
            key = f"{resolved.key('periods')}[{number}].{_charge_key(period)}"
            peaks = peak_charges(f"period {number} peak", period, every, np.any(inside, axis=1), key)
            rates.peaks += [peak._replace(all_hours=not (period.hours or period.days)) for peak in peaks]
        netted = self._is_net_metered(resolved)
        rates.structure = tariff_structure(
            resolved, rates.buy, periods, self.clock, day_types, net_metering=netted
        )

    def _apply_sell_prices(
        self, rates: Rates, resolved: ResolvedTariff, periods: Periods, sell: Floats | None
    ) -> None:
        """The scenario's sell prices replace a record's. Under "buy", exports have the buy tiers too."""
        if resolved.terms.sell is not None or rates.structure.net_metering:
            rates.sell = rates.buy if sell is None else sell
        if resolved.uses_period_sell_prices:
            rates.sell = self._with_period_prices(rates.sell, "sell", periods, resolved)
        if resolved.has_sell_price:
            mirrored = resolved.terms.sell == "buy" and np.array_equal(rates.sell, rates.buy)
            energy = (p._replace(sell_tiers=p.buy_tiers if mirrored else ()) for p in rates.structure.periods)
            rates.structure = replace(rates.structure, periods=tuple(energy))

    def _require_local_clock(self, place: str) -> None:
        if not self.meters.clock_known:
            raise InputError(
                f"{place}: the charges follow the local clock, but the meters' times are in "
                f"{self.meters.stamps.tz}. Set data.timezone to the buildings' zone, "
                'such as "America/Los_Angeles" or "UTC".'
            )

    def _price(self, price: float | str | PriceSeries | None, key: str) -> Floats:
        """A constant or a series, by slice."""
        if not isinstance(price, PriceSeries):
            return np.broadcast_to(float(price or 0), self.clock.minute.shape)
        if price not in self._series:
            self._series[price] = series_prices(price, key, self.meters, self.notes)
        return np.broadcast_to(self._series[price][:, None], self.clock.minute.shape)

    def _from_scenario(self, resolved: ResolvedTariff) -> Rates:
        """The rates outside all periods."""
        terms, always = resolved.terms, np.ones(len(self.meters.stamps), dtype=bool)
        peaks = peak_charges("peak", terms, terms.demand_period, always, resolved.key(_charge_key(terms)))
        return Rates(
            buy=self._price(terms.buy, resolved.key("buy")),
            sell=self._price(0.0, resolved.key("sell")),
            peaks=[peak._replace(all_hours=True) for peak in peaks],
            fixed_per_day=terms.fixed_per_day or 0.0,
            fixed_per_month=terms.fixed_per_month or 0.0,
        )

    def _from_record(self, resolved: ResolvedTariff, path: Path, day_types: Ints) -> Rates:
        from ces_sim.tariffs.urdb.rates import RecordConverter
        from ces_sim.tariffs.urdb.record import read_record
        from ces_sim.tariffs.urdb.unbillable import note_unmetered_terms, unbillable

        terms, key = resolved.terms, resolved.key("urdb")
        record, place = read_record(path, terms.urdb_label, key), f"{key} ({path.name})"
        code = "tariff.record_with_holidays" if terms.holidays else "tariff.record"
        self.notes.assume(code, record=place, name=record.name, utility=record.utility)
        netted = self._is_net_metered(resolved, by_record=record.has_net_metering)
        if terms.urdb_factor is not None:
            record = record.converted(terms.urdb_factor)
        elif record.country.upper() in ("USA", "US", "UNITED STATES"):
            self.notes.currencies.append((place, "USD", resolved.key("urdb_factor")))
        else:
            self.notes.assume("tariff.record_currency", record=place, country=record.country)
        converter = RecordConverter(record, place, netted, self.notes)
        rates = converter.rates(self.clock, day_types)
        if converter.is_time_of_use:
            self._require_local_clock(place)
        if not netted and record.export_rule == "buy all sell all":
            rates.metering = "gross"
            self.notes.assume("tariff.buy_all_sell_all", record=place)
        elif not netted and record.export_rule == "net billing hourly" and self.meters.step_minutes <= 60:
            rates.metering = "net-step"
        if not netted and (record.export_rule or resolved.has_sell_price):
            rates.structure = replace(rates.structure, fills_in_order=True)
        if record.has_net_metering and not netted and not resolved.has_sell_price:
            self.notes.warn("tariff.net_metering_off", record=place, key=resolved.key("net_metering"))
        for term in unbillable(record, self.meters, own_ratchet=terms.ratchet is not None):
            self.notes.unbillable.append(term._replace(cause=f"{place}: {term.cause} ({term.name})"))
        note_unmetered_terms(record, place, self.meters.step_minutes, self.notes)
        if unused := _replaced_by_a_record(resolved):
            self.notes.warn("tariff.record_replaces", record=place, keys=", ".join(unused))
        self._note_peaks_out_of_range(
            resolved, place, record.peakkwcapacitymin, record.peakkwcapacitymax or np.inf
        )
        return rates

    def _is_net_metered(self, resolved: ResolvedTariff, *, by_record: bool = False) -> bool:
        wanted = by_record if resolved.terms.net_metering is None else resolved.terms.net_metering
        if wanted and resolved.has_sell_price:
            self.notes.warn("tariff.sell_price_overrides_net_metering", buildings=resolved.names)
        return wanted and not resolved.has_sell_price

    def _add_billing_demand(self, rates: Rates) -> None:
        """Add an unpriced monthly peak where energy tiers are sized per kW of it."""
        structure = rates.structure
        if structure.has_tiers_per_kw:
            always = np.ones(len(self.meters.stamps), dtype=bool)
            terms = PeakTerms((), structure.ratchet is not None, True)
            rates.peaks.append(PeakCharge("billing demand", "month", 0.0, always, terms))
        rates.structure = replace(structure, has_demand_tiers=any(peak.terms.tiers for peak in rates.peaks))

    def _note_peaks_out_of_range(
        self, resolved: ResolvedTariff, place: str, least_kw: float, most_kw: float
    ) -> None:
        peaks = {name: self.meters.load[self.meters.names.index(name)].max() for name in resolved.buildings}
        if outside := [name for name, peak in peaks.items() if not least_kw <= peak <= most_kw]:
            code = "tariff.peak_below_range" if most_kw == np.inf else "tariff.peak_outside_range"
            limit = None if most_kw == np.inf else most_kw
            self.notes.warn(
                code, record=place, buildings=listed(outside, 5), least_kw=least_kw, most_kw=limit
            )

    def _with_period_prices(
        self, base: Floats, name: str, periods: Periods, resolved: ResolvedTariff
    ) -> Floats:
        """`base` with each period's buy or sell price. Where periods overlap, the later one holds."""
        covered = np.zeros(base.shape, dtype=bool)
        for number, (period, inside) in enumerate(periods, 1):
            if (price := getattr(period, name)) is not None:
                if (covered & inside).any():
                    place = f"{resolved.key('periods')}[{number}]"
                    self.notes.assume("tariff.periods_overlap", key=place, side=name)
                base, covered = np.where(inside, price, base), covered | inside
        if isinstance(getattr(resolved.terms, name), PriceSeries) and covered.any():
            self.notes.warn(
                "tariff.periods_replace_series",
                side=name,
                key=resolved.key("periods"),
                series=resolved.key(name),
                fraction=covered.mean(),
            )
        return base

    def _note_periods(self, periods: Periods, resolved: ResolvedTariff) -> None:
        for number, (period, inside) in enumerate(periods, 1):
            place = f"{resolved.key('periods')}[{number}]"
            if not inside.any():
                self.notes.assume("tariff.period_never_applies", key=place)
            if (inside != inside[:, :1]).any():
                code = (
                    "tariff.peak_period_splits_step" if period.demand_charge else "tariff.period_splits_step"
                )
                self.notes.assume(code, key=place)
            if period.days and period.hours and any(a > b for a, b in parse_hours(period.hours)):
                self.notes.assume("tariff.period_passes_midnight", key=place)


def _charge_key(table: BuildingTariff | Period) -> str:
    return "demand_tiers" if table.demand_tiers else "demand_charge"


def _replaced_by_a_record(resolved: ResolvedTariff) -> list[str]:
    """The keys that are set beside `urdb`, and so have no effect."""
    keys = [resolved.key(name) for name in _REPLACED_BY_A_RECORD if getattr(resolved.terms, name)]
    periods = resolved.terms.periods or ()
    if any(p.buy is not None or p.add or p.demand_charge or p.tiers or p.demand_tiers for p in periods):
        keys.append(f"the buy prices and demand charges of {resolved.key('periods')}")
    return keys


def _contradictions(resolved: ResolvedTariff) -> list[str]:
    terms, problems = resolved.terms, []
    if terms.buy is None and terms.urdb is None:
        problems.append(
            f"tariff: there is no buy price for {resolved.names}. "
            "Give buy or urdb under [tariff], or in each building's own table."
        )
    for number, period in enumerate(terms.periods or (), 1):
        if period.days and parse_days(period.days) == {HOLIDAY} and not terms.holidays:
            problems.append(
                f"{resolved.key('periods')}[{number}].days: the period is for holidays, but there are none. "
                f"List them in {resolved.key('holidays')}."
            )
    return problems
