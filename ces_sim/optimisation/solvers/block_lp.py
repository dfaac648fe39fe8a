"""What a block's LP offers, whichever method solves it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ces_sim.timeseries.series import Floats


@dataclass(frozen=True)
class BlockSolution:
    """One solve, by group."""

    bills: Floats
    prices: Floats
    """The shadow price of each shared row."""
    rents: Floats
    """What those prices make of one kWh and one kW of battery."""
    renting: Callable[[], Floats]
    """Each member's least cost at those prices. Most solves of a sizing never need it."""
    duals: Callable[[], Floats]
    """Of each member's own rows, with the groups one after another."""


class BlockLP(Protocol):
    """The least bills of each of some equally large groups, each with a battery to itself."""

    columns: int
    """How large an LP it holds between solves."""

    def solve(self, sizes: Floats) -> BlockSolution:
        """`sizes` holds each group's kWh and kW."""

    def release(self, *, keep_basis: bool = False) -> None:
        """Free the solver. With `keep_basis`, the next solve may still start from the last."""

    def least_throughput(self, *, least_peak: bool = True) -> Floats:
        """After `solve`, each member's columns in the one cheapest dispatch that `ties` describes."""
