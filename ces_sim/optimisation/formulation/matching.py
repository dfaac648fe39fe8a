"""Match the meters that export with those that import: by the sharing key, or to save the most.

Arrays are by meter and step. The meters are the buildings', and last the battery's if it has one. A meter's
*reservation price* is the most that it would pay for a shared kWh if it imports, and the least that it would
accept if it exports.
"""

from dataclasses import dataclass

import numpy as np

from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

# Prices within this fraction of the highest price of each other count as equal.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class MeterPrices:
    """What a meter pays for a kWh that it buys or takes, and gets for one that it sells or gives."""

    buy: Floats
    sell: Floats
    take: Floats
    give: Floats

    @property
    def saved(self) -> Floats:
        """The saving from taking a shared kWh instead of buying it."""
        return self.buy - self.take

    @property
    def forgone(self) -> Floats:
        """The income lost by giving a kWh instead of selling it."""
        return self.sell - self.give

    @property
    def rounding(self) -> Floats:
        """By step: prices that differ by no more than this are equal."""
        return _rounding(np.vstack([self.buy, self.sell, self.take]))


def meter_prices(day: Day, *, rewarded: bool = True) -> MeterPrices:
    sharing = day.sharing
    assert sharing is not None
    buy, sell = day.import_price, day.sell
    take = np.broadcast_to(sharing.fee - sharing.reward * rewarded, buy.shape)
    if sharing.own_meter:
        buy = np.vstack([buy, sharing.battery_buy + day.carbon_charge])
        sell, take = np.vstack([sell, sharing.battery_sell]), np.vstack([take, sharing.battery_fee])
    if sharing.regime in ("netted", "one-meter"):
        return MeterPrices(buy, sell, take, np.zeros(sell.shape))
    return MeterPrices(buy, sell, buy + take, sell)


def by_key(day: Day, imported: Floats, exported: Floats) -> tuple[Floats, Floats]:
    """The kW that each meter takes and gives under `sharing.key`."""
    assert day.sharing is not None
    if day.sharing.regime == "none":
        return np.zeros_like(imported), np.zeros_like(exported)
    offered, key = exported.sum(axis=0), day.scenario.sharing.key
    taken, unserved = np.zeros_like(imported), imported
    parts = np.array([key.get(name, 0.0) for name in day.names] if isinstance(key, dict) else [])
    if parts.any():
        buildings = slice(len(parts))
        taken[buildings] = np.minimum(imported[buildings], np.outer(parts / parts.sum(), offered))
        unserved = imported - taken
        # What a building cannot use is left to the battery, and a single meter nets it whatever the key.
        unserved[buildings] *= day.sharing.regime == "one-meter"
    taken += _pro_rata(unserved, offered - taken.sum(axis=0))
    given = _pro_rata(exported, taken.sum(axis=0))
    if day.sharing.regime == "one-meter":
        return taken, given
    prices = meter_prices(day)
    pays = (taken * (prices.saved + prices.rounding) - given * prices.forgone).sum(axis=0) >= 0
    return taken * pays, given * pays


def clearing_prices(net: Floats, reservation_prices: Floats) -> Floats:
    """By step: the price of a shared kWh at which the meters' supply meets their demand."""
    asked = np.maximum(net, 0).sum(axis=0)
    order = np.argsort(reservation_prices, axis=0, kind="stable")
    passed = np.take_along_axis(np.abs(net), order, axis=0).cumsum(axis=0)
    place = np.minimum((passed < asked * (1 - _ROUNDING)).sum(axis=0), len(net) - 1)
    steps = np.arange(net.shape[1])
    return np.asarray(reservation_prices[order[place, steps], steps])


def best_matching(net: Floats, reservation_prices: Floats) -> tuple[Floats, Floats]:
    """The kW taken and given that save the most. Meters that tie share pro rata."""
    price = clearing_prices(net, reservation_prices)
    asks, offers = np.maximum(net, 0), np.maximum(-net, 0)
    ties = np.abs(reservation_prices - price) <= _rounding(reservation_prices)
    above, below = ~ties & (reservation_prices > price), ~ties & (reservation_prices < price)
    in_the_money = asks * above, offers * below
    marginal = asks * ties, offers * ties
    volume = np.minimum(*((a + b).sum(axis=0) for a, b in zip(in_the_money, marginal, strict=True)))
    taken, given = (
        a + _pro_rata(b, volume - a.sum(axis=0)) for a, b in zip(in_the_money, marginal, strict=True)
    )
    return taken, given


def stored_once(
    taken: Floats, given: Floats, net: Floats, charge: Floats, reservation_prices: Floats, *, one_meter: bool
) -> tuple[Floats, Floats, Floats]:
    """Correct a matching for a battery that stores only surplus. Returns the kW taken, given and stored.

    What a meter imports to charge is a neighbour's surplus, so no load can take that too. The meter takes it
    in the load's place, where that pays at `reservation_prices`, which leave out the reward.
    """
    stored = np.minimum(np.maximum(net, 0), charge)
    left = np.maximum(-net, 0).sum(axis=0) - stored.sum(axis=0)
    passed = np.minimum(taken, stored)
    for_loads = _pro_rata(taken - passed, left)
    passed += _pro_rata(stored - passed, (taken - passed - for_loads).sum(axis=0))
    gain = (passed - _pro_rata(given, passed.sum(axis=0))) * reservation_prices
    passed *= one_meter | (gain.sum(axis=0) > _rounding(reservation_prices) * passed.sum(axis=0))
    return for_loads + passed, _pro_rata(given, (for_loads + passed).sum(axis=0)), passed


def parts_at_peak(net: Floats, *, either_way: bool) -> Floats:
    """The peak of the summed `net` kW, divided by each meter's own flow at the first step that reaches it."""
    summed = net.sum(axis=0)
    heights = np.abs(summed) if either_way else np.maximum(summed, 0)
    step = int(np.argmax(heights >= heights.max() * (1 - 1e-9)))
    flows = np.maximum(net[:, step] * np.sign(summed[step]), 0)
    return np.asarray(flows * heights.max() / (flows.sum() or 1.0))


def _rounding(prices: Floats) -> Floats:
    return np.asarray(_ROUNDING * np.abs(prices).max(axis=0))


def _pro_rata(amounts: Floats, available: Floats) -> Floats:
    whole = amounts.sum(axis=0)
    part = np.divide(available, whole, out=np.zeros(whole.shape), where=whole > 0)
    return np.asarray(amounts * np.clip(part, 0, 1))
