"""The data that sharing, and a battery's own meter, add to a block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ces_sim.optimisation.formulation.matching import MeterPrices, meter_prices
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats


@dataclass(frozen=True, eq=False)
class SharingData:
    """Additions to a block's shape, inputs and unweighted prices. Arrays are by building and step."""

    shape: dict[str, Any]
    inputs: dict[str, Floats]
    prices: dict[str, Floats]
    is_approximate: bool
    pays_to_dump: bool


def sharing_data(days: Sequence[Day], inputs: dict[str, Floats]) -> SharingData | None:
    """The additions for `days`, or None if sharing cannot pay and the battery has no meter of its own."""
    sharing, count = days[0].sharing, len(days[0].names)
    if sharing is None:
        return None
    by_day = [vars(meter_prices(day)) for day in days]
    meters = MeterPrices(**{name: np.hstack([each[name] for each in by_day]) for name in by_day[0]})
    lowest, highest = meters.forgone.min(axis=0), meters.saved.max(axis=0)
    one_meter = sharing.regime == "one-meter" and len(meters.buy) > 1
    pays = (highest > lowest + meters.rounding) & (sharing.regime != "none" and len(meters.buy) > 1)
    has_sharing = one_meter or bool(pays.any())
    if not (has_sharing or sharing.own_meter):
        return None

    shape: dict[str, Any] = {
        "has_sharing": has_sharing,
        "one_meter": one_meter,
        "own_meter": sharing.own_meter,
    }
    prices = {"take": meters.take[:count], "give": meters.give[:count]}
    if not days[0].scenario.storage.grid_charging:
        rewards = np.hstack([day.sharing.reward for day in days if day.sharing])
        prices["reward"] = np.broadcast_to(rewards, prices["take"].shape)
    # Giving what nobody takes must never beat selling it.
    prices["unmatched"] = np.broadcast_to(np.minimum(lowest, 0), prices["take"].shape)
    price_range = np.array([lowest, np.maximum(lowest, highest)]) if has_sharing else None
    if sharing.own_meter:
        storage = days[0].scenario.storage
        efficiency = storage.charge_efficiency * storage.discharge_efficiency
        inexact = _pays_both_ways(meters, slice(count, None), price_range, efficiency, storage.wear_cost)
        capped = np.ones(len(pays), bool)
        prices |= {
            f"battery_{n}": np.broadcast_to(p[-1], prices["take"].shape) for n, p in vars(meters).items()
        }
        shape["energy_sharing"] = False
        data = {f"{flow}_limit": np.full(prices["take"].shape, np.inf) for flow in ("charge", "discharge")}
    else:
        capped = _pays_both_ways(meters, slice(count), price_range, 1.0, 0.0)
        inexact, data = capped & pays, {}
    data["uncapped"] = np.broadcast_to(np.where(capped, 0.0, np.inf), prices["take"].shape)
    limits = (inputs[f"{flow}_limit"] for flow in ("imported", "exported"))
    shape["limits_meters"] = has_sharing and any(np.isfinite(limit).any() for limit in limits)
    cheapest = np.minimum(meters.buy, meters.take + lowest)[-1] if has_sharing else meters.buy[-1]
    return SharingData(
        shape, data, prices, bool(inexact.any()), sharing.own_meter and bool((cheapest < 0).any())
    )


def _pays_both_ways(
    meters: MeterPrices, rows: slice, price_range: Floats | None, efficiency: float, wear: float
) -> NDArray[np.bool_]:
    """By step: whether one of these meters would gain by importing a kWh and exporting the part `efficiency`.

    `price_range` holds the least and the most that a shared kWh can fetch. The gain is convex in that price.
    """
    cost, income = meters.buy[rows][None], meters.sell[rows][None]
    if price_range is not None:
        cost = np.minimum(cost, meters.take[rows] + price_range[:, None])
        income = np.maximum(income, meters.give[rows] + price_range[:, None])
    return np.asarray((efficiency * (income - wear) > cost + meters.rounding).any(axis=(0, 1)))
