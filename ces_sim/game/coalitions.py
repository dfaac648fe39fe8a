"""Coalitions as bitmasks, with the first player in the lowest bit, and as rows of a Boolean matrix."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Rows = NDArray[np.bool_]


def everyone(size: int) -> int:
    """The grand coalition."""
    return (1 << size) - 1


def mask_of(players: Iterable[int]) -> int:
    return sum(1 << int(player) for player in set(players))


def players_in(coalition: int) -> list[int]:
    """The coalition's players, in order."""
    return [player for player in range(coalition.bit_length()) if coalition >> player & 1]


def by_name(names: Sequence[str]) -> list[int]:
    """The players, in the order of their names."""
    return sorted(range(len(names)), key=names.__getitem__)


def as_rows(coalitions: Sequence[int], size: int) -> Rows:
    """One row for each coalition, true in its players' columns."""
    width = (size + 7) // 8
    packed = np.frombuffer(b"".join(c.to_bytes(width, "little") for c in coalitions), np.uint8)
    return np.unpackbits(packed.reshape(-1, width), axis=1, count=size, bitorder="little").view(np.bool_)


def as_masks(rows: Rows) -> list[int]:
    """The inverse of `as_rows`."""
    if rows.shape[1] < 63:
        masks: list[int] = (rows @ (1 << np.arange(rows.shape[1], dtype=np.int64))).tolist()
        return masks
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(rows, axis=1, bitorder="little")]


def all_rows(size: int) -> Rows:
    """Every coalition in bitmask order, from the empty one to the grand one."""
    return (np.arange(1 << size)[:, None] >> np.arange(size) & 1).astype(np.bool_)


def subset_sums(values: Vector) -> Vector:
    """The sum of `values` over every coalition, by bitmask."""
    sums = np.zeros(1 << len(values))
    for player, value in enumerate(values):
        np.add(sums[: 1 << player], value, out=sums[1 << player : 2 << player])
    return sums


def total(values: Vector, coalition: int) -> float:
    """The sum of `values` over one coalition."""
    return float(values[players_in(coalition)].sum())
