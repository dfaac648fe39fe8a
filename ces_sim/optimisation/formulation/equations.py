"""The model, written once. Power is in kW, energy in kWh, and every variable is at least 0 unless noted.

`data` holds the parameters. Each may be a number, a Pyomo variable (to compile the model for any data), or
a number times a binary (the paper's MILP).

Where meters share, `imported` and `exported` leave out what is `taken` and `given`, which keeps the LP small.
A battery on its own meter is the sum of one part for each building. The parts all have the same prices and
no load, so together they can do just what one battery can, and every coalition is still a sum of buildings.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import accumulate, chain, pairwise, product
from math import inf
from typing import Any

import pyomo.core as pyo

from ces_sim.optimisation.formulation.shape import Shape

Component = Any
_SHARED_PART = {"imported": "taken", "exported": "given"}


def add_operation(
    m: Component,
    shape: Shape,
    buildings: Sequence[Hashable],
    data: Mapping[str, Any],
    energy: Component,
    power: Component,
) -> None:
    """Add the variables and rows of one battery, of `energy` kWh and `power` kW, to the Pyomo block `m`.

    B, T and W index buildings, steps and demand windows, and h is the step in hours. Each building has an
    *account*: the part of the stored energy that is its own.
    """
    B, T, W, h = buildings, range(shape.steps), range(len(shape.windows)), shape.step_hours
    ends = [end - 1 for end in accumulate(shape.stretches)]
    end_of = {end + 1 - length: end for end, length in zip(ends, shape.stretches, strict=True)}

    for flow in (*shape.limited_flows, "curtailed"):
        m.add_component(flow, pyo.Var(B, T, within=pyo.NonNegativeReals))
    # With energy sharing an account may be overdrawn.
    m.stored = pyo.Var(B, T, within=pyo.Reals if shape.energy_sharing else pyo.NonNegativeReals)
    m.peak_rise = pyo.Var(B, W, within=pyo.NonNegativeReals)
    if shape.boundary == "pooled":
        m.brought = pyo.Var(B, list(end_of), within=pyo.Reals)

    def stored_before(b: Hashable, t: int) -> Component:
        if t not in end_of:
            return m.stored[b, t - 1]
        if shape.boundary == "opening":
            return data["opening"][b, 0]
        return m.stored[b, end_of[t]] if shape.boundary == "cyclic" else m.brought[b, t]

    def balance(m: Component, b: Hashable, t: int) -> Component:
        net_load = data["load"][b, t] - data["generation"][b, t] + m.curtailed[b, t]
        if not shape.own_meter:
            net_load = net_load + m.charge[b, t] - m.discharge[b, t]
        return metered(m, "imported", b, t) - metered(m, "exported", b, t) == net_load

    def account(m: Component, b: Hashable, t: int) -> Component:
        flow = shape.charge_efficiency * m.charge[b, t] - m.discharge[b, t] / shape.discharge_efficiency
        return m.stored[b, t] == shape.retention * stored_before(b, t) + h * flow

    def curtailment(m: Component, b: Hashable, t: int) -> Component:
        return m.curtailed[b, t] <= data["curtailable"][b, t]

    def peak(m: Component, b: Hashable, flow: str, w: int, t: int) -> Component:
        return metered(m, flow, b, t) <= data["peak_so_far"][b, w] + m.peak_rise[b, w]

    def limit(m: Component, b: Hashable, flow: str, t: int) -> Component:
        return _at_most(m.component(flow)[b, t], data[f"{flow}_limit"][b, t])

    peaking = [] if shape.one_meter else ["imported", *["exported"] * shape.demand_on_export]
    m.balance = pyo.Constraint(B, T, rule=balance)
    m.account = pyo.Constraint(B, T, rule=account)
    m.curtailment = pyo.Constraint(B, T, rule=curtailment)
    m.peak = pyo.Constraint(
        [(b, f, w, t) for b in B for f in peaking for w in W for t in shape.windows[w]], rule=peak
    )
    m.limit = pyo.Constraint(B, shape.limited_flows, T, rule=limit)

    # The coupling rows. Only these join the buildings, and their shadow prices define the cuts.
    m.shared = shared = pyo.Block(concrete=True)

    def everyone(variable: Component, t: int) -> Component:
        return pyo.quicksum(variable[b, t] for b in B)

    usable = shape.depth_of_discharge * energy
    shared.capacity = pyo.Constraint(T, rule=lambda _, t: everyone(m.stored, t) - usable <= 0)
    shared.charging = pyo.Constraint(T, rule=lambda _, t: everyone(m.charge, t) - power <= 0)
    shared.discharging = pyo.Constraint(T, rule=lambda _, t: everyone(m.discharge, t) - power <= 0)
    if shape.energy_sharing:
        shared.not_overdrawn = pyo.Constraint(T, rule=lambda _, t: -everyone(m.stored, t) <= 0)
    if shape.ends_empty and shape.energy_sharing:
        shared.ends_empty = pyo.Constraint(ends, rule=lambda _, t: everyone(m.stored, t) <= 0)
    elif shape.ends_empty:
        m.ends_empty = pyo.Constraint(B, ends, rule=lambda m, b, t: m.stored[b, t] <= 0)
    if shape.boundary == "pooled":
        shared.ends_as_it_began = pyo.Constraint(
            list(end_of),
            [1, -1],
            rule=lambda _, t, sign: sign * (everyone(m.brought, t) - everyone(m.stored, end_of[t])) <= 0,
        )
    if shape.surplus_only:
        m.offered = pyo.Var(B, T, within=pyo.NonNegativeReals)
        m.offer = pyo.Constraint(B, T, rule=lambda m, b, t: m.offered[b, t] <= data["surplus"][b, t])
        shared.surplus = pyo.Constraint(
            T, rule=lambda _, t: everyone(m.charge, t) - everyone(m.offered, t) <= 0
        )
    add_sharing(m, shape, B, data)


def add_sharing(m: Component, shape: Shape, B: Sequence[Hashable], data: Mapping[str, Any]) -> None:
    """Add the rows for sharing between meters, for the battery's own meter, and for one meter's peaks."""
    T, shared = range(shape.steps), m.shared

    def everyone(t: int, *names: str) -> Component:
        return pyo.quicksum(m.component(name)[b, t] for name in names for b in B)

    def at_most(name: str, index: Iterable[Any], left: Any, right: Any) -> None:
        m.add_component(name, pyo.Constraint(B, index, rule=lambda _, *at: _at_most(left[at], right[at])))

    taking, giving = ["taken"], ["given"]
    if shape.has_sharing and shape.own_meter:
        for part, whole in (("battery_taken", m.charge), ("battery_given", m.discharge)):
            m.add_component(part, pyo.Var(B, T, within=pyo.NonNegativeReals))
            at_most(f"{part}_limit", T, m.component(part), whole)
        taking, giving = [*taking, "battery_taken"], [*giving, "battery_given"]
        shared.from_buildings = pyo.Constraint(
            T, rule=lambda _, t: everyone(t, "battery_taken") - everyone(t, "given") <= 0
        )
    if shape.has_sharing:
        # In effect an equality: the price `unmatched` removes any gain from giving more than is taken.
        shared.matched = pyo.Constraint(T, rule=lambda _, t: everyone(t, *taking) - everyone(t, *giving) <= 0)
    if shape.has_sharing and shape.surplus_only:
        # A surplus goes to a neighbour's load or into the battery, not both.
        m.kept = pyo.Var(B, T, within=pyo.NonNegativeReals)
        at_most("kept_limit", T, m.kept, data["surplus"])
        m.kept_or_given = pyo.Constraint(
            B,
            T,
            rule=lambda m, b, t: (
                m.kept[b, t] + m.given[b, t]
                <= data["surplus"][b, t] + (0 if shape.own_meter else m.discharge[b, t])
            ),
        )
        if not shape.own_meter:
            m.passed = pyo.Var(B, T, within=pyo.NonNegativeReals)
            at_most("passed_is_taken", T, m.passed, m.taken)
            at_most("passed_is_stored", T, m.passed, m.charge)
        sources = "kept", "battery_taken" if shape.own_meter else "passed"
        shared.stored_once = pyo.Constraint(
            T, rule=lambda _, t: everyone(t, "charge") - everyone(t, *sources) <= 0
        )
    for flow in _SHARED_PART if shape.limits_meters else ():
        m.add_component(f"all_{flow}", whole := pyo.Var(B, T, within=pyo.NonNegativeReals))
        rows = {(b, t): metered(m, flow, b, t) == whole[b, t] for b in B for t in T}
        m.add_component(f"all_{flow}_is", pyo.Constraint(B, T, rule=rows))
        at_most(f"all_{flow}_limit", T, whole, data[f"{flow}_limit"])
    if shape.battery_windows:
        m.battery_peak_rise = pyo.Var(B, range(len(shape.battery_windows)), within=pyo.NonNegativeReals)
        m.battery_peak = pyo.Constraint(
            B,
            ["charge", *["discharge"] * shape.demand_on_export],
            [(w, t) for w, steps in enumerate(shape.battery_windows) for t in steps],
            rule=lambda m, b, flow, w, t: (
                m.component(flow)[b, t] <= data["battery_peak_so_far"][b, w] + m.battery_peak_rise[b, w]
            ),
        )
    if shape.one_meter and shape.windows:
        W = range(len(shape.windows))
        m.peak_part = pyo.Var(B, W, within=pyo.NonNegativeReals)
        m.peak_paid = pyo.Constraint(
            B, W, rule=lambda m, b, w: m.peak_part[b, w] <= data["peak_so_far"][b, w] + m.peak_rise[b, w]
        )
        into, out = ["imported", "taken", "charge"], ["exported", "given", "discharge"]
        meters = slice(3 if shape.own_meter else 2)
        shared.peak = pyo.Constraint(
            [
                (sign, w, t)
                for sign in [1, *[-1] * shape.demand_on_export]
                for w in W
                for t in shape.windows[w]
            ],
            rule=lambda _, sign, w, t: (
                sign * (everyone(t, *into[meters]) - everyone(t, *out[meters])) - everyone(w, "peak_part")
                <= 0
            ),
        )


def metered(m: Component, flow: str, b: Hashable, t: int) -> Component:
    """All that a building's meter has `imported` or `exported`, including what it shares."""
    part = m.component(_SHARED_PART[flow])
    return m.component(flow)[b, t] if part is None else m.component(flow)[b, t] + part[b, t]


