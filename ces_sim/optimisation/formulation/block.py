"""A block is the data of one LP: days that must be optimised together, with their loads and prices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from ces_sim.notes import Note
from ces_sim.optimisation.formulation.digests import digest_of
from ces_sim.optimisation.formulation.shape import Boundary, Shape
from ces_sim.optimisation.formulation.sharing_data import SharingData, sharing_data
from ces_sim.tariffs.billing.state import INITIAL_STATE, BillingState
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

APPROXIMATE_PRICES = Note("allocation.approximate_prices")
APPROXIMATE_SHARING = Note("allocation.approximate_sharing")
Windows = tuple[tuple[tuple[int, ...], ...], Floats, Floats]
_LIMIT_KEYS = {
    "imported": "import_kw",
    "exported": "export_kw",
    "charge": "charge_kw",
    "discharge": "discharge_kw",
}


@dataclass(frozen=True)
class Position:
    """The state that one day hands to the next, by building: stored energy, peaks and billing history."""

    accounts: Floats
    """The kWh that each building has in the battery."""
    month: str = ""
    peaks: dict[str, Floats] = field(default_factory=dict)
    """The highest kW so far in `month`, under each monthly demand charge, or a ratchet's floor."""
    billing_states: tuple[BillingState, ...] = ()
    """The billing state of tiers, minimums, ratchets and net metering. It may be empty if none apply."""

    @cached_property
    def digest(self) -> bytes:
        return digest_of(self)

    def billing_state(self, building: int) -> BillingState:
        return self.billing_states[building] if self.billing_states else INITIAL_STATE

    @classmethod
    def fresh(cls, buildings: int) -> "Position":
        return cls(np.zeros(buildings))

    def peak_so_far(self, charge: str, month: str) -> Floats:
        is_known = month == self.month and charge in self.peaks
        return self.peaks[charge] if is_known else np.zeros(len(self.accounts))

    @classmethod
    def stacked(cls, parts: Sequence["Position"]) -> "Position":
        month = parts[0].month
        charges = dict.fromkeys(charge for part in parts for charge in part.peaks)
        peaks = {c: np.concatenate([part.peak_so_far(c, month) for part in parts]) for c in charges}
        billing_states = tuple(part.billing_state(row) for part in parts for row in range(len(part.accounts)))
        return cls(np.concatenate([part.accounts for part in parts]), month, peaks, billing_states)

    @classmethod
    def gathered(cls, groups: Sequence[Sequence[int]], parts: Sequence["Position"]) -> "Position":
        """One position for all the buildings in their order, from one for each of `groups`."""
        return cls.stacked(parts).of(np.argsort(np.concatenate(groups)).tolist())

    def of(self, members: Sequence[int]) -> "Position":
        rows = list(members)
        peaks = {name: kw[rows] for name, kw in self.peaks.items()}
        return Position(self.accounts[rows], self.month, peaks, tuple(map(self.billing_state, rows)))


