"""What members would have been charged in another community: one of leavers, or one without a newcomer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ces_sim.allocation.allocator import Rule
from ces_sim.allocation.cost_games import RebuildGame
from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import players_in
from ces_sim.game.rules import parts_of
from ces_sim.horizon.horizon import Horizon
from ces_sim.settlement.window import SettledPeriod, Window
from ces_sim.timeseries.series import Floats

_RULES_BLIND_TO_OWNERSHIP = ("nucleolus", "shapley", "proportional", "equal")


@dataclass(frozen=True)
class HypotheticalShares:
    """Applies the rule to other groups on days that have been settled. Shares leave out the operating gap."""

    horizon: Horizon
    rule: Rule
    budget: Callable[[], Budget]
    planned_ownership: Callable[[Sequence[int], int], Floats]
    """Returns the ownership fractions of the battery that some buildings would buy on a day."""

    def of_leavers(self, window: Window, group: int) -> Floats:
        """Each leaver's share over the window, in a community of their own under the outside option."""
        rows, game = players_in(group), window.allocator.game
        if len(rows) == 1:
            return np.array([game.cost(group)])
        if window.terms.settlement.outside_option == "take-share":
            return self._shares([p.among(rows, p.sizes[rows], p.capital[rows]) for p in window.periods])
        size, capital, parts = np.zeros(2), 0.0, parts_of(np.ones(len(rows)))
        if isinstance(game, RebuildGame):
            game.cost(group)
            size, capital = game.sizes[group], game.price.of(game.sizes[group])
            if size.any() and self.rule not in _RULES_BLIND_TO_OWNERSHIP:
                leavers = [window.periods[0].members[row] for row in rows]
                parts = self.planned_ownership(leavers, window.days[-1])
        periods = [
            p.among(rows, np.outer(parts, size), parts * capital * len(p.days) / len(window.days))
            for p in window.periods
        ]
        return self._shares(periods)

    def without_admitting(self, window: Window, bought: Mapping[int, float]) -> Floats:
        """Each member's share of the window's one period, had the newcomers stayed out.

        `bought` is the fraction of each newcomer's holding that it bought. That is returned to the sellers.
        """
        (period,) = window.periods
        given_back = np.array([bought.get(member, 0.0) for member in period.members])
        hosts = [row for row, member in enumerate(period.members) if member not in bought]
        sizes, capital = period.sizes * (1 - given_back[:, None]), period.capital * (1 - given_back)
        if hosts:
            parts = parts_of(window.ownership[hosts])
            sizes[hosts] += np.outer(parts, given_back @ period.sizes)
            capital[hosts] += parts * (given_back @ period.capital)
        shares = np.empty(len(period.members))
        for rows in filter(None, [hosts, *([period.members.index(member)] for member in bought)]):
            shares[rows] = self._shares([period.among(rows, sizes[rows], capital[rows])])
        return shares

    def _shares(self, periods: Sequence[SettledPeriod]) -> Floats:
        return Window(self.horizon, periods).split(self.rule, self.budget()).shares