def _at_most(amount: Component, most: Any) -> Component:
    return pyo.Constraint.Skip if isinstance(most, float) and most == inf else amount <= most


def priced_quantities(m: Component, shape: Shape, b: Hashable) -> dict[str, list[Component]]:
    """What one building pays for, under the name of its price."""
    T, h = range(shape.steps), shape.step_hours
    quantities = {
        "buy": [h * m.imported[b, t] for t in T],
        "sell": [-h * m.exported[b, t] for t in T],
        "demand_charge": [m.peak_rise[b, w] for w in range(len(shape.windows))],
        "discharge_cost": [h * m.discharge[b, t] for t in T],
    }
    taken, given = (
        ([h * flow[b, t] for t in T] for flow in (m.taken, m.given)) if shape.has_sharing else ([], [])
    )
    if shape.has_sharing:
        quantities |= {"take": taken, "give": [-kwh for kwh in given]}
        quantities["unmatched"] = [more - less for more, less in zip(taken, given, strict=True)]
    if shape.has_sharing and shape.surplus_only and not shape.own_meter:
        # The price `take` includes the reward, which a kWh passed to the battery does not earn.
        quantities["reward"] = [h * m.passed[b, t] for t in T]
    if shape.own_meter:
        quantities["battery_buy"] = [h * m.charge[b, t] for t in T]
        quantities["battery_sell"] = [-h * m.discharge[b, t] for t in T]
    if shape.own_meter and shape.has_sharing:
        quantities["battery_take"] = [h * m.battery_taken[b, t] for t in T]
        quantities["battery_give"] = [-h * m.battery_given[b, t] for t in T]
        for t in T:
            quantities["battery_buy"][t] -= h * m.battery_taken[b, t]
            quantities["battery_sell"][t] += h * m.battery_given[b, t]
            quantities["unmatched"][t] += h * (m.battery_taken[b, t] - m.battery_given[b, t])
    if shape.battery_windows:
        quantities["battery_demand_charge"] = [
            m.battery_peak_rise[b, w] for w in range(len(shape.battery_windows))
        ]
    return quantities