@dataclass(frozen=True, eq=False)
class Block:
    """The data of one LP. Arrays are by building, and then by step, demand window or stretch."""

    shape: Shape
    names: tuple[str, ...]
    label: str = field(compare=False)
    """Its dates, for messages."""
    day_steps: tuple[int, ...]
    """The length of each of its days."""
    inputs: dict[str, Floats]
    """Loads, generation, limits, opening accounts and peaks so far, by name."""
    prices: dict[str, Floats]
    private_prices: dict[str, Floats] | None
    """The prices for a building with a battery to itself, which pays no network fee. None if the same."""
    fixed_charges: Floats
    stands_alone: bool
    """Whether it is one day that no account, peak or tier links to another."""
    is_approximate: bool = False
    """Whether its costs only approximate the real bills: see `APPROXIMATE_PRICES`."""
    unshared: "Block | None" = None
    """The same block with no sharing and no battery meter. None if it has neither already."""
    caps_sharing: bool = False
    """Whether sharing is capped to stop a meter running both ways: see `APPROXIMATE_SHARING`."""
    step_weight: Floats | float = 1.0
    """The weight by which each step's prices have been multiplied."""
    carbon_charge: Floats | float = 0.0
    """By step: the part of the buy price that is the carbon price, before that weight."""

    @cached_property
    def data(self) -> dict[str, Floats]:
        """The parameters of the equations: the block's inputs, and those derived from them."""
        data, shape = dict(self.inputs), self.shape
        if shape.has_sharing or shape.surplus_only:
            net = data["load"] - data["generation"]
            data["surplus"] = np.maximum(-net, 0)
        if shape.has_sharing:
            uncapped = data.pop("uncapped")
            data["taken_limit"] = np.minimum(np.maximum(net, 0) + uncapped, data["imported_limit"])
            data["given_limit"] = np.minimum(data["surplus"] + uncapped, data["exported_limit"])
        return data

    @cached_property
    def digest(self) -> bytes:
        """A hash of the contents, equal for blocks that differ only in their dates."""
        return digest_of(self)

    def prices_for(self, members: int) -> dict[str, Floats]:
        return self.private_prices if members == 1 and self.private_prices else self.prices

    @property
    def may_curtail(self) -> bool:
        """Whether curtailment is allowed, and could ever be better than exporting."""
        buy, sell = self.prices["buy"], self.prices["sell"]
        capped = self.shape.demand_on_export or np.isfinite(self.inputs["exported_limit"]).any()
        return bool(self.inputs["curtailable"].any() and (capped or ((sell < 0) | (sell > buy)).any()))

    @cached_property
    def money_scale(self) -> float:
        """About the most money that changes hands in the block. Tolerances are relative to it."""
        flows = np.abs(self.inputs["load"]) + self.inputs["generation"]
        price = np.maximum(np.abs(self.prices["buy"]), np.abs(self.prices["sell"]))
        peaks = self.prices["demand_charge"].sum(axis=1) @ flows.max(axis=1)
        return float((flows * price).sum() * self.shape.step_hours + peaks)

    def convex(self) -> "Block":
        """The block with convex prices, which an LP needs.

        Where selling pays more than buying, an LP would import and export at once. There, both directions
        take the price of the one that the meter runs in with no battery. That is exact until the battery
        turns the meter round, and overstates the cost from then on.
        """
        block = self._with_convex_prices()
        return replace(block, unshared=self.unshared.convex()) if self.unshared else block

    def _with_convex_prices(self) -> "Block":
        buy, sell = self.prices["buy"], self.prices["sell"]
        inverted = sell > buy
        net = self.inputs["load"] - self.inputs["generation"]
        if not inverted.any():
            burns = (buy < 0) | (sell < 0) & (net + self.inputs["curtailable"] < 0)
            return replace(self, is_approximate=True) if burns.any() else self
        income = np.maximum(sell, 0) * np.minimum(-net, self.inputs["exported_limit"])
        exporting = (net < 0) & (income >= -buy * np.maximum(net + self.inputs["curtailable"], 0))
        price = np.where(exporting, sell, buy)
        both = {"buy": np.where(inverted, price, buy), "sell": np.where(inverted, price, sell)}
        private = self.private_prices and self.private_prices | both
        return replace(self, prices=self.prices | both, private_prices=private, is_approximate=True)


