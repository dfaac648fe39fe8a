"""The readings and prices under one version of the scenario, cut into days. Each event makes a new one."""

import calendar
import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ces_sim.errors import InputError
from ces_sim.horizon.battery_readings import battery_readings
from ces_sim.meters.price_reader import read_series
from ces_sim.scenario.base import by_building
from ces_sim.scenario.horizon import IntensitySeries
from ces_sim.scenario.schema import Scenario
from ces_sim.tariffs.currencies import foreign_prices
from ces_sim.tariffs.notes import TariffNotes
from ces_sim.tariffs.sharing import build_sharing_prices
from ces_sim.timeseries.day import Billing, Day, LinearPrices, Overlap
from ces_sim.timeseries.series import DaySpan, Floats, Meters, Prices
from ces_sim.timeseries.tariff_structure import TariffStructure

_MAX_KG_PER_KWH = 3.0


class Dataset:
    """Readings, prices, limits and carbon intensity on one time axis."""

    def __init__(self, scenario: Scenario, meters: Meters, prices: Prices) -> None:
        self.scenario, self.meters, self.prices = scenario, meters, prices
        notes = TariffNotes()
        self.sharing = build_sharing_prices(scenario, meters, prices, notes)
        notes.refuse_unwaived(scenario.tariff)
        if not scenario.tariff.waives("currency"):
            notes.refuse(*foreign_prices(scenario.currency, (*prices.currencies, *notes.currencies)))
        notes.raise_problems()
        self._generation, self._overlap_kw = _split_by_metering(meters, prices)
        if self.sharing and scenario.operation.readings:
            self.sharing = replace(self.sharing, readings=np.array(battery_readings(scenario, meters, notes)))
        self.assumptions, self.warnings = notes.assumptions, notes.warnings
        self._times = meters.stamps.tz_localize(None).to_numpy().astype("datetime64[s]")
        self._intensity = self._carbon_intensity()
        self._limits = {
            key: np.array(by_building(f"limits.{key}", limit, meters.names, np.inf))
            for key, limit in scenario.limits
        }

    def day(
        self,
        span: DaySpan,
        month_parts: Mapping[dt.date, float],
        date: dt.date | None = None,
        load_factor: float = 1.0,
        price_factor: float = 1.0,
    ) -> Day:
        """Build the `Day` for `span`, dated `date`. It keeps the span's prices, so that weekdays match.

        `month_parts` prorates monthly demand charges, by each month's first day.
        """
        date = date or span.date
        prices, steps = self.prices, span.steps
        hours = self.meters.step_minutes / 60
        fixed = prices.fixed_per_day + prices.fixed_per_month / calendar.monthrange(date.year, date.month)[1]
        month_part = month_parts[date.replace(day=1)]
        factors = {"day": price_factor, "month": price_factor * month_part}
        day = Day(
            date=date,
            times=self._times[steps] + np.timedelta64((date - span.date).days, "D"),
            step_hours=hours,
            names=self.meters.names,
            load=_scaled(self.meters.load[:, steps], load_factor),
            generation=self._generation[:, steps],
            buy=_scaled(prices.buy[:, steps], price_factor),
            sell=_scaled(prices.sell[:, steps], price_factor),
            demand=tuple(
                replace(charge, rate=charge.rate * factors[charge.period], active=charge.active[steps])
                for charge in prices.demand
                if charge.active[steps].any() and (charge.rate.any() or charge.terms)
            ),
            fixed_charge=fixed * price_factor * self.day_part(span),
            carbon_intensity=self._intensity[steps],
            limits=self._limits,
            scenario=self.scenario,
            month_part=month_part,
            sharing=self.sharing and self.sharing.at(steps).escalated(price_factor, month_part),
        )
        if self._overlap_kw:
            day = _with_overlap(day, *(kw[:, steps] for kw in self._overlap_kw))
        if not prices.structures:
            return day
        billing = Billing(
            listed=LinearPrices(day.buy, day.sell, day.demand, day.fixed_charge),
            structures=prices.structures,
            steps=steps,
            priced_month=span.date.month - 1,
            price_factor=price_factor,
            day_part=self.day_part(span),
            ends_year=date.month == 12 or dt.date(date.year, date.month + 1, 1) not in month_parts,
        )
        return replace(day, billing=billing)

    def track_billing_state(self) -> None:
        """Record each month's kWh and peak even under linear prices, for a later tariff that needs them."""
        if not self.prices.structures:
            self.prices = replace(self.prices, structures=(TariffStructure(),) * len(self.meters.names))

    def day_part(self, span: DaySpan) -> float:
        """The fraction of its day that `span` covers."""
        return 1.0 if span.whole else (span.steps.stop - span.steps.start) * self.meters.step_minutes / 1440

    @cached_property
    def bills_by_month(self) -> bool:
        """Whether what a day costs depends on the month's other days."""
        charges = self.prices.demand + (self.sharing.battery_demand if self.sharing else ())
        has_monthly_peak = any(c.period == "month" and c.rate.any() and c.active.any() for c in charges)
        return has_monthly_peak or not all(each.is_linear for each in self.prices.structures)

    def _carbon_intensity(self) -> Floats:
        given = self.scenario.policy.carbon_intensity
        if given is None or isinstance(given, float):
            values = np.broadcast_to(given or 0.0, len(self._times))
        else:
            table = given if isinstance(given, IntensitySeries) else IntensitySeries(file=given)
            series = read_series(
                table.file, self.meters, key="policy.carbon_intensity", dialect=table, gaps=table.gaps
            )
            values = series.values * table.factor
            self.assumptions += series.assumptions
        if values.max() > _MAX_KG_PER_KWH or values.min() < 0:
            raise InputError(
                f"policy.carbon_intensity runs from {values.min():g} to {values.max():g}. "
                f"Give it in kg of CO2 per kWh, from 0 to {_MAX_KG_PER_KWH:g}: 400 g is 0.4. "
                'For a file in grams, write { file = "...", factor = 0.001 }.'
            )
        return values


