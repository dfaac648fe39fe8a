"""One day's inputs, for some or all of the buildings."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ces_sim.scenario.schema import Scenario
from ces_sim.timeseries.series import DemandCharge, Floats
from ces_sim.timeseries.sharing_prices import SharingPrices
from ces_sim.timeseries.tariff_structure import TariffStructure


@dataclass(frozen=True, eq=False)
class LinearPrices:
    """The fields of a `Day` that price it."""

    buy: Floats
    sell: Floats
    demand: tuple[DemandCharge, ...]
    fixed_charge: Floats

    def of(self, rows: list[int]) -> "LinearPrices":
        demand = tuple(charge.of(rows) for charge in self.demand)
        return LinearPrices(self.buy[rows], self.sell[rows], demand, self.fixed_charge[rows])

    def until(self, steps: int) -> "LinearPrices":
        demand = tuple(replace(charge, active=charge.active[:steps]) for charge in self.demand)
        return LinearPrices(self.buy[:, :steps], self.sell[:, :steps], demand, self.fixed_charge)


@dataclass(frozen=True, eq=False)
class Billing:
    """What a day's real bills need, where they are a function of the month or the year."""

    listed: LinearPrices
    """The tariff's listed prices, which give the linear part of the bills."""
    structures: tuple[TariffStructure, ...]
    """By building."""
    steps: slice
    """The day's place on the meters' time axis."""
    priced_month: int
    """The month of those steps, from 0 for January."""
    price_factor: float
    """The escalation of prices since the first year."""
    day_part: float
    """The fraction of the day that the data covers."""
    ends_year: bool
    """Whether its month is the last that is billed in its calendar year."""
    hindsight: LinearPrices | None = None
    """Marginal prices given later readings too. The games use them, and no controller may."""

    def of(self, rows: list[int]) -> "Billing":
        return replace(
            self,
            listed=self.listed.of(rows),
            structures=tuple(self.structures[row] for row in rows),
            hindsight=self.hindsight and self.hindsight.of(rows),
        )

    def until(self, steps: int) -> "Billing":
        return replace(
            self,
            listed=self.listed.until(steps),
            steps=slice(self.steps.start, min(self.steps.start + steps, self.steps.stop)),
            hindsight=self.hindsight and self.hindsight.until(steps),
        )


@dataclass(frozen=True, eq=False)
class Overlap:
    """Flows through each meter that no battery or neighbour can change, and their cost at listed prices."""

    kw: Floats
    """By building and step: both imported and exported, beyond the net flow."""
    sold: Floats
    """kW by building and step: generation that is sold whole. It is not in `Day.generation`."""
    energy: Floats
    feed_in: Floats
    carbon: Floats
    demand: Floats
    """The addition to demand charges. It depends on the month, so `tariffs.billing.overlap` sets it."""

    def of(self, rows: list[int]) -> "Overlap":
        return Overlap(**{name: values[rows] for name, values in vars(self).items()})

    def resampled(self, change: Callable[[Floats], Floats]) -> "Overlap":
        return replace(self, kw=change(self.kw), sold=change(self.sold))


