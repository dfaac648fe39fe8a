"""A day's power flows, and the bills that they cause where nothing is shared."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ces_sim.notes import Note
from ces_sim.optimisation.formulation.block import Position
from ces_sim.tariffs.billing.charges import Billed, real_charges
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

UNPROVED_DISPATCH = Note("allocation.unproved_dispatch")


@dataclass(frozen=True)
class Flows:
    """kW by building and step. `stored` is each account's kWh at the end of the step."""

    imported: Floats
    exported: Floats
    curtailed: Floats
    charge: Floats
    discharge: Floats
    stored: Floats
    proved: bool = True
    """False if a search with binaries stopped before it proved this dispatch the cheapest."""

    @property
    def arrays(self) -> dict[str, Floats]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "proved"}

    def until(self, steps: int) -> "Flows":
        return Flows(**{name: values[:, :steps] for name, values in self.arrays.items()}, proved=self.proved)

    @classmethod
    def stacked(cls, parts: Sequence["Flows"]) -> "Flows":
        arrays = {name: np.vstack([getattr(part, name) for part in parts]) for name in parts[0].arrays}
        return cls(**arrays, proved=all(part.proved for part in parts))


@dataclass(frozen=True)
class Bills:
    """One day's money, by building."""

    energy: Floats
    """Imports at the buy price."""
    feed_in: Floats
    """Exports at the sell price, which the building receives."""
    demand: Floats
    fixed: Floats
    carbon: Floats
    fees: Floats
    wear: Floats
    """Owed to the battery's owners, not to the utility."""
    sharing_fees: Floats | float = 0.0
    reward: Floats | float = 0.0
    """The public incentive for the kWh taken from other meters, credited on the bill."""
    battery: "Bills | None" = None
    """The bills of a battery's own meter, divided among its owners. The coordinator pays them."""

    @property
    def utility(self) -> Floats:
        charges = self.energy - self.feed_in + self.demand + self.fixed + self.carbon + self.fees
        return charges + self.sharing_fees - self.reward

    @property
    def battery_bill(self) -> Floats:
        return self.battery.utility if self.battery else np.zeros(len(self.wear))

    @property
    def total(self) -> Floats:
        return self.utility + self.wear + self.battery_bill


def charge_day(
    day: Day, flows: Flows, before: Position, *, shared: bool, billed: Billed = None
) -> tuple[Bills, Position]:
    """The day's bills, and the position after it. A monthly peak costs only what the day adds to it."""
    scenario, hours = day.scenario, day.step_hours
    peaks = before.peaks if before.month == day.month else {}
    charged = real_charges(day, flows.imported, flows.exported, peaks, before.billing_states, billed)
    discharged = hours * flows.discharge.sum(axis=1)
    fees = scenario.policy.network_fee * discharged * shared
    bought, _ = day.as_metered(*(billed or (flows.imported, flows.exported)))
    bills = Bills(
        energy=charged.energy,
        feed_in=charged.feed_in,
        demand=charged.demand,
        fixed=charged.fixed,
        carbon=hours * bought @ day.carbon_charge,
        fees=fees,
        wear=scenario.storage.wear_cost * discharged,
    )
    return bills, Position(flows.stored[:, -1], day.month, charged.peaks, charged.billing_states)
