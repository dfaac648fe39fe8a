"""List the coalitions that pass many linear tests, without visiting all 2^N one at a time.

The players are split in two. A depth-first search branches on the head players and prunes with each
test's best case. Below a surviving head, all 2^14 choices of tail players are tested at once: for each of
the strongest tests, a table of bitsets gives the tails that could still pass. The few coalitions that
remain meet every test exactly.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import Rows, Vector, all_rows

_MOST_TAIL_PLAYERS = 14
_GRID_CELLS = 128
_WORDS_AT_ONCE = 1 << 16
_SURVIVOR_WORDS_AT_ONCE = 1024


def scan(weights: Vector, thresholds: Vector, budget: Budget) -> Iterator[Rows]:
    """Batches of all the coalitions over which weights[k] sums to more than thresholds[k], for every k."""
    size = weights.shape[1]
    ranked = _strongest_first(weights, thresholds, count=24 if size <= 24 else 48)
    strong = ranked[: 24 if size <= 24 else 48]
    order = np.argsort(-np.abs(weights[strong]).mean(axis=0), kind="stable")
    weights, thresholds = weights[ranked][:, order], thresholds[ranked]
    head = size - min(_MOST_TAIL_PLAYERS, (size + 1) // 2)
    tails = _Tails(weights[: len(strong), head:])
    batch = max(1, _WORDS_AT_ONCE // tails.words)
    for heads, needs in _branch(weights[: len(strong)], thresholds[: len(strong)], head, batch, budget):
        budget.spend(len(heads) * tails.words / 2e4)
        for which, tail_rows in tails.above(needs):
            budget.spend(len(which) / 2e3)
            rows = _passing(np.hstack([heads[which], tail_rows]), weights, thresholds)
            if len(rows):
                yield rows[:, np.argsort(order)]


def _strongest_first(weights: Vector, thresholds: Vector, count: int) -> NDArray[np.intp]:
    """An order of the tests that starts with a greedy cover of a fixed sample of coalitions."""
    size = weights.shape[1]
    generator = np.random.default_rng(0)
    samples = 512 if size <= 24 else 8192
    sample = generator.random((size, samples)) < generator.uniform(0.3, 0.7, samples)
    fails = np.vstack(
        [
            np.packbits(
                weights[start : start + 512] @ sample <= thresholds[start : start + 512, None], axis=1
            )
            for start in range(0, len(weights), 512)
        ]
    ).view(np.uint64)
    strength = np.bitwise_count(fails).sum(axis=1, dtype=np.int64)
    chosen: list[int] = []
    uncovered = np.full(fails.shape[1], ~np.uint64(0))
    while len(chosen) < min(count, len(weights)):
        gains = np.bitwise_count(fails & uncovered).sum(axis=1, dtype=np.int64)
        gains[chosen] = -1
        chosen.append(int(np.argmax(gains * (samples + 1) + strength)))
        uncovered = uncovered & ~fails[chosen[-1]] if gains.max() > 0 else uncovered | ~np.uint64(0)
    rest = np.argsort(-strength, kind="stable")
    return np.concatenate([np.array(chosen, dtype=np.intp), rest[~np.isin(rest, chosen)]])


def _branch(
    weights: Vector, thresholds: Vector, depth: int, batch: int, budget: Budget
) -> Iterator[tuple[Rows, Vector]]:
    """The choices of the first `depth` players that can still pass, and what each test still needs."""
    best_rest = np.cumsum(np.maximum(weights, 0)[:, ::-1], axis=1)[:, ::-1]
    stack = [(np.zeros((1, 0), dtype=np.bool_), thresholds[None, :])]
    while stack:
        heads, needs = stack.pop()
        player = heads.shape[1]
        if player == depth:
            yield heads, needs
            continue
        budget.spend(len(heads) / 1e3)
        heads = np.column_stack([np.vstack([heads, heads]), np.repeat([False, True], len(heads))])
        needs = np.vstack([needs, needs - weights[:, player]])
        slack = (best_rest[:, player + 1] - needs).min(axis=1)
        # The most promising go on the stack last, and so are searched first.
        alive = np.argsort(slack, kind="stable")[(slack <= 0).sum() :]
        stack.extend(
            (heads[alive[i : i + batch]], needs[alive[i : i + batch]]) for i in range(0, len(alive), batch)
        )


class _Tails:
    """For each test and each of a grid of thresholds, the bitset of the tails that reach it."""

    def __init__(self, weights: Vector) -> None:
        self._rows = all_rows(weights.shape[1])
        self.words = max(1, len(self._rows) // 64)
        sums = weights @ self._rows.T
        self._least = sums.min(axis=1)
        self._step = np.maximum(sums.max(axis=1) - self._least, 1e-300) / _GRID_CELLS
        grid = np.arange(_GRID_CELLS + 1, dtype=np.uint8)[:, None]
        self._tables = np.zeros((len(weights), _GRID_CELLS + 1, self.words * 8), dtype=np.uint8)
        for table, cells in zip(self._tables, self._cells(sums.T).T.astype(np.uint8), strict=True):
            packed = np.packbits(cells >= grid, axis=1, bitorder="little")
            table[:, : packed.shape[1]] = packed

    def _cells(self, sums: Vector) -> NDArray[np.intp]:
        """Monotone in the sum, so a tail above a need is never in a lower cell."""
        return np.asarray(np.clip(sums - self._least, 0, self._step * _GRID_CELLS) / self._step, np.intp)

    def above(self, needs: Vector) -> Iterator[tuple[NDArray[np.intp], Rows]]:
        """Pairs of a row of `needs` and a tail. They include every pair that passes."""
        cells, tables = self._cells(needs), self._tables.view(np.uint64)
        alive = tables[0][cells[:, 0]]
        for test in range(1, len(tables)):
            alive &= tables[test][cells[:, test]]
        places = np.flatnonzero(alive)
        for start in range(0, len(places), _SURVIVOR_WORDS_AT_ONCE):
            chunk = places[start : start + _SURVIVOR_WORDS_AT_ONCE]
            bits = np.flatnonzero(np.unpackbits(alive.ravel()[chunk].view(np.uint8), bitorder="little"))
            which, word = np.divmod(chunk[bits >> 6], self.words)
            yield which, self._rows[word * 64 + (bits & 63)]


def _passing(rows: Rows, weights: Vector, thresholds: Vector) -> Rows:
    """The rows that pass every test. Most fail an early one, so the tests run in growing batches."""
    start, width = 0, 64
    while start < len(weights) and len(rows):
        tests = slice(start, start + width)
        rows = rows[(rows.astype(float) @ weights[tests].T > thresholds[tests]).all(axis=1)]
        start, width = start + width, min(2 * width, 512)
    return rows
