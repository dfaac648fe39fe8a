"""Convert a record of the Utility Rate Database (URDB) to prices by slice and other charges."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ces_sim.errors import InputError
from ces_sim.tariffs.clock import SATURDAY, TariffClock
from ces_sim.tariffs.notes import TariffNotes, UnbillableTerm
from ces_sim.tariffs.rates import PeakCharge, Rates
from ces_sim.tariffs.urdb import tiers as urdb_tiers
from ces_sim.tariffs.urdb.record import UrdbRecord, UrdbTier
from ces_sim.timeseries.series import Floats, Ints
from ces_sim.timeseries.tariff_structure import EnergyPeriod, PeakTerms, TariffStructure

_OR_WRITE_IT_OUT = "or write the tariff out in the scenario"


@dataclass
class RecordConverter:
    """Converts one record, and gathers every problem before it raises."""

    record: UrdbRecord
    place: str
    """The key and the file, which start each message."""
    net_metering: bool
    notes: TariffNotes
    problems: list[str] = field(default_factory=list)
    is_time_of_use: bool = False
    """Whether a schedule has more than one period. `rates` sets it."""

    def rates(self, clock: TariffClock, day_types: Ints) -> Rates:
        """The record's prices at each slice, and its demand and fixed charges."""
        record, month = self.record, clock.month
        when = ((day_types >= SATURDAY).astype(int), month, clock.minute // 60)
        energy, schedule = self._scheduled("energy")
        buy: Floats = np.array([tiers[0].price for tiers in energy])[schedule][when]
        sell: Floats = np.array([tiers[0].sell for tiers in energy])[schedule][when]
        fuel = np.array([price or 0.0 for price in record.fueladjustmentsmonthly or [0.0] * 12])
        if fuel.any():
            buy = buy + fuel[month]
            self.notes.assume("tariff.fuel_adjustments", record=self.place)
        structure = self._structure(energy, schedule, schedule[when], fuel)
        peaks: list[PeakCharge] = []
        if record.flatdemandstructure:
            months = self._indices("flatdemandstructure", "flatdemandmonths", (12,))
            tiers = self._tiers("flatdemandstructure", months)
            flat = self._peaks("peak", tiers, months[month], "flatdemandunit")
            peaks += [peak._replace(all_hours=True) for peak in flat]
        if record.demandratestructure:
            tiers, schedule = self._scheduled("demand")
            peaks += self._peaks("time-of-use peak", tiers, schedule[when], "demandrateunit")
        per_day, per_month = self._fixed_charges()
        if self.problems:
            raise InputError(*self.problems)
        return Rates(buy, sell, peaks, per_day, per_month, structure)

    def _refuse(self, sentence: str) -> None:
        self.problems.append(f"{self.place}: {sentence}")

    def _refuse_unless_corrected(self, advice: str) -> None:
        self._refuse(f"{advice}, {_OR_WRITE_IT_OUT}.")

    def _structure(
        self, energy: list[list[UrdbTier]], schedule: Ints, period_at: Ints, fuel: Floats
    ) -> TariffStructure:
        record, refuse, used = self.record, self._refuse_unless_corrected, np.unique(schedule)
        periods = tuple(
            EnergyPeriod(
                f"period {number}",
                urdb_tiers.energy_ladder(tiers, "price", refuse) if number in used else (),
                urdb_tiers.energy_ladder(tiers, "sell", refuse) if number in used else (),
                tuple((tiers[0].price + fuel).tolist()),
            )
            for number, tiers in enumerate(energy)
        )
        if any("kva" in (t.unit or "").lower() for n in used if periods[n].buy_tiers for t in energy[n]):
            self.notes.warn("tariff.tiers_per_kva", record=self.place)
        rollover = urdb_tiers.rollover(schedule[0], len(energy)) if self.net_metering else None
        if rollover and (
            lapsing := {int(n) for m in range(1, 12) for n in schedule[:, m - 1].flat if rollover[m][n] < 0}
        ):
            self.notes.assume(
                "tariff.credit_lapses", record=self.place, periods=", ".join(map(str, sorted(lapsing)))
            )
        per_day, per_month, per_year = urdb_tiers.minimums(record, refuse)
        return TariffStructure(
            periods=periods,
            period_at=period_at if len(periods) > 1 else None,
            net_metering=self.net_metering,
            rollover=rollover,
            ratchet=urdb_tiers.ratchet(record, refuse),
            minimum_per_day=per_day,
            minimum_per_month=per_month,
            minimum_per_year=per_year,
        )

    def _scheduled(self, kind: str) -> tuple[list[list[UrdbTier]], Ints]:
        """Each period's tiers, and the period by weekday or weekend, month and hour."""
        structure = f"{kind}ratestructure"
        schedule = np.stack(
            [self._indices(structure, f"{kind}{days}schedule", (12, 24)) for days in ("weekday", "weekend")]
        )
        self.is_time_of_use |= bool(np.ptp(schedule))
        return self._tiers(structure, schedule), schedule

    def _indices(self, structure: str, name: str, shape: tuple[int, ...]) -> Ints:
        """The period indices in the schedule `name`. All 0 if it is missing or invalid."""
        count, given = len(getattr(self.record, structure)), getattr(self.record, name)
        if given is None and count > 1:
            self._refuse(
                f"{structure} has {count} periods, but {name} is missing. Add it, {_OR_WRITE_IT_OUT}."
            )
        elif given is not None and np.max(given) >= count:
            self._refuse(
                f"{name} names period {np.max(given)}, but {structure} has only 0 to {count - 1}. "
                f"Correct the record, {_OR_WRITE_IT_OUT}."
            )
        elif given is not None:
            return np.array(given)
        return np.zeros(shape, dtype=np.int64)

    def _tiers(self, structure: str, schedule: Ints) -> list[list[UrdbTier]]:
        """The tiers of each period, with notes on the oddities of those in use."""
        periods: list[list[UrdbTier]] = getattr(self.record, structure)
        used = [periods[index] for index in np.unique(schedule)]
        if any("rate" not in tier.model_fields_set for tiers in used for tier in tiers):
            self.notes.warn("tariff.no_rate", record=self.place, field=structure)
        tiered = [tiers for tiers in used if len({(t.price, t.sell) for t in tiers}) > 1]
        if any(tiers[-1].max for tiers in used):
            self.notes.warn("tariff.last_tier_has_max", record=self.place, field=structure)
        if any(_is_unreachable(*pair) for tiers in tiered for pair in pairwise(tiers)):
            cause = (
                f"{self.place}: a tier of {structure} is never reached, since the one before it has no max "
                "or a higher one"
            )
            self.notes.unbillable.append(UnbillableTerm(structure, cause, "Make each max count from 0"))
        return periods

    def _peaks(
        self, name: str, periods: list[list[UrdbTier]], period: Ints, unit_field: str
    ) -> Iterator[PeakCharge]:
        """A demand charge for each priced period. `period` is by slice."""
        for index in np.unique(period):
            tiers = periods[index]
            prices = {tier.price for tier in tiers}
            unit = tiers[0].unit or getattr(self.record, unit_field) or self.record.demandunits
            if min(prices) < 0:
                self._refuse_unless_corrected(
                    f"a negative demand charge ({min(prices):g}) is not modelled. Correct it"
                )
            elif any(prices) and (known := urdb_tiers.demand_unit(unit)):
                kilowatts, daily = known
                if "kva" in unit.lower():
                    self.notes.warn("tariff.demand_per_kva", record=self.place)
                if daily:
                    self.notes.warn("tariff.daily_demand", record=self.place, unit=unit)
                numbered = f"{name} {index}" if len(periods) > 1 else name
                peak = PeakCharge(
                    numbered, "month", tiers[0].price / kilowatts, np.any(period == index, axis=1)
                )
                if daily or len(prices) > 1:
                    ladder = urdb_tiers.demand_ladder(tiers, kilowatts)
                    peak = peak._replace(rate=0.0, terms=PeakTerms(((ladder, daily),)))
                yield peak
            elif any(prices):
                self._refuse(
                    f'a demand charge per "{unit}" ({unit_field}) is not modelled. '
                    "Write the tariff out in the scenario, with demand_charge and demand_period."
                )

    def _fixed_charges(self) -> tuple[float, float]:
        """The fixed charge per day and per month."""
        charge, unit = self.record.fixedchargefirstmeter, self.record.fixedchargeunits
        if not charge:
            return 0.0, self.record.fixedmonthlycharge
        if unit is None:
            self.notes.assume("tariff.fixed_charge_unit", record=self.place)
        by_unit = {"day": (charge, 0.0), "month": (0.0, charge), "year": (0.0, charge / 12)}
        per = (unit or "month").rpartition("/")[2].strip().lower()
        if per not in by_unit:
            self._refuse(f'fixedchargeunits is "{unit}". Make it "$/day", "$/month" or "$/year".')
        return by_unit.get(per, (0.0, 0.0))


def _is_unreachable(lower: UrdbTier, upper: UrdbTier) -> bool:
    if lower.unit != upper.unit:
        return False
    return lower.max is None or (upper.max is not None and 0 < upper.max <= lower.max)
