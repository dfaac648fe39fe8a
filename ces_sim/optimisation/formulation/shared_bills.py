"""A day's bills where meters share, or the battery has a meter of its own."""

from dataclasses import dataclass, replace

import numpy as np

from ces_sim.game.rules import parts_of
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.flows import Bills, Flows, charge_day
from ces_sim.optimisation.formulation.matching import by_key, meter_prices, parts_at_peak, stored_once
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import DemandCharge, Floats


@dataclass(frozen=True, eq=False)
class Exchange:
    """kW by building and step. What the battery's own meter takes and gives is divided among its owners."""

    taken: Floats
    given: Floats
    battery_taken: Floats
    battery_given: Floats


def bill_day(day: Day, flows: Flows, before: Position, *, shared: bool) -> tuple[Bills, Exchange, Position]:
    """The bills under any regime, what was shared, and the position that the day leaves.

    A battery on its own meter runs as the sum of the flows' rows, and each row bears its part of the bill.
    """
    sharing, count = day.sharing, len(day.names)
    if sharing is None:
        bills, position = charge_day(day, flows, before, shared=shared)
        return bills, Exchange(*np.zeros((4, *day.load.shape))), position
    imported, exported = flows.imported, flows.exported
    net = imported - exported
    parts = parts_of((flows.charge + flows.discharge).sum(axis=1))
    if sharing.own_meter:
        needs = day.load - day.generation
        imported = np.vstack([np.minimum(imported, np.maximum(needs, 0)), flows.charge.sum(axis=0)])
        exported = np.vstack([exported, flows.discharge.sum(axis=0)])
        net = np.vstack([net, imported[-1] - exported[-1]])
    one_meter, hours = sharing.regime == "one-meter", day.step_hours
    if one_meter:
        imported, exported = np.maximum(net, 0), np.maximum(-net, 0)
    taken, given = by_key(day, imported, exported)
    passed = np.zeros_like(taken)
    if not day.scenario.storage.grid_charging:
        charged = np.vstack([0 * flows.charge, imported[-1]]) if sharing.own_meter else flows.charge
        prices = meter_prices(day, rewarded=False)
        limits = np.where(net > 0, prices.saved, prices.forgone)
        taken, given, passed = stored_once(taken, given, net, charged, limits, one_meter=one_meter)
    of_battery = [np.outer(parts, kw[count:].sum(axis=0)) for kw in (taken, given)]
    exchange = Exchange(taken[:count], given[:count], *of_battery)

    billed = _billed(day, flows.imported, flows.exported, exchange.taken, exchange.given)
    tariff_day = replace(day, demand=(), billing=None) if one_meter else day
    bills, position = charge_day(tariff_day, flows, before, shared=shared, billed=billed)
    peaks = dict(position.peaks)
    bills = replace(
        bills,
        sharing_fees=hours * exchange.taken @ sharing.fee,
        reward=hours * (taken - passed)[:count] @ sharing.reward,
    )
    if one_meter:
        demand = bills.demand
        for charge in day.demand:
            kw = parts_at_peak(net[:, charge.active], either_way=day.scenario.tariff.demand_on_export)
            demand += _demand(charge, kw[:count] + parts * kw[count:].sum(), before, day.month, peaks)
        bills = replace(bills, demand=demand)
    if sharing.own_meter:
        bills = replace(bills, battery=_battery_bills(day, flows, exchange, parts, before, peaks))
    return bills, exchange, replace(position, peaks=peaks)


def _billed(
    day: Day, imported: Floats, exported: Floats, taken: Floats, given: Floats
) -> tuple[Floats, Floats]:
    """The kW bought and sold."""
    assert day.sharing is not None
    return (imported, exported) if day.sharing.regime == "virtual" else (imported - taken, exported - given)


def _battery_bills(
    day: Day, flows: Flows, exchange: Exchange, parts: Floats, before: Position, peaks: dict[str, Floats]
) -> Bills:
    sharing, hours, nothing = day.sharing, day.step_hours, np.zeros(len(parts))
    assert sharing is not None
    charge, discharge = flows.charge.sum(axis=0), flows.discharge.sum(axis=0)
    taken, given = exchange.battery_taken.sum(axis=0), exchange.battery_given.sum(axis=0)
    bought, sold = _billed(day, charge, discharge, taken, given)
    metered = np.maximum(charge, discharge) if day.scenario.tariff.demand_on_export else charge
    demand = nothing
    for each in sharing.battery_demand:
        demand = demand + _demand(each, parts * metered[each.active].max(), before, day.month, peaks)
    return Bills(
        energy=parts * hours * (bought @ sharing.battery_buy),
        feed_in=parts * hours * (sold @ sharing.battery_sell),
        demand=demand,
        fixed=nothing,
        carbon=parts * hours * (bought @ day.carbon_charge),
        fees=nothing,
        wear=nothing,
        sharing_fees=parts * hours * (taken @ sharing.battery_fee),
    )


def _demand(
    charge: DemandCharge, kw: Floats, before: Position, month: str, peaks: dict[str, Floats]
) -> Floats:
    """What the day adds to a demand charge, where each building's part of the day's peak is `kw`.

    A new monthly peak replaces the parts of the previous one, and `peaks` is updated.
    """
    if charge.period == "day":
        return charge.rate * kw
    so_far = before.peak_so_far(charge.name, month)
    peaks[charge.name] = kw if kw.sum() > so_far.sum() * (1 + 1e-12) else so_far
    return charge.rate * (peaks[charge.name] - so_far)
