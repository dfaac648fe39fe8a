"""Lay a Utility Rate Database record on the clock."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ces_sim.data.series import Floats
from ces_sim.data.tariffs.clock import SATURDAY, Clock, Integers
from ces_sim.data.tariffs.notes import Notes
from ces_sim.data.tariffs.rates import Peak, Rates
from ces_sim.data.tariffs.urdb_record import Record, Tier
from ces_sim.errors import InputError

_KW_PER_UNIT = {"kw": 1.0, "kva": 1.0, "hp": 0.7457}
_BY_HAND = "or write the tariff out in the scenario"


@dataclass
class RecordReading:
    """One record's prices. It gathers every problem before it raises."""

    record: Record
    place: str
    """The key and the file, which start each message."""
    tier: int | None
    tier_key: str
    notes: Notes
    problems: list[str] = field(default_factory=list)

    def lay(self, clock: Clock, kinds_of_day: Integers) -> Rates:
        """The record's prices at each slice, and its demand and fixed charges."""
        record, month = self.record, clock.month
        when = ((kinds_of_day >= SATURDAY).astype(int), month, clock.minute // 60)
        energy, schedule = self._scheduled("energy")
        buy: Floats = np.array([tier.price for tier in energy])[schedule][when]
        sell: Floats = np.array([tier.sell for tier in energy])[schedule][when]
        if any(record.fueladjustmentsmonthly or ()):
            buy = buy + np.array([price or 0.0 for price in record.fueladjustmentsmonthly or ()])[month]
            self.notes.assume(f"{self.place}: fueladjustmentsmonthly is added to each month's price per kWh.")
        peaks: list[Peak] = []
        if record.flatdemandstructure:
            months = self._indices("flatdemandstructure", "flatdemandmonths", (12,))
            tiers = self._tiers("flatdemandstructure", months)
            peaks += self._peaks("peak", tiers, months[month], "flatdemandunit")
        if record.demandratestructure:
            tiers, schedule = self._scheduled("demand")
            peaks += self._peaks("time-of-use peak", tiers, schedule[when], "demandrateunit")
        per_day, per_month = self._fixed()
        if self.problems:
            raise InputError(*self.problems)
        return Rates(buy, sell, peaks, per_day, per_month)

    def _refuse(self, sentence: str) -> None:
        self.problems.append(f"{self.place}: {sentence}")

    def _scheduled(self, kind: str) -> tuple[list[Tier], Integers]:
        """Each period's tier, and the period by weekday or weekend, month and hour."""
        structure = f"{kind}ratestructure"
        schedule = np.stack(
            [self._indices(structure, f"{kind}{days}schedule", (12, 24)) for days in ("weekday", "weekend")]
        )
        return self._tiers(structure, schedule), schedule

    def _indices(self, structure: str, name: str, shape: tuple[int, ...]) -> Integers:
        count, given = len(getattr(self.record, structure)), getattr(self.record, name)
        if given is None and count > 1:
            self._refuse(f"{structure} has {count} periods, but {name} is missing. Add it, {_BY_HAND}.")
        elif given is not None and np.max(given) >= count:
            self._refuse(
                f"{name} names period {np.max(given)}, but {structure} has only 0 to {count - 1}. "
                f"Correct the record, {_BY_HAND}."
            )
        elif given is not None:
            return np.array(given)
        return np.zeros(shape, dtype=np.int64)

    def _tiers(self, structure: str, schedule: Integers) -> list[Tier]:
        periods: list[list[Tier]] = getattr(self.record, structure)
        used = [periods[index] for index in np.unique(schedule)]
        if any("rate" not in tier.model_fields_set for tiers in used for tier in tiers):
            self.notes.warn(f"{self.place}: a period of {structure} has no rate, which is taken to be 0.")
        tiered = next((tiers for tiers in used if len({(t.price, t.sell) for t in tiers}) > 1), None)
        if tiered:
            prices = ", then ".join(f"{t.price:g}" + (f" up to {t.max:g}" if t.max else "") for t in tiered)
            cause = (
                f"{structure} has tiers ({prices}), and prices that change with the amount are not modelled."
            )
            if self.tier is None:
                self._refuse(f"{cause} Set {self.tier_key} to the tier, from 1, that should price all of it.")
            else:
                self.notes.warn(
                    f"{self.place}: {cause} All is priced at tier {self.tier}, or a period's last."
                )
        elif any(tiers[-1].max and tiers[-1].max < 1e30 for tiers in used):
            self.notes.warn(
                f"{self.place}: the last tier of {structure} has a max. Its price holds above it too."
            )
        return [tiers[min(self.tier or 1, len(tiers)) - 1] for tiers in periods]

    def _peaks(self, name: str, tiers: list[Tier], period: Integers, unit_field: str) -> Iterator[Peak]:
        for index in np.unique(period):
            tier = tiers[index]
            unit = tier.unit or getattr(self.record, unit_field) or self.record.demandunits
            kilowatts = _KW_PER_UNIT.get(unit.strip().lower())
            if tier.price < 0:
                self._refuse(
                    f"a negative demand charge ({tier.price:g}) is not modelled. Correct it, {_BY_HAND}."
                )
            elif tier.price and kilowatts is None:
                self._refuse(
                    f'a demand charge per "{unit}" ({unit_field}) is not modelled. '
                    "Write the tariff out in the scenario, with demand_charge and demand_period."
                )
            elif tier.price and kilowatts:
                if unit.strip().lower() == "kva":
                    self.notes.warn(f"{self.place}: demand is charged per kVA. A kVA is taken to be a kW.")
                numbered = f"{name} {index}" if len(tiers) > 1 else name
                yield Peak(numbered, "month", tier.price / kilowatts, np.any(period == index, axis=1))

    def _fixed(self) -> tuple[float, float]:
        """The fixed charge per day and per month."""
        charge, unit = self.record.fixedchargefirstmeter, self.record.fixedchargeunits
        if not charge:
            return 0.0, self.record.fixedmonthlycharge
        if unit is None:
            self.notes.assume(f"{self.place}: the fixed charge has no unit, and is taken to be per month.")
        by_unit = {"day": (charge, 0.0), "month": (0.0, charge), "year": (0.0, charge / 12)}
        per = (unit or "month").rpartition("/")[2].strip().lower()
        if per not in by_unit:
            self._refuse(f'fixedchargeunits is "{unit}". Make it "$/day", "$/month" or "$/year".')
        return by_unit.get(per, (0.0, 0.0))