def make_block(
    days: Sequence[Day],
    position: Position | None = None,
    *,
    boundary: Boundary | None = None,
    weights: Sequence[float] | None = None,
    spells: Sequence[int] | None = None,
    month_weight: float | None = None,
) -> Block:
    """One block of `days`, each with its prices times its weight.

    With a `boundary`, the accounts run on over all the days. Otherwise they restart each day, or after
    each run of days whose length `spells` lists. A monthly demand charge is weighted by `month_weight`, or
    else like its first day.
    """
    first = days[0]
    storage, tariff, policy = first.scenario.storage, first.scenario.tariff, first.scenario.policy
    count = len(first.names)
    position = position or Position.fresh(count)
    weight = np.ones(len(days)) if weights is None else np.asarray(weights)
    lengths = [day.steps for day in days]
    step_weight = np.repeat(weight, lengths)
    firsts = np.cumsum([0, *(spells or ([len(days)] if boundary else [1] * len(days)))])[:-1]
    windows, rates, peaks = _demand_windows(days, weight, position, month_weight)
    opens_empty = boundary is None and first.scenario.day_boundary == "empty"
    shape = Shape(
        step_hours=first.step_hours,
        stretches=tuple(np.add.reduceat(lengths, firsts).tolist()),
        boundary=boundary or ("opening" if opens_empty else _closed_boundary(first)),
        windows=windows,
        charge_efficiency=storage.charge_efficiency,
        discharge_efficiency=storage.discharge_efficiency,
        retention=(1 - storage.self_discharge) ** (first.step_hours / 24),
        depth_of_discharge=storage.depth_of_discharge,
        energy_sharing=storage.energy_sharing,
        demand_on_export=tariff.demand_on_export,
        ends_empty=opens_empty and any(map(_pays_to_dump, days)),
        surplus_only=not storage.grid_charging,
    )
    generation = np.hstack([day.generation for day in days])
    inputs = {
        "load": np.hstack([day.load for day in days]),
        "generation": generation,
        "curtailable": np.hstack([day.generation * day.scenario.tariff.curtailment for day in days]),
        "peak_so_far": peaks,
        "opening": position.accounts[:, None] if boundary else np.zeros((count, 1)),
    }
    for flow, key in _LIMIT_KEYS.items():
        inputs[f"{flow}_limit"] = np.repeat(np.array([day.limits[key] for day in days]).T, lengths, axis=1)
    if any(day.net_metered for day in days):
        inputs["exported_limit"] = np.minimum(
            inputs["exported_limit"], np.hstack(list(map(_net_metered_export_limit, days)))
        )
    per_step = np.broadcast_to(step_weight, generation.shape)
    prices = {
        "buy": np.hstack([day.import_price for day in days]) * step_weight,
        "sell": np.hstack([day.sell for day in days]) * step_weight,
        "demand_charge": rates,
        "discharge_cost": (storage.wear_cost + policy.network_fee) * per_step,
    }
    block = Block(
        shape=shape,
        names=first.names,
        label=str(first.date) if len(days) == 1 else f"{first.date} to {days[-1].date}",
        day_steps=tuple(lengths),
        inputs=inputs,
        prices=prices,
        private_prices=prices | {"discharge_cost": storage.wear_cost * per_step}
        if policy.network_fee
        else None,
        fixed_charges=weight @ np.array([day.fixed_cost for day in days]),
        stands_alone=len(days) == 1
        and boundary is None
        and not (has_monthly_peak(days) or first.has_marginal_prices),
        is_approximate=any(day.has_marginal_prices for day in days),
        step_weight=step_weight,
        carbon_charge=np.hstack([day.carbon_charge for day in days]),
    )
    if not (sharing := sharing_data(days, inputs)):
        return block
    peaks_of_battery = _demand_windows(
        [_with_battery_demand(day) for day in days], weight, position, month_weight
    )
    return _with_sharing(block, sharing, step_weight, peaks_of_battery, opens_empty=opens_empty)


def _with_sharing(
    block: Block, sharing: SharingData, step_weight: Floats, battery_peaks: Windows, *, opens_empty: bool
) -> Block:
    windows, rates, peaks = battery_peaks
    shape = replace(block.shape, **sharing.shape, battery_windows=windows)
    if shape.own_meter:
        boundary = "cyclic" if shape.boundary == "pooled" else shape.boundary
        shape = replace(shape, boundary=boundary, ends_empty=opens_empty and sharing.pays_to_dump)
    prices = {name: price * step_weight for name, price in sharing.prices.items()}
    prices["battery_demand_charge"] = rates
    return replace(
        block,
        shape=shape,
        inputs=block.inputs | sharing.inputs | {"battery_peak_so_far": peaks},
        prices=block.prices | prices,
        private_prices=block.private_prices and block.private_prices | prices,
        unshared=block,
        caps_sharing=sharing.is_approximate,
    )


