"""Soft lower bounds on the stored energy in a plan: against a monthly peak, and at the plan's end."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ces_sim.control.batteries import Batteries
from ces_sim.control.time_of_day import block_means, minutes_of
from ces_sim.game.rules import parts_of
from ces_sim.optimisation.formulation.block import Position
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

# The penalty on a kWh of shortfall for an hour, as a fraction of the monthly rate per kW.
_SHORTFALL_PRICE = 2.5e-4
# The fraction of the headroom under a peak that is counted on for recharging.
_RECHARGE = 0.5
# Past loads are scaled up by this factor. The target peak is this quantile of the past days' holdable peaks.
_STRESS, _PEAK_QUANTILE = 1.05, 0.9
_BISECTIONS = 12
SPARE_VALUE = 0.1
"""The value of a kWh that no forecast needs, from 0 (its sale) to 1 (the cheapest import it could replace).
"""


@dataclass(frozen=True, eq=False)
class Reserve:
    """Arrays are by pool, and then by plan step. A pool is one member's account, or the sum of them all."""

    kwh: Floats
    """To be held at the end of each step."""
    price: Floats
    """The penalty on each kWh of shortfall."""


def peak_reserve(
    ahead: Sequence[Day], past: Sequence[Day], batteries: Batteries, position: Position, stride: int
) -> Reserve | None:
    """The energy needed to hold each monthly peak, should the worst of the `past` days come again.

    The target is the month's peak so far, or, if higher, the lowest that the battery could have held on those
    days.
    """
    today, storage = ahead[0], ahead[0].scenario.storage
    one_meter = today.sharing is not None and today.sharing.regime == "one-meter"
    is_charged = any(charge.period == "month" for day in ahead for charge in day.demand)
    can_shave = one_meter or not today.has_battery_meter
    if not (past and is_charged and can_shave) or today.scenario.operation.has_foresight:
        return None
    hours, out = today.step_hours, storage.discharge_efficiency
    net = np.stack([_STRESS * day.load - day.generation for day in past], axis=1)
    sizes = batteries.sizes
    if one_meter:
        net = net.sum(axis=0, keepdims=True)
    if not batteries.private:
        sizes = sizes * parts_of(np.maximum(net.max(axis=(1, 2)), 0))[:, None]
    usable = storage.depth_of_discharge * sizes[:, 0]
    holdable = np.quantile(_holdable_peaks(net, hours, out * usable, sizes[:, 1]), _PEAK_QUANTILE, axis=1)
    needs, rates = [], []
    for day in ahead:
        peak, rate = np.full((len(net), day.steps), np.inf), np.zeros(len(net))
        for charge in (c for c in day.demand if c.period == "month"):
            paid = position.peak_so_far(charge.name, day.month)
            if charge.free_kw is not None:
                paid = np.maximum(paid, charge.free_kw)
            level = np.maximum(paid.sum(keepdims=True) if one_meter else paid, holdable)
            applies = np.outer(charge.rate[: len(net)] > 0, charge.active)
            peak = np.where(applies, np.minimum(peak, level[:, None]), peak)
            rate += charge.rate[: len(net)]
        over = net[:, :, minutes_of(day) // round(hours * 60)] - peak[:, None]
        over = np.clip(over, -sizes[:, [1], None], batteries.sizes[:, [1], None])
        # A weekend is not held to a working day's load.
        if day.date.weekday() > 4:
            over[:, [each.date.weekday() <= 4 for each in past]] = 0.0
        needs.append(hours * np.where(over > 0, over / out, _RECHARGE * over))
        rates.append(np.tile(rate[:, None], day.steps))
    # By meter, past day and step: the most that is drawn from there to any later step.
    drawn = np.concatenate(needs, axis=2).cumsum(axis=2)
    kwh = np.maximum.accumulate(drawn[:, :, ::-1], axis=2)[:, :, ::-1] - drawn
    price = _SHORTFALL_PRICE * hours * stride * block_means(np.hstack(rates), stride)
    if storage.energy_sharing and not batteries.private:
        kwh, price = kwh.sum(axis=0, keepdims=True), price.mean(axis=0, keepdims=True)
    return Reserve(kwh.max(axis=1)[:, stride - 1 :: stride], price)


def terminal_reserve(ahead: Sequence[Day], past: Sequence[Day], batteries: Batteries, stride: int) -> Reserve:
    """A terminal value for stored energy, up to a mean day's deficit.

    Its price beats selling a surplus, but justifies no purchase. With no limit, a member that always has a
    surplus would crowd the others out. Until a day has been seen, the limit is the kWh that each owns.
    """
    today, storage = ahead[0], ahead[0].scenario.storage
    kwh = batteries.owned[:, 0]
    if past:
        deficits = np.mean([np.maximum(day.load - day.generation, 0).sum(axis=1) for day in past], axis=0)
        kwh = today.step_hours * deficits / storage.discharge_efficiency
    sold = np.maximum(today.sell.mean(axis=1), 0) / storage.charge_efficiency
    used = (today.import_price.min(axis=1) - storage.wear_cost) * storage.discharge_efficiency
    kwh, price = kwh * (used > sold), sold + SPARE_VALUE * (used - sold)
    if storage.energy_sharing and not batteries.private:
        kwh, price = kwh.sum(keepdims=True), np.maximum(price.min(keepdims=True), 0)
    steps = sum(day.steps for day in ahead) // stride
    is_last = np.arange(steps) == steps - 1
    return Reserve(np.outer(kwh, is_last), np.outer(price, is_last))


def _holdable_peaks(net_kw: Floats, hours: float, energy_kwh: Floats, power_kw: Floats) -> Floats:
    """By meter and day: the lowest import to which a full battery could have held it."""
    high = np.maximum(net_kw.max(axis=2), 0)
    low = np.maximum(high - power_kw[:, None], 0)
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        holds = hours * np.maximum(net_kw - level[:, :, None], 0).sum(axis=2) <= energy_kwh[:, None]
        low, high = np.where(holds, low, level), np.where(holds, level, high)
    return np.asarray(high)
