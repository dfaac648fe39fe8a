"""What the communities would have paid with sharing and no battery, so that a battery gets only its due."""

from collections.abc import Sequence

from ces_sim.horizon.horizon import Horizon
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.shared_bills import bill_day
from ces_sim.optimisation.solvers.baseline import idle_flows
from ces_sim.timeseries.series import Floats


class SharingOnly:
    """Lives each day in the communities of that day, under their key."""

    def __init__(self, horizon: Horizon) -> None:
        self._horizon = horizon
        self._ever_shares = any(each.scenario.sharing.regime != "none" for each in horizon.datasets)
        self.position = Position.fresh(len(horizon.names))

    def live(self, number: int, communities: Sequence[Sequence[int]], alone: Floats) -> Floats:
        """Each building's bill. `alone` is what it pays with no battery and no sharing."""
        if not self._ever_shares:
            return alone
        whole, costs, positions = self._horizon.day(number), alone.copy(), []
        for members in communities:
            day, before = whole.of(members), self.position.of(members)
            bills, _, position = bill_day(day, idle_flows(day, before), before, shared=False)
            costs[list(members)] = bills.total
            positions.append(position)
        self.position = Position.gathered(communities, positions)
        return costs
