"""Sharing between meters with no battery to schedule. Each step clears as a market, so no LP is needed."""

import numpy as np

from ces_sim.optimisation.formulation.block import Block
from ces_sim.optimisation.formulation.matching import (
    best_matching,
    clearing_prices,
    parts_at_peak,
    stored_once,
)
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.timeseries.series import Floats

_PER_KWH = ("buy", "sell", "take", "give")


class MarketClearing:
    """The best matching of a block's meters: with no battery, or given the variables of a `dispatch`."""

    def __init__(self, block: Block, dispatch: dict[str, Floats] | None = None) -> None:
        self._block, prices, hours = block, block.prices, block.shape.step_hours
        net = block.inputs["load"] - block.inputs["generation"]
        self._charge: Floats | float = 0.0
        self._battery_kw: Floats | None = None
        """The net import of the battery's own meter, if it has one."""
        if dispatch:
            net, self._charge = dispatch["imported"] - dispatch["exported"], dispatch["charge"]
            if block.shape.own_meter:
                self._battery_kw = (dispatch["charge"] - dispatch["discharge"]).sum(axis=0)
        self._net = net
        self._energy_bills = hours * (net * np.where(net > 0, prices["buy"], prices["sell"])).sum(axis=1)
        self._energy_bills += block.fixed_charges
        self._reservation_prices = (
            _reservation_prices(prices, net) if block.shape.has_sharing else np.zeros(net.shape)
        )
        self._windows = [np.array(window) for window in block.shape.windows]
        self._metered = np.abs(net) if block.shape.demand_on_export else net
        self._own_peaks = np.zeros(len(net))
        for w, steps in enumerate(self._windows):
            rise = self._metered[:, steps].max(axis=1) - block.inputs["peak_so_far"][:, w]
            self._own_peaks += prices["demand_charge"][:, w] * np.maximum(rise, 0)

    @property
    def bills_alone(self) -> Floats:
        return np.asarray(self._energy_bills + self._own_peaks)

    def cut(self, members: Indices) -> Floats:
        """The cut that is tight for these members: each building's intercept, and then the two size duals."""
        block = self._block
        price = clearing_prices(self._net[members], self._reservation_prices[members])
        margins = np.maximum(self._net * (self._reservation_prices - price), 0)
        gains = block.shape.step_hours * margins.sum(axis=1)
        peaks = self._joint_peaks(members) if block.shape.one_meter else self._own_peaks
        return np.append(self._energy_bills - gains + peaks, [0.0, self._most_saved_per_kw()])

    def rent(self, taken_kw: Floats) -> Floats:
        """What each building would pay for taking these kW, at the prices that clear the whole group."""
        prices = clearing_prices(self._net, self._reservation_prices)
        return np.asarray(self._block.shape.step_hours * taken_kw @ prices)

    def bills(self) -> Floats:
        block, buildings, (net, reservation) = self._block, slice(len(self._net)), self._meters()
        taken, given, lost_reward = self._matching()
        saved = (taken - given) * reservation - lost_reward
        energy = self._energy_bills - block.shape.step_hours * saved.sum(axis=1)[buildings]
        if not block.shape.one_meter:
            return np.asarray(energy + self._own_peaks)
        for w, steps in enumerate(self._windows):
            rise = parts_at_peak(net[:, steps], either_way=block.shape.demand_on_export)
            if rise.sum() > (so_far := block.inputs["peak_so_far"][:, w]).sum():
                energy += block.prices["demand_charge"][:, w] * (rise[buildings] - so_far)
        return np.asarray(energy)

    def exchange(self) -> tuple[Floats, Floats]:
        """The kW that each building takes and gives."""
        taken, given, _ = (kw[: len(self._net)] for kw in self._matching())
        return taken * self._block.shape.has_sharing, given * self._block.shape.has_sharing

    def _matching(self) -> tuple[Floats, Floats, Floats]:
        """By meter: the kW taken and given, and the reward per hour that is lost by storing them."""
        shape, (net, reservation) = self._block.shape, self._meters()
        taken, given = best_matching(net, reservation)
        reward = np.zeros(net.shape)
        if not (shape.has_sharing and shape.surplus_only):
            return taken, given, reward
        reward[: len(self._net)] = self._block.prices["reward"] * (self._net > 0)
        charge = np.zeros(net.shape) + (0 if shape.own_meter else self._charge)
        # All that a battery's own meter imports is charge.
        charge[len(self._net) :] = np.inf
        taken, given, passed = stored_once(
            taken, given, net, charge, reservation - reward, one_meter=shape.one_meter
        )
        return taken, given, passed * reward

    def _meters(self) -> tuple[Floats, Floats]:
        """The net import and the reservation price of each meter, with the battery's last."""
        if self._battery_kw is None or not self._block.shape.has_sharing:
            return self._net, self._reservation_prices
        prices = {name: self._block.prices[f"battery_{name}"][0] for name in _PER_KWH}
        of_battery = _reservation_prices(prices, self._battery_kw)
        return np.vstack([self._net, self._battery_kw]), np.vstack([self._reservation_prices, of_battery])

    def _joint_peaks(self, members: Indices) -> Floats:
        """Each building pays for its flow at the members' peak."""
        block, costs = self._block, np.zeros(len(self._net))
        summed = self._net[members].sum(axis=0)
        heights = np.abs(summed) if block.shape.demand_on_export else summed
        for w, steps in enumerate(self._windows):
            step = steps[heights[steps].argmax()]
            sign = -1 if block.shape.demand_on_export and summed[step] < 0 else 1
            rise = sign * self._net[:, step] - block.inputs["peak_so_far"][:, w]
            if rise[members].sum() > 0:
                costs += block.prices["demand_charge"][:, w] * rise
        return costs

    def _most_saved_per_kw(self) -> float:
        """More than a kW of battery could ever save, which keeps the cut true for every size.

        It moves a kW in and a kW out at each step, and each changes at most four priced flows.
        """
        prices, shape = self._block.prices, self._block.shape
        by_step = [np.abs(p).max(axis=0) for name, p in prices.items() if name.endswith(_PER_KWH)]
        peaks = prices["demand_charge"].max(axis=0).sum()
        return float(8 * shape.step_hours * np.max(by_step, axis=0).sum() + 2 * peaks)


def _reservation_prices(prices: dict[str, Floats], net: Floats) -> Floats:
    """The most that an importing meter would pay for a shared kWh, or the least that an exporter asks."""
    return np.where(net > 0, prices["buy"] - prices["take"], prices["sell"] - prices["give"])
