"""The method `cuts`: search the cuts' lower bounds, and solve only the coalitions that they leave open."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from ces_sim.game.bounds import BoundedGame
from ces_sim.game.coalitions import Rows, Vector, all_rows, as_masks, as_rows, everyone
from ces_sim.game.scan import scan
from ces_sim.game.separator import CoalitionFilter, Separator

# Up to this many players, every coalition's bound is kept in a table. Past it, they are scanned.
TABLE_PLAYERS = 13
_MOST_ADDED_BY_A_SCAN = 2000
_LONGEST_SHORTLIST = 20_000


class CutSeparator(Separator):
    """Keeps a shortlist of candidates with their bounds, and scans all 2^N only to prove it complete."""

    game: BoundedGame

    def __init__(self, game: BoundedGame, only: Rows | None = None, most_members: int | None = None) -> None:
        """`only` lists all the coalitions to consider. `most_members` lets a scan skip the larger ones."""
        super().__init__(game)
        size, self.solves_at_once = game.size, game.solves_at_once
        game.cost(everyone(size))
        self._most_members = most_members
        self._lists_all = only is not None or size <= TABLE_PLAYERS
        self._position: dict[int, int] = {}
        self._rows = np.empty((0, size))
        self._sums = np.empty(0)
        self._tightened_at = np.empty(0, dtype=np.int64)
        self._cuts_applied = game.bounds.count
        if only is not None:
            self._shortlist(only)
        elif self._lists_all:
            self._shortlist(all_rows(size))
        elif size <= 64:
            pairs = as_rows([1 << i | 1 << j for i, j in combinations(range(size), 2)], size)
            self._shortlist(np.vstack([pairs, ~pairs, ~np.eye(size, dtype=np.bool_)]))

    def refine(self, estimates: Mapping[int, float]) -> dict[int, float]:
        """Tighten the bounds by the cheapest means that works: stored cuts, combined cuts, probe, solve."""
        game, coalitions = self.game, list(estimates)
        rows = as_rows(coalitions, game.size)
        sums = game.bounds.best_sums(rows)

        def improved() -> dict[int, float]:
            lower = zip(coalitions, game.bounds.lower_bounds(rows, sums).tolist(), strict=True)
            return {c: bound for c, bound in lower if bound > estimates[c] + game.tolerance}

        batch = slice(game.cut_batch_size)
        if not improved():
            sums[batch] = self._tighten(rows[batch], sums[batch])
        if not improved():
            self.budget.spend(5 * game.size)
            # One improved bound changes the master's optimum, and then the others may never need solving.
            for place, coalition in enumerate(coalitions):
                if game.probe(coalition):
                    sums[[place]] = self._tighten(rows[[place]], sums[[place]])
                    if improved():
                        break
        return improved() or game.costs(coalitions[: game.solves_at_once])

    def excess_bound(self, shares: Vector) -> float:
        # The bounds say nothing of single players, so those are solved.
        self.game.single_costs()
        if self._lists_all:
            return float(self._excesses(shares).max(initial=-np.inf))
        return max(
            float(np.maximum(shares - cuts, 0).sum(axis=1).min()) - constant
            for cuts, constant in self.game.bounds.cases()
        )

    def separate(
        self, shares: Vector, threshold: float, among: CoalitionFilter, *, prove: bool
    ) -> dict[int, float]:
        found = self._search_shortlist(shares, threshold, among)
        proved = self._lists_all or not prove
        if not found and not proved:
            # Under each cut, the largest excess is that of the players whose share is above their entry.
            self._shortlist(shares > self.game.bounds.cuts[-256:])
            found = self._search_shortlist(shares, threshold, among)
        while not found and not proved:
            proved = self._scan(shares, threshold, among)
            found = self._search_shortlist(shares, threshold, among)
        return found

    def _search_shortlist(self, shares: Vector, threshold: float, among: CoalitionFilter) -> dict[int, float]:
        """The shortlisted coalitions of largest excess, once their bounds reflect every solve so far."""
        game = self.game
        excesses = self._excesses(shares)
        candidates = np.flatnonzero(excesses > threshold)
        candidates = candidates[among.admits(self._rows[candidates] > 0)]
        while len(candidates):
            rows = self._rows[candidates]
            lower = game.bounds.lower_bounds(rows, self._sums[candidates])
            excesses = rows @ shares - lower
            order = np.argsort(-excesses, kind="stable")[: (excesses > threshold).sum()]
            worst = order[: game.cut_batch_size]
            up_to_date = worst[self._tightened_at[candidates[worst]] == game.solve_count]
            if len(up_to_date):
                up_to_date = up_to_date[: game.size]
                return dict(zip(as_masks(rows[up_to_date] > 0), lower[up_to_date].tolist(), strict=True))
            if len(worst):
                before = game.bounds.count
                self._tighten(rows[worst] > 0, self._sums[candidates[worst]])
                self._tightened_at[candidates[worst]] = game.solve_count
                self._sums[candidates] = np.maximum(
                    self._sums[candidates], game.bounds.best_sums(rows, before)
                )
            candidates = candidates[order]
        return {}

    def _tighten(self, rows: Rows, sums: Vector) -> Vector:
        """Store the best cut for each coalition where it improves on `sums`, and return the new sums."""
        self.budget.spend(len(rows) / self.game.cut_batch_size)
        cuts = self.game.best_cuts(rows)
        tightened: Vector = (cuts * rows).sum(axis=1)
        self.game.bounds.add(cuts[tightened > sums + self.game.tolerance / 8])
        return np.maximum(sums, tightened)

    def _excesses(self, shares: Vector) -> Vector:
        """A bound on each shortlisted coalition's excess, and minus infinity for those solved."""
        bounds = self.game.bounds
        if self._cuts_applied < bounds.count:
            np.maximum(self._sums, bounds.best_sums(self._rows, self._cuts_applied), out=self._sums)
            self._cuts_applied = bounds.count
        excesses = self._rows @ shares - bounds.lower_bounds(self._rows, self._sums)
        excesses[[self._position[c] for c in self.game.solved if c in self._position]] = -np.inf
        return excesses

    def _shortlist(self, rows: Rows) -> int:
        """Add the coalitions that are new, and count them."""
        members = rows.sum(axis=1)
        rows = rows[(members > 1) & (members < self.game.size)]
        new = []
        for number, coalition in enumerate(as_masks(rows)):
            if coalition not in self._position:
                self._position[coalition] = len(self._position)
                new.append(number)
        if new:
            self._rows = np.vstack([self._rows, rows[new]])
            self._sums = np.append(self._sums, self.game.bounds.best_sums(rows[new]))
            self._tightened_at = np.append(self._tightened_at, np.full(len(new), -1))
        return len(new)

    def _scan(self, shares: Vector, threshold: float, among: CoalitionFilter) -> bool:
        """Shortlist coalitions that the cuts do not rule out. Returns whether the scan was completed."""
        if len(self._rows) > _LONGEST_SHORTLIST:
            kept = np.argsort(-self._excesses(shares), kind="stable")[: _LONGEST_SHORTLIST // 2]
            self._rows, self._sums = self._rows[kept], self._sums[kept]
            self._tightened_at = self._tightened_at[kept]
            self._position = {coalition: i for i, coalition in enumerate(as_masks(self._rows > 0))}
        added = 0
        for cuts, constant in self.game.bounds.cases():
            weights, thresholds = shares - cuts, np.full(len(cuts), threshold + constant)
            if self._most_members is not None:
                weights = np.vstack([weights, -np.ones(len(shares))])
                thresholds = np.append(thresholds, -self._most_members - 0.5)
            for rows in scan(weights, thresholds, self.budget):
                rows = rows[among.admits(rows)]
                for start in range(0, len(rows), _MOST_ADDED_BY_A_SCAN):
                    added += self._shortlist(rows[start : start + _MOST_ADDED_BY_A_SCAN])
                    if added >= _MOST_ADDED_BY_A_SCAN:
                        return False
        return True
