"""Lay one tariff sheet: a base from numbers, series or a record, and then its periods."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.reading.notes import listed
from ces_sim.scenario.tariff import BuildingTariff, Period, PriceSeries
from ces_sim.scenario.tariff_times import HOLIDAY, parse_days, parse_hours
from ces_sim.tariffs.clock import Integers, Mask, TariffClock
from ces_sim.tariffs.notes import TariffNotes, UnbillableTerm
from ces_sim.tariffs.price_series import lay_series
from ces_sim.tariffs.ratchets import lay_ratchet, ratchet_times
from ces_sim.tariffs.rates import Peak, Rates
from ces_sim.tariffs.sheet import Sheet
from ces_sim.tariffs.written_tiers import written_peak, written_structure
from ces_sim.timeseries.series import Floats, Meters
from ces_sim.timeseries.tariff_structure import PeakTerms

_REPLACED_BY_A_RECORD = (
    "buy", "demand_charge", "fixed_per_day", "fixed_per_month", "tiers", "demand_tiers",
    "minimum_per_day", "minimum_per_month", "minimum_per_year",
)  # fmt: skip


class PriceScheduler:
    """Lays sheets on one time axis, and reads each price series once."""

    def __init__(self, meters: Meters, sheets: list[Sheet], notes: TariffNotes) -> None:
        self.meters = meters
        self.notes = notes
        times = (each for sheet in sheets for each in (*(sheet.terms.periods or ()), ratchet_times(sheet)))
        self.clock = TariffClock(meters, filter(None, times))
        self._series: dict[PriceSeries, Floats] = {}

    def lay(self, sheet: Sheet) -> Rates:
        """The sheet's prices by slice. Every problem with it is raised at once."""
        terms, problems = sheet.terms, _contradictions(sheet)
        kinds = self.clock.kinds_of_day(terms.holidays or ())
        if any(p.hours or p.days or p.season for p in terms.periods or ()):
            problems += self._open_clock(sheet.key("periods"))
        elif ratchet_times(sheet):
            problems += self._open_clock(sheet.key("ratchet"))
        try:
            rates = self._written(sheet) if terms.urdb is None else self._recorded(sheet, terms.urdb, kinds)
        except InputError as error:
            problems += error.problems
        try:
            sell = None if terms.sell in (None, "buy") else self._price(terms.sell, sheet.key("sell"))
        except InputError as error:
            problems += error.problems
        if problems:
            raise InputError(*problems)
        periods = [(period, self.clock.within(period, kinds)) for period in terms.periods or ()]
        if terms.urdb is None:
            rates.buy = self._overlaid(rates.buy, "buy", periods, sheet)
            rates.buy = rates.buy + sum(period.add * inside for period, inside in periods if period.add)
            for number, (period, inside) in enumerate(periods, 1):
                every = period.demand_period or terms.demand_period
                key = f"{sheet.key('periods')}[{number}].{_charge_key(period)}"
                peaks = written_peak(f"period {number} peak", period, every, np.any(inside, axis=1), key)
                rates.peaks += [p._replace(all_hours=not (period.hours or period.days)) for p in peaks]
            netted = self._is_net_metered(sheet)
            rates.structure = written_structure(
                sheet, rates.buy, periods, self.clock, kinds, net_metering=netted
            )
        if terms.sell is not None or rates.structure.net_metering:
            rates.sell = rates.buy if sell is None else sell
        if _takes_sell_periods(sheet):
            rates.sell = self._overlaid(rates.sell, "sell", periods, sheet)
        if _gives_sell(sheet):
            mirrored = terms.sell == "buy" and np.array_equal(rates.sell, rates.buy)
            energy = (p._replace(sell_tiers=p.buy_tiers * mirrored) for p in rates.structure.periods)
            rates.structure = replace(rates.structure, periods=tuple(energy))
        if any(peak.period == "day" for peak in rates.peaks) and not self.meters.clock_known:
            raise InputError(*self._open_clock(sheet.key("demand_period")))
        lay_ratchet(rates, sheet, self.clock, kinds, self.notes)
        self._bind_tiers(rates)
        self._note_periods(periods, sheet)
        return rates

    def _open_clock(self, place: str) -> list[str]:
        if self.meters.clock_known:
            return []
        return [
            f"{place}: the charges follow the local clock, but the meters' times are in "
            f"{self.meters.stamps.tz}. Set data.timezone to the buildings' zone, "
            'such as "America/Los_Angeles" or "UTC".'
        ]

    def _price(self, price: float | str | PriceSeries | None, key: str) -> Floats:
        if not isinstance(price, PriceSeries):
            return np.broadcast_to(float(price or 0), self.clock.minute.shape)
        if price not in self._series:
            self._series[price] = lay_series(price, key, self.meters, self.notes)
        return np.broadcast_to(self._series[price][:, None], self.clock.minute.shape)

    def _written(self, sheet: Sheet) -> Rates:
        terms, always = sheet.terms, np.ones(len(self.meters.stamps), dtype=bool)
        peaks = written_peak("peak", terms, terms.demand_period, always, sheet.key(_charge_key(terms)))
        return Rates(
            buy=self._price(terms.buy, sheet.key("buy")),
            sell=self._price(0.0, sheet.key("sell")),
            peaks=[peak._replace(all_hours=True) for peak in peaks],
            fixed_per_day=terms.fixed_per_day or 0.0,
            fixed_per_month=terms.fixed_per_month or 0.0,
        )

    def _recorded(self, sheet: Sheet, path: Path, kinds: Integers) -> Rates:
        from ces_sim.tariffs.urdb.rates import RecordReading
        from ces_sim.tariffs.urdb.record import read_record
        from ces_sim.tariffs.urdb.unbillable import note_unmetered_terms, unbillable

        terms, key = sheet.terms, sheet.key("urdb")
        record, place = read_record(path, terms.urdb_label, key), f"{key} ({path.name})"
        code = "tariff.record_with_holidays" if terms.holidays else "tariff.record"
        self.notes.assume(code, record=place, name=record.name, utility=record.utility)
        netted = self._is_net_metered(sheet, by_record=record.has_net_metering)
        if terms.urdb_factor is not None:
            record = record.times(terms.urdb_factor)
        elif record.country.upper() in ("USA", "US", "UNITED STATES"):
            self.notes.currencies.append((place, "USD", sheet.key("urdb_factor")))
        else:
            self.notes.assume("tariff.record_currency", record=place, country=record.country)
        reading = RecordReading(record, place, netted, self.notes)
        rates = reading.lay(self.clock, kinds)
        if reading.follows_the_clock and (problems := self._open_clock(place)):
            raise InputError(*problems)
        if not netted and record.export_rule == "buy all sell all":
            rates.metering = "gross"
            self.notes.assume("tariff.buy_all_sell_all", record=place)
        elif not netted and record.export_rule == "net billing hourly" and self.meters.step_minutes <= 60:
            rates.metering = "net-step"
        if not netted and (record.export_rule or _gives_sell(sheet)):
            rates.structure = replace(rates.structure, fills_in_order=True)
        if record.has_net_metering and not netted and not _gives_sell(sheet):
            self.notes.warn("tariff.net_metering_off", record=place, key=sheet.key("net_metering"))
        for name, cause, way_out in unbillable(record, self.meters, own_ratchet=terms.ratchet is not None):
            self.notes.unbillable.append(UnbillableTerm(name, f"{place}: {cause} ({name})", way_out))
        note_unmetered_terms(record, place, self.meters.step_minutes, self.notes)
        unused = [sheet.key(name) for name in _REPLACED_BY_A_RECORD if getattr(terms, name)]
        if any(
            p.buy is not None or p.add or p.demand_charge or p.tiers or p.demand_tiers
            for p in terms.periods or ()
        ):
            unused.append(f"the buy prices and demand charges of {sheet.key('periods')}")
        if unused:
            self.notes.warn("tariff.record_replaces", record=place, keys=", ".join(unused))
        self._note_sizes(sheet, place, record.peakkwcapacitymin, record.peakkwcapacitymax or np.inf)
        return rates

    def _is_net_metered(self, sheet: Sheet, *, by_record: bool = False) -> bool:
        wanted = by_record if sheet.terms.net_metering is None else sheet.terms.net_metering
        if wanted and _gives_sell(sheet):
            self.notes.warn("tariff.sell_price_overrides_net_metering", buildings=sheet.names)
        return wanted and not _gives_sell(sheet)

    def _bind_tiers(self, rates: Rates) -> None:
        """Add the peak by which tiers per kW are measured."""
        structure = rates.structure
        if structure.has_tiers_per_kw:
            always = np.ones(len(self.meters.stamps), dtype=bool)
            terms = PeakTerms((), structure.ratchet is not None, True)
            rates.peaks.append(Peak("billing demand", "month", 0.0, always, terms))
        rates.structure = replace(structure, has_demand_tiers=any(peak.terms.tiers for peak in rates.peaks))

    def _note_sizes(self, sheet: Sheet, place: str, least_kw: float, most_kw: float) -> None:
        peaks = {name: self.meters.load[self.meters.names.index(name)].max() for name in sheet.buildings}
        if outside := [name for name, peak in peaks.items() if not least_kw <= peak <= most_kw]:
            code = "tariff.peak_below_range" if most_kw == np.inf else "tariff.peak_outside_range"
            limit = None if most_kw == np.inf else most_kw
            self.notes.warn(
                code, record=place, buildings=listed(outside, 5), least_kw=least_kw, most_kw=limit
            )

    def _overlaid(self, base: Floats, name: str, periods: list[tuple[Period, Mask]], sheet: Sheet) -> Floats:
        covered = np.zeros(base.shape, dtype=bool)
        for number, (period, inside) in enumerate(periods, 1):
            if (price := getattr(period, name)) is not None:
                if (covered & inside).any():
                    place = f"{sheet.key('periods')}[{number}]"
                    self.notes.assume("tariff.periods_overlap", key=place, side=name)
                base, covered = np.where(inside, price, base), covered | inside
        if isinstance(getattr(sheet.terms, name), PriceSeries) and covered.any():
            self.notes.warn(
                "tariff.periods_replace_series",
                side=name,
                key=sheet.key("periods"),
                series=sheet.key(name),
                fraction=covered.mean(),
            )
        return base

    def _note_periods(self, periods: list[tuple[Period, Mask]], sheet: Sheet) -> None:
        for number, (period, inside) in enumerate(periods, 1):
            place = f"{sheet.key('periods')}[{number}]"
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


def _takes_sell_periods(sheet: Sheet) -> bool:
    return "periods" in sheet.own_keys or "sell" not in sheet.own_keys


def _gives_sell(sheet: Sheet) -> bool:
    in_periods = _takes_sell_periods(sheet) and any(p.sell is not None for p in sheet.terms.periods or ())
    return sheet.terms.sell is not None or in_periods


def _contradictions(sheet: Sheet) -> list[str]:
    terms, problems = sheet.terms, []
    if terms.buy is None and terms.urdb is None:
        problems.append(
            f"tariff: there is no buy price for {sheet.names}. "
            "Give buy or urdb under [tariff], or in each building's own table."
        )
    for number, period in enumerate(terms.periods or (), 1):
        if period.days and parse_days(period.days) == {HOLIDAY} and not terms.holidays:
            problems.append(
                f"{sheet.key('periods')}[{number}].days: the period is for holidays, but there are none. "
                f"List them in {sheet.key('holidays')}."
            )
    return problems
