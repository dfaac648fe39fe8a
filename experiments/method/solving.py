"""Every LP that the sizing experiment needs of one community.

Accounts start each day empty and peaks are daily, so a coalition's cost under take-share is a sum over
days. One table by day and coalition then serves every rule.
"""

from functools import cached_property

import numpy as np

from ces_sim import Scenario
from ces_sim.allocation.comparison import compare_rules
from ces_sim.allocation.cost_games import RebuildGame, StorageGame, TakeShareGame, least_throughput_bills
from ces_sim.allocation.planning import Planner
from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import everyone, players_in, subset_sums
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.formulation.block import hindsight_block
from ces_sim.simulation.plans import planner_for
from ces_sim.simulation.preparation import prepare
from ces_sim.timeseries.series import Floats
from experiments.method.cache import Arrays, Cache

SIZE_FACTORS = (0.8, 0.9, 1.1, 1.2)


def cost_table(game: StorageGame, *, with_cut: bool = False) -> Floats:
    """Every coalition's cost by bitmask, with 0 for the empty one in front."""
    return np.array([0.0, *(game.cost(c, with_cut=with_cut) for c in range(1, 1 << game.size))])


class Community:
    """Each table is solved when first asked for, and then kept on disk."""

    def __init__(self, scenario: Scenario, cache: Cache) -> None:
        self.scenario, self._cache = scenario, cache
        self.names = scenario.data.buildings or ()
        self._grand = everyone(len(self.names))

    @cached_property
    def year(self) -> Arrays:
        """The plan, and each day with the battery that a run would install."""
        return self._cache.get("year", self.scenario, self._solve_year)

    @cached_property
    def bills(self) -> Floats:
        """By day and building, with that battery."""

        def solve() -> Arrays:
            size = self.year["size"][None]
            return {
                "bills": np.array(
                    [least_throughput_bills([subproblem], size) for subproblem in self._subproblems]
                )
            }

        return self._cache.get("bills", self.scenario, solve)["bills"]

    @cached_property
    def best(self) -> Arrays:
        """The typical days' size, the refined one and the best one, and what each costs over all days."""
        return self._cache.get("best", self.scenario, self._solve_best)

    @cached_property
    def missized(self) -> Arrays:
        """The audit's outside costs, and each day with the typical days' size and each of `SIZE_FACTORS`."""
        return self._cache.get("missized", self.scenario, self._solve_missized)

    @cached_property
    def planned_dsat(self) -> Arrays:
        """By rule: DSAT per day on the typical days."""

        def solve() -> Arrays:
            splits = compare_rules(self._planner, Budget).to_dict()["rules"]
            return {rule: np.array(split["dsat"]) for rule, split in splits.items()}

        return self._cache.get("plan", self.scenario, solve)

    @cached_property
    def _planner(self) -> Planner:
        return planner_for(prepare(self.scenario), range(len(self.names)), 0)

    @cached_property
    def _subproblems(self) -> list[Subproblem]:
        return [Subproblem(hindsight_block([day])) for day in self._planner.days]

    @cached_property
    def _refined_size(self) -> Floats:
        return self._planner.shared.sizes.ravel()

    @cached_property
    def _rebuild(self) -> RebuildGame:
        return RebuildGame(
            self._subproblems, self._planner.price.times(len(self._subproblems)), guess=self._refined_size
        )

    def _solve_year(self) -> Arrays:
        planner, size = self._planner, self._refined_size
        ownership = planner.ownership(Budget())
        holdings, capital = np.outer(ownership, size)[None], ownership * planner.price.of(size)
        days = [TakeShareGame([subproblem], holdings, capital) for subproblem in self._subproblems]
        return {
            "dates": np.array([day.date for day in planner.days], dtype="datetime64[D]"),
            "size": size,
            "ownership": ownership,
            "dual_prices": np.array([day.dual_price_shares() for day in days]),
            "no_storage": np.array([day.no_storage_costs for day in days]),
            "costs": self._daily_costs(size[None], ownership)[0],
        }

    def _solve_best(self) -> Arrays:
        planner, subproblems = self._planner, self._subproblems
        least = self._rebuild.cost(self._grand)
        sizes = np.array([planner.best_size, self._refined_size, self._rebuild.sizes[self._grand]])
        capital = np.array([planner.price.of(size) * len(subproblems) for size in sizes])
        bills = [sum(subproblem.bills(self._grand, size) for subproblem in subproblems) for size in sizes[:2]]
        return {
            "sizes": sizes,
            "capital": capital,
            "costs": np.append(capital[:2] + bills, least),
            "no_storage": np.array(self._rebuild.no_storage_costs.sum()),
            "planned_cost": np.array(planner.game.cost(self._grand) * len(subproblems)),
            "planned_no_storage": np.array(planner.game.no_storage_costs.sum() * len(subproblems)),
        }

    def _solve_missized(self) -> Arrays:
        typical, _, best = self.best["sizes"]
        rebuild_costs = cost_table(self._rebuild, with_cut=True)
        costs = self._daily_costs(np.vstack([np.outer(SIZE_FACTORS, best), typical]), self.year["ownership"])
        return {"rebuild_costs": rebuild_costs, "scaled_costs": costs[:-1], "typical_costs": costs[-1]}

    def _daily_costs(self, sizes: Floats, ownership: Floats) -> Floats:
        """By size, day and coalition: the bills and capital of the part that the coalition owns."""
        parts = subset_sums(ownership)
        costs = np.zeros((len(sizes), len(self._subproblems), len(parts)))
        for day, subproblem in enumerate(self._subproblems):
            for coalition in range(1, len(parts)):
                held = parts[coalition] * sizes
                operation = subproblem.make_lp(np.array([players_in(coalition)]), held[0])
                costs[:, day, coalition] = [operation.solve(size[None]).bills[0] for size in held]
                operation.release()
        capital: Floats = np.outer([self._planner.price.of(size) for size in sizes], parts)
        return costs + capital[:, None, :]