@dataclass(frozen=True, eq=False)
class Day:
    """One day's readings, prices and limits. Powers are in kW and prices per kWh, by building and step."""

    date: dt.date
    times: NDArray[np.datetime64]
    """The start of each step on the local clock."""
    step_hours: float
    names: tuple[str, ...]
    load: Floats
    generation: Floats
    buy: Floats
    sell: Floats
    demand: tuple[DemandCharge, ...]
    fixed_charge: Floats
    carbon_intensity: Floats
    """kg per kWh, by step."""
    limits: dict[str, Floats]
    """The keys of [limits], by building. Infinite where there is none."""
    scenario: Scenario
    """The terms in force on this day."""
    month_part: float = 1.0
    """The fraction of its month that the run or the data cover. Monthly demand rates are scaled by it."""
    billing: Billing | None = None
    """If set, the prices above are marginal ones for optimising, and `charge_day` gives the real bills."""
    sharing: SharingPrices | None = None
    """None where nothing is shared and the battery stands behind the buildings' meters."""
    overlap: Overlap | None = None

    @property
    def fixed_cost(self) -> Floats:
        """By building: the costs that no dispatch can change."""
        if (overlap := self.overlap) is None:
            return self.fixed_charge
        return self.fixed_charge + overlap.energy - overlap.feed_in + overlap.carbon + overlap.demand

    @property
    def all_generation(self) -> Floats:
        return self.generation if self.overlap is None else self.generation + self.overlap.sold

    def as_metered(self, imported: Floats, exported: Floats) -> tuple[Floats, Floats]:
        """A dispatch's import and export, with the overlap."""
        if (overlap := self.overlap) is None:
            return imported, exported
        return imported + overlap.kw, exported + overlap.kw + overlap.sold

    def as_dispatched(self, imported: Floats, exported: Floats) -> tuple[Floats, Floats]:
        """The reverse of `as_metered`."""
        if self.overlap is None:
            return imported, exported
        net = imported - exported + self.overlap.sold
        return np.maximum(net, 0), np.maximum(-net, 0)

    @property
    def has_battery_meter(self) -> bool:
        return self.sharing is not None and self.sharing.own_meter

    @property
    def all_demand(self) -> tuple[DemandCharge, ...]:
        """The buildings' demand charges, and those of a battery's own meter."""
        return self.demand + self.sharing.battery_demand if self.sharing else self.demand

    def alone(self) -> "Day":
        """This day without sharing between meters, and with any battery behind its building's meter."""
        return self if self.sharing is None else replace(self, sharing=None)

    @property
    def has_marginal_prices(self) -> bool:
        return self.billing is not None and not all(each.is_linear for each in self.billing.structures)

    @property
    def net_metered(self) -> list[int]:
        """The buildings under net metering."""
        structures = self.billing.structures if self.billing else ()
        return [row for row, structure in enumerate(structures) if structure.net_metering]

    def priced(self, prices: LinearPrices) -> "Day":
        return replace(self, **vars(prices))

    def in_hindsight(self) -> "Day":
        """The day at the prices that the games use."""
        return self.priced(self.billing.hindsight) if self.billing and self.billing.hindsight else self

    @property
    def steps(self) -> int:
        return len(self.times)

    @property
    def month(self) -> str:
        return f"{self.date:%Y-%m}"

    @property
    def carbon_charge(self) -> Floats:
        """Per kWh imported, by step."""
        return self.carbon_intensity * self.scenario.policy.carbon_price / 1000

    @property
    def import_price(self) -> Floats:
        return self.buy + self.carbon_charge if self.scenario.policy.carbon_price else self.buy

    def of(self, members: Sequence[int]) -> "Day":
        """The same day for these buildings only."""
        rows = list(members)
        if rows == list(range(len(self.names))):
            return self
        return replace(
            self,
            names=tuple(self.names[row] for row in rows),
            load=self.load[rows],
            generation=self.generation[rows],
            buy=self.buy[rows],
            sell=self.sell[rows],
            demand=tuple(charge.of(rows) for charge in self.demand),
            fixed_charge=self.fixed_charge[rows],
            limits={key: limit[rows] for key, limit in self.limits.items()},
            billing=self.billing and self.billing.of(rows),
            overlap=self.overlap and self.overlap.of(rows),
        )

    def until(self, steps: int) -> "Day":
        """The day truncated to its first `steps` steps."""
        return replace(
            self,
            times=self.times[:steps],
            load=self.load[:, :steps],
            generation=self.generation[:, :steps],
            buy=self.buy[:, :steps],
            sell=self.sell[:, :steps],
            demand=tuple(replace(charge, active=charge.active[:steps]) for charge in self.demand),
            carbon_intensity=self.carbon_intensity[:steps],
            billing=self.billing and self.billing.until(steps),
            sharing=self.sharing and self.sharing.at(slice(steps)),
            overlap=self.overlap and self.overlap.resampled(lambda kw: kw[:, :steps]),
        )


def stretched(values: Floats, steps: int) -> Floats:
    """Resample a day's readings to so many steps, as for a day on which the clocks change."""
    return values[:, np.arange(steps) * values.shape[1] // steps]
