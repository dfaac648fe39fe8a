"""Reuse a day's dispatch that another variant of a sweep has found already."""

from collections.abc import Callable, Hashable

from ces_sim.control.day_controller import DayDispatch
from ces_sim.optimisation.decomposition.cuts import GroupSolves, Subproblem
from ces_sim.optimisation.formulation.block import Block, Position
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.optimisation.solvers.solve_cache import cached_solve

RunDay = Callable[[int, Position], DayDispatch]


def cached(run_day: RunDay, key: Hashable) -> RunDay:
    """Wrap `run_day` in the solve cache. `key` must identify every input except the day and position."""

    def run(number: int, position: Position) -> DayDispatch:
        def work() -> tuple[Flows, Block | None, GroupSolves]:
            flows, subproblem = run_day(number, position)
            return (flows, subproblem.block, subproblem.group_solves) if subproblem else (flows, None, ())

        flows, block, kept = cached_solve(lambda: ("day", key, number, position.digest), work)
        if block is None:
            return flows, None
        subproblem = Subproblem(block)
        subproblem.store_all(kept)
        return flows, subproblem

    return run