def track_state_before_events(datasets: Sequence[Dataset]) -> None:
    """Make the days before an event record the kWh and peaks that its tiers or ratchet look back on."""
    if not any(dataset.prices.structures for dataset in datasets):
        return
    for dataset in datasets:
        dataset.track_billing_state()
    for later, earlier in pairwise(reversed(datasets)):
        structures = zip(earlier.prices.structures, later.prices.structures, strict=True)
        tracking = (
            s if s.ratchet else replace(s, ratchet_steps=next_terms.ratchet_steps)
            for s, next_terms in structures
        )
        earlier.prices = replace(earlier.prices, structures=tuple(tracking))


def billed_flows(meters: Meters, prices: Prices) -> tuple[Floats, Floats]:
    """The kW imported and exported with no battery, as the tariff counts them."""
    generation, overlap_kw = _split_by_metering(meters, prices)
    net, (both, sold) = meters.load - generation, overlap_kw or (0.0, 0.0)
    return np.maximum(net, 0) + both, np.maximum(-net, 0) + both + sold


def _split_by_metering(meters: Meters, prices: Prices) -> tuple[Floats, tuple[Floats, Floats] | None]:
    """The generation that is netted against load, and any `Overlap.kw` and `Overlap.sold`."""
    metering = np.array(prices.metering or ("step",))[:, None]
    gross = metering == "gross"
    if meters.overlap is None and not (gross.any() and (meters.generation * gross).any()):
        return meters.generation, None
    both = np.zeros_like(meters.load) if meters.overlap is None else meters.overlap * (metering == "step")
    return meters.generation * ~gross, (both, meters.generation * gross)


def _with_overlap(day: Day, kw: Floats, sold: Floats) -> Day:
    money = (kw * day.buy, (kw + sold) * day.sell, kw * day.carbon_charge)
    energy, feed_in, carbon = (day.step_hours * by_step.sum(axis=1) for by_step in money)
    return replace(day, overlap=Overlap(kw, sold, energy, feed_in, carbon, np.zeros(len(kw))))


def _scaled(values: Floats, factor: float) -> Floats:
    return values if factor == 1 else values * factor
