"""The interface to a block's LP, whichever method solves it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ces_sim.timeseries.series import Floats


@dataclass(frozen=True)
class BlockSolution:
    """The result of one solve. Arrays are by group."""

    bills: Floats
    shadow_prices: Floats
    """The dual of each shared row, as a price of at least 0."""
    size_duals: Floats
    """What one more kWh and one more kW of battery would save."""
    intercepts: Callable[[], Floats]
    """Each member's part of the cut's intercept: its least cost at the shadow prices. Found on demand."""
    duals: Callable[[], Floats]
    """Returns the duals of each member's own rows, with the groups concatenated."""


class BlockLP(Protocol):
    """Minimises the bills of each of several groups of equal size, each with a battery to itself."""

    columns: int
    """The size of the LP that it keeps in memory between solves."""

    def solve(self, sizes: Floats) -> BlockSolution:
        """Solve with each group's kWh and kW in `sizes`."""

    def release(self, *, keep_basis: bool = False) -> None:
        """Free the solver. With `keep_basis`, the next solve may still start from the last."""

    def least_throughput(self, *, least_peak: bool = True) -> Floats:
        """After `solve`: each member's columns, in the cheapest dispatch that `tie_breaking` picks."""