def _with_battery_demand(day: Day) -> Day:
    """The day with the demand charges of the battery's meter, which every building's part of it pays."""
    charges = day.sharing.battery_demand if day.sharing else ()
    return replace(day, demand=tuple(replace(c, rate=np.repeat(c.rate, len(day.names))) for c in charges))


def linked_days(days: Sequence[Day], *, carry_by_month: bool = False) -> list[list[Day]]:
    """Consecutive days, grouped where an account or a monthly peak runs from one into the next."""
    carries = days[0].scenario.day_boundary == "carry"
    if carries and not carry_by_month:
        return [list(days)]
    if carries or has_monthly_peak(days):
        return [list(group) for _, group in groupby(days, key=lambda day: day.month)]
    return [[day] for day in days]


def hindsight_block(days: Sequence[Day], position: Position | None = None, weight: float = 1.0) -> Block:
    """The block of one group of `linked_days`, with perfect foresight. Carried accounts are cyclic."""
    days = [day.in_hindsight() for day in days]
    boundary = _closed_boundary(days[0]) if days[0].scenario.day_boundary == "carry" else None
    return make_block(days, position, boundary=boundary, weights=[weight] * len(days)).convex()


def caveats_of(blocks: Sequence[Block]) -> list[Note]:
    """The reasons, if any, for which a game on these blocks is only approximate."""
    caveats = {APPROXIMATE_PRICES: "is_approximate", APPROXIMATE_SHARING: "caps_sharing"}
    return [caveat for caveat, flag in caveats.items() if any(getattr(block, flag) for block in blocks)]


def has_monthly_peak(days: Iterable[Day]) -> bool:
    return any(charge.period == "month" for day in days for charge in day.all_demand)


def _net_metered_export_limit(day: Day) -> Floats:
    """The export limit by building and step: a net-metered building may export only what it generates.

    Credits beyond its use would lapse, but at a marginal price an LP would earn them without end.
    """
    most, rows = np.full(day.load.shape, np.inf), day.net_metered
    most[rows] = day.generation[rows] - np.minimum(day.load[rows], 0)
    return most


def _closed_boundary(day: Day) -> Boundary:
    # Carried accounts that may be overdrawn never have to be paid back, so only their sum is cyclic.
    return (
        "pooled" if day.scenario.day_boundary == "carry" and day.scenario.storage.energy_sharing else "cyclic"
    )


def _pays_to_dump(day: Day) -> bool:
    """Whether a building could gain by storing energy that it never takes out."""
    tariff = day.scenario.tariff
    costs_to_export = not tariff.curtailment and (tariff.demand_on_export or (day.sell < 0).any())
    return bool(costs_to_export or (day.import_price < 0).any())


def _demand_windows(
    days: Sequence[Day], weights: Floats, position: Position, month_weight: float | None
) -> Windows:
    """For each charged peak: its steps, and by building its rate and the peak so far."""
    steps: dict[tuple[str, object], list[int]] = {}
    rates: dict[tuple[str, object], Floats] = {}
    peaks: dict[tuple[str, object], Floats] = {}
    offset, nothing = 0, np.zeros(len(position.accounts))
    for number, (day, weight) in enumerate(zip(days, weights, strict=True)):
        for charge in day.demand:
            monthly = charge.period == "month"
            key = (charge.name, day.month if monthly else number)
            steps.setdefault(key, []).extend((offset + np.flatnonzero(charge.active)).tolist())
            peaks[key] = position.peak_so_far(charge.name, day.month) if monthly else nothing
            if charge.free_kw is not None:
                peaks[key] = np.maximum(peaks[key], charge.free_kw)
            rates.setdefault(key, charge.rate * (month_weight if monthly and month_weight else weight))
        offset += day.steps
    keys = sorted((key for key in steps if steps[key]), key=lambda key: steps[key])
    return (
        tuple(tuple(steps[key]) for key in keys),
        np.array([rates[key] for key in keys]).reshape(len(keys), len(nothing)).T,
        np.array([peaks[key] for key in keys]).reshape(len(keys), len(nothing)).T,
    )