def bill(m: Component, shape: Shape, b: Hashable, prices: Mapping[str, Iterable[float]]) -> Component:
    """One building's bill, fixed charges aside: each quantity times its price."""
    return pyo.quicksum(
        float(price) * quantity
        for name, quantities in priced_quantities(m, shape, b).items()
        for price, quantity in zip(prices[name], quantities, strict=True)
    )


def forbid_both_ways(
    m: Component,
    data: Mapping[str, Any],
    power: float,
    at_battery: Sequence[tuple[Hashable, int]],
    at_meter: Sequence[tuple[Hashable, int]],
    together: Collection[int] = (),
    twins: Iterable[Sequence[Hashable]] = (),
) -> None:
    """Add binaries, so that at these buildings and steps the battery and the meter each run one way only.

    At the steps `together`, all the accounts run the same way. Each set of `twins` always does.
    """
    m.charging = pyo.Var(at_battery, within=pyo.Binary)
    m.importing = pyo.Var(at_meter, within=pyo.Binary)
    m.one_way = pyo.ConstraintList()
    for (one, other), way in product(chain.from_iterable(map(pairwise, twins)), (m.charging, m.importing)):
        for t in [t for b, t in way if b == one]:
            m.one_way.add(way[one, t] == way[other, t])
    first: dict[int, tuple[Hashable, int]] = {}
    for at in at_battery:
        if at[1] in together and first.setdefault(at[1], at) != at:
            m.one_way.add(m.charging[at] == m.charging[first[at[1]]])
        m.one_way.add(m.charge[at] <= power * m.charging[at])
        m.one_way.add(m.discharge[at] <= power * (1 - m.charging[at]))
    for at in at_meter:
        load, generation, importing = data["load"][at], data["generation"][at], m.importing[at]
        most_in = load - generation + data["curtailable"][at] + power
        imported, exported = (metered(m, flow, *at) for flow in ("imported", "exported"))
        m.one_way.add(imported <= max(most_in, 0.0) * importing)
        m.one_way.add(exported <= max(generation - load + power, 0.0) * (1 - importing))
        # True either way, and far tighter than the two rows above while the binary is fractional.
        m.one_way.add(imported <= (load - generation) * importing + m.curtailed[at] + m.charge[at])
