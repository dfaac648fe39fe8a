"""Reuse a day's dispatch that another variant of a sweep has found already."""

from collections.abc import Callable, Hashable

from ces_sim.control.day_controller import DayDispatch
from ces_sim.optimisation.decomposition.cuts import CutBank, Kept
from ces_sim.optimisation.formulation.block import Block, Position
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.optimisation.solvers.solve_cache import recalled

RunDay = Callable[[int, Position], DayDispatch]


def cached(run_day: RunDay, key: Hashable) -> RunDay:
    """`run_day` with a cache. `key` must cover all that the flows depend on but the day and the position."""

    def run(number: int, position: Position) -> DayDispatch:
        def work() -> tuple[Flows, Block | None, Kept]:
            flows, bank = run_day(number, position)
            return (flows, bank.block, bank.kept) if bank else (flows, None, ())

        flows, block, kept = recalled(lambda: ("day", key, number, position.digest), work)
        if block is None:
            return flows, None
        bank = CutBank(block)
        bank.keep_all(kept)
        return flows, bank

    return run
