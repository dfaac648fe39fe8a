"""Factor what is left of the Newton matrix, by the frontal method (Irons, 1970), and solve with it.

Nodes are eliminated in the order of time. Only those that the past has touched stand in the *front*, a small
dense matrix: the accounts, one step's shared rows, the open peaks. So every step costs the same.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.interior.jit import jit
from ces_sim.optimisation.solvers.interior.simd import (
    LANES,
    scale_four,
    subtract_four,
    subtract_tile,
)
from ces_sim.timeseries.series import Floats

# The fill between a cycle's two ends decays along it. Dropping it saves work, and avoids underflow.
_NEGLIGIBLE = 1e-22


class Front(NamedTuple):
    """The symbolic factorisation. Arrays are in the order of elimination."""

    width: int
    nodes: NDArray[np.uint32]
    signs: Floats
    """Of the pivots."""
    slots: NDArray[np.uint32]
    """Each node's row and column in the front."""
    starts: NDArray[np.uint32]
    """Where each node's entries start."""
    entries: NDArray[np.uint32]
    entry_slots: NDArray[np.uint32]


class Factors(NamedTuple):
    multipliers: Floats
    """Each node's column of the factor, by slot, up to the last that is not 0."""
    ends: NDArray[np.uint64]
    inverse_pivots: Floats
    dense: Floats
    column: Floats

    @classmethod
    def allocate(cls, front: Front) -> "Factors":
        count, width = len(front.nodes), front.width
        return cls(
            np.empty((count + 1) * width),
            np.zeros(count + 1, np.uint64),
            np.empty(count),
            np.empty(width * width),
            np.empty(width),
        )


def assign_slots(enters: Indices, by_entry: Indices) -> tuple[Indices, int]:
    """Each node's slot in the front, and the front's width. Nodes that stay long take the last slots."""
    slots = np.empty_like(enters)
    stays = np.arange(len(enters)) - enters
    is_long = stays > 4 * np.median(stays) + 16 if len(stays) else stays > 0
    width = 0
    for kind in (~is_long, is_long):
        used = _lowest_free(enters, by_entry[kind[by_entry]], np.full(len(enters) + 1, -1, np.intp), slots)
        slots[kind] += width
        width += used
    return slots, -(-width // LANES) * LANES


@jit
def _lowest_free(enters: Indices, nodes: Indices, holders: Indices, slots: Indices) -> int:
    used = 0
    for node in nodes:
        slot = 0
        while holders[slot] >= enters[node]:
            slot += 1
        holders[slot], slots[node] = node, slot
        used = max(used, slot + 1)
    return used


@jit
def factor(front: Front, entries: Floats, factors: Factors) -> None:
    """Compute the LDL' factors of the matrix with these `entries`, into `factors`."""
    multipliers, ends, inverse_pivots, dense, column = factors
    width, one, four = uint64(front.width), uint64(1), uint64(LANES)
    for place in range(len(dense)):
        dense[place] = 0.0
    for turn in range(uint64(len(front.nodes))):
        slot, start = uint64(front.slots[turn]), ends[turn]
        for other in range(slot):
            column[other] = dense[slot * width + other]
            dense[slot * width + other] = 0.0
        for other in range(slot, width):
            column[other] = dense[other * width + slot]
            dense[other * width + slot] = 0.0
        for entry in range(front.starts[turn], front.starts[turn + one]):
            column[front.entry_slots[entry]] += entries[front.entries[entry]]
        # A row that rounding has made dependent on the earlier ones is left out of this step.
        inverse = 1.0 / column[slot] if column[slot] * front.signs[turn] > 0 else 0.0
        inverse_pivots[turn], column[slot] = inverse, 0.0
        reach, rows = slot // four * four + four, uint64(0)
        while rows < width:
            if scale_four(multipliers, start + rows, column, rows, inverse, _NEGLIGIBLE):
                reach, first = max(reach, rows + four), uint64(0)
                while first <= rows:
                    subtract_tile(
                        dense, rows * width + first, multipliers, start + rows, column, first, width
                    )
                    first += four
            rows += four
        ends[turn + one] = start + reach


@jit
def substitute(front: Front, factors: Factors, values: Floats) -> None:
    """Turn the right-hand side in `values` into the solution."""
    multipliers, ends, inverse_pivots, _, work = factors
    one, four, count = uint64(1), uint64(LANES), uint64(len(front.nodes))
    for place in range(len(work)):
        work[place] = 0.0
    for turn in range(count):
        slot, node, start = front.slots[turn], front.nodes[turn], ends[turn]
        value, first = values[node] + work[slot], uint64(0)
        while start + first < ends[turn + one]:
            subtract_four(work, first, multipliers, start + first, value, slot)
            first += four
        values[node] = value * inverse_pivots[turn]
    for back in range(count):
        last = count - one - back
        node, start = front.nodes[last], ends[last]
        value, first = values[node], uint64(0)
        while start + first < ends[last + one]:
            part = 0.0
            for lane in range(four):
                part += multipliers[start + first + lane] * work[first + lane]
            value -= part
            first += four
        values[node] = work[front.slots[last]] = value
