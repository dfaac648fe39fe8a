"""The cost of a battery size under the real tariff: dispatch the days with foresight, and bill them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ces_sim.allocation.planning import Planner
from ces_sim.control.batteries import Batteries
from ces_sim.control.day_source import PlanningDays
from ces_sim.control.simulate_day import Operator
from ces_sim.game.coalitions import players_in, total
from ces_sim.game.excess import NO_EXCESS, Excess
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.capital import CapitalCost
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.scenario.storage import Operation
from ces_sim.tariffs.billing.linearised import LinearisedBills
from ces_sim.tariffs.billing.marginal_prices import billing_of
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

# A profitable size is kept unless this fraction of it saves more.
_SLIGHTLY_SMALLER = 0.85
_MOST_HALVINGS, _FEW_HALVINGS, _BISECTIONS = 10, 2, 4
# Savings that differ by less than this fraction of the bills are equal.
ROUNDING = 1e-9


class RealBills:
    """Simulates and bills some buildings on consecutive days, with foresight. Money is per mean day.

    `sizes` holds the kWh and kW of the members' one battery, or with `private` of each one's own.
    """

    def __init__(
        self,
        days: Sequence[Day],
        price: CapitalCost,
        opening: Position | None = None,
        plugins: Plugins = NO_PLUGINS,
    ) -> None:
        self._price, self._opening = price, opening or Position.fresh(len(days[0].names))
        self._same_terms: list[range] = []
        self._cache: dict[tuple[object, ...], Floats] = {}
        foreseen: list[Day] = []
        for _, under_same_terms in groupby(days, key=lambda day: id(day.scenario)):
            alike = list(under_same_terms)
            terms = alike[0].scenario
            if not terms.operation.has_foresight or terms.operation.readings:
                terms = terms.model_copy(update={"operation": Operation()})
            self._same_terms.append(range(len(foreseen), len(foreseen) + len(alike)))
            foreseen += [replace(day, scenario=terms) for day in alike]
        self._source = PlanningDays(foreseen, range(len(foreseen)), plugins)

    @classmethod
    def of_plan(cls, planner: Planner, plugins: Plugins = NO_PLUGINS) -> "RealBills":
        """Build on the planning days, at the marginal prices that a run would dispatch by."""
        days = planner.days
        if days[0].has_marginal_prices:
            listed = [day.priced(billing_of(day).listed) for day in days]
            margins = LinearisedBills(listed.__getitem__, [day.date for day in days], "free")
            days = [margins.day(number, None) for number in range(len(days))]
        return cls(days, planner.price, plugins=plugins)

    def costs(self, members: Sequence[int], sizes: Floats, *, private: bool) -> Floats:
        """Bills plus capital, by battery."""
        private = private or len(members) == 1
        key = (tuple(members), sizes.tobytes(), private)
        if key not in self._cache:
            batteries = Batteries.of_sizes(sizes, len(members), private=private)
            position, bills = self._opening.of(members), np.zeros(len(members))
            for days in self._same_terms:
                operator = Operator(self._source, members, batteries, days, position)
                bills += operator.total_bills()
                position = operator.position
            per_day = batteries.pooled(bills) / len(self._source.dates)
            self._cache[key] = per_day + list(map(self._price.of, sizes))
        return self._cache[key]

    def savings(self, members: Sequence[int], sizes: Floats, *, private: bool) -> Floats:
        """The saving against having no battery, by battery."""
        return self.costs(members, 0 * sizes, private=private) - self.costs(members, sizes, private=private)

    def cheapest(
        self, members: Sequence[int], sizes: Floats, *, private: bool, if_losing: bool = False
    ) -> Floats:
        """The cheapest of `sizes`, scaled-down sizes and no battery.

        Sizes are halved until one pays and the next saves less. The best is then bisected on both sides. Set
        `if_losing` where the LP is nearly exact: a size that pays is then kept, and one that loses is only
        halved.
        """
        without = self.costs(members, 0 * sizes, private=private)
        best, least = np.zeros(len(sizes)), without.copy()

        def improves(factors: Floats, among: NDArray[np.bool_]) -> NDArray[np.bool_]:
            costs = np.full(len(sizes), np.inf)
            if among.any():
                rows = np.array(members)[among].tolist() if private else members
                costs[among] = self.costs(rows, (sizes * factors[:, None])[among], private=private)
            better = costs < least - ROUNDING * np.abs(without)
            best[better], least[better] = factors[better], costs[better]
            return better

        whole = np.ones(len(sizes))
        wanted = np.asarray(sizes.any(axis=1))
        pays = improves(whole, wanted)
        searched = wanted & ~pays | improves(_SLIGHTLY_SMALLER * whole, pays & (not if_losing))
        halving = searched.copy()
        for halvings in range(1, (_FEW_HALVINGS if if_losing else _MOST_HALVINGS) + 1):
            halving &= improves(whole / 2**halvings, halving) | (best == 0)
        for bisection in range(1, (0 if if_losing else _BISECTIONS) + 1):
            middle, step = best.copy(), 2**0.5**bisection
            smaller = improves(middle / step, searched & (middle > 0))
            improves(middle * step, searched & ~smaller & (middle > 0) & (middle * step < 1))
        return np.asarray(sizes * best[:, None])


def largest_gain(shares: Floats, costs: Mapping[int, float], names: Sequence[str]) -> Excess:
    """The largest excess among the subgroups in `costs`. A tie goes to the smallest, and then by name."""
    if not costs:
        return NO_EXCESS
    gains = {c: total(shares, c) - cost for c, cost in costs.items()}
    most = max(gains.values())
    tied = (c for c, gain in gains.items() if gain >= most - ROUNDING * np.abs(shares).sum())
    return Excess(
        most, most, min(tied, key=lambda c: (c.bit_count(), sorted(names[b] for b in players_in(c))))
    )
