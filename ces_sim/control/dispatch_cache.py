"""Days that another variant of a sweep has run already."""

from collections.abc import Callable, Hashable

from ces_sim.optimisation.decomposition.cuts import CutBank, Kept
from ces_sim.optimisation.formulation.block import Block, Position
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.optimisation.solvers.solve_cache import recalled

RunDay = Callable[[int, Position], tuple[Flows, CutBank | None]]


def remembered(run_day: RunDay, situation: Hashable) -> RunDay:
    """The same flows, found once. `situation` holds all that they depend on but the day and the position."""

    def run(number: int, position: Position) -> tuple[Flows, CutBank | None]:
        def work() -> tuple[Flows, Block | None, Kept]:
            flows, bank = run_day(number, position)
            return (flows, bank.block, bank.kept) if bank else (flows, None, ())

        flows, block, kept = recalled(lambda: ("day", situation, number, position.digest), work)
        if block is None:
            return flows, None
        bank = CutBank(block)
        bank.keep_all(kept)
        return flows, bank

    return run
