"""Choose a linear rule's terms, such as a contract's prices, to minimise the excess over several games."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ces_sim.game.coalitions import Vector, as_rows, everyone
from ces_sim.game.excess import Excess
from ces_sim.game.highs import add_dense_rows, new_highs, set_objective, solve
from ces_sim.game.separator import CostGame

# The games' tolerance in the LP's units: ten times HiGHS's.
_LP_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class LinearShares:
    """One game's shares as `base + slopes @ terms`."""

    game: CostGame
    base: Vector
    slopes: Vector
    """By player and term. Each column adds up to 0."""
    search: Callable[[Vector], Excess]
    """Finds the largest excess of some shares, and adds the coalitions that it solves to `game`."""

    def at(self, terms: Vector) -> Vector:
        return self.base + self.slopes @ terms


def most_stable_terms(games: Sequence[LinearShares], balanced: Vector, penalties: Vector) -> Vector:
    """The terms that minimise the largest excess in any game, subject to `balanced @ terms == 0`.

    Ties go to the least sum of the games' largest excesses, and then to the least `penalties @ amounts`,
    where a term's amount is the most that it moves a share. A search that is cut short may miss a coalition.
    """
    count, terms = len(games), len(balanced)
    worst = np.append(np.zeros(2 * terms + count), 1.0)
    summed = np.concatenate([np.zeros(2 * terms), np.ones(count), [0.0]])
    penalised = np.concatenate([penalties, penalties, np.zeros(count + 1)])
    return _TermsMaster(games, balanced, [worst, summed, penalised]).best_terms()


class _TermsMaster:
    """Columns: the terms' positive parts, their negative parts, each game's largest excess, and the worst."""

    def __init__(self, games: Sequence[LinearShares], balanced: Vector, objectives: Sequence[Vector]) -> None:
        self._games, count, terms = games, len(games), len(balanced)
        self._unit = max(each.game.tolerance for each in games) / _LP_TOLERANCE
        largest_slopes = np.max([np.abs(each.slopes).max(axis=0) for each in games], axis=0)
        matters = largest_slopes > _LP_TOLERANCE
        self._scale = np.where(matters, self._unit / np.maximum(largest_slopes, _LP_TOLERANCE), 0.0)
        self._highs = new_highs()
        lower = np.append(np.zeros(2 * terms), np.full(count + 1, -np.inf))
        self._highs.addVars(len(lower), lower, np.full(len(lower), np.inf))
        weights = balanced * self._scale / ((balanced * self._scale).max() or 1.0)
        add_dense_rows(self._highs, np.concatenate([weights, -weights, np.zeros(count + 1)]), 0, 0)
        below_worst = np.hstack([np.zeros((count, 2 * terms)), np.eye(count), -np.ones((count, 1))])
        add_dense_rows(self._highs, below_worst, -np.inf, 0)
        self._objectives = dict(enumerate(objectives, self._highs.getNumRow()))
        """In order of priority, keyed by the row that holds each at its minimum."""
        add_dense_rows(self._highs, np.array(objectives), -np.inf, np.inf)
        self._terms = np.zeros(terms)
        self._added = [{everyone(each.game.size)} for each in games]
        for number, each in enumerate(games):
            each.game.single_costs()
            self._add_rows(number, [1 << player for player in range(each.game.size)])

    def best_terms(self) -> Vector:
        """Find the terms by constraint generation, trying the coalitions already solved first."""
        terms = len(self._terms)
        while True:
            optimum = self._solve_lexicographically()
            self._terms = (optimum[:terms] - optimum[terms : 2 * terms]) * self._scale
            excess_limits = optimum[2 * terms : -1] * self._unit
            if not self._add_violated(excess_limits):
                for each in self._games:
                    each.search(each.at(self._terms))
                if not self._add_violated(excess_limits):
                    return self._terms

    def _solve_lexicographically(self) -> Vector:
        """Minimise each objective in turn, from the first, since a new row may have raised its minimum."""
        for row in self._objectives:
            self._highs.changeRowBounds(row, -np.inf, np.inf)
        for row, objective in self._objectives.items():
            set_objective(self._highs, objective)
            solve(self._highs, "the search for the most stable contract")
            optimum = np.array(self._highs.getSolution().col_value)
            self._highs.changeRowBounds(row, -np.inf, objective @ optimum + _LP_TOLERANCE * objective.sum())
        return optimum

    def _add_violated(self, excess_limits: Vector) -> bool:
        before = self._highs.getNumRow()
        for number, each in enumerate(self._games):
            game = each.game
            if new := [c for c in game.solved if c not in self._added[number]]:
                excesses = as_rows(new, game.size) @ each.at(self._terms) - [game.solved[c] for c in new]
                order = np.argsort(-excesses, kind="stable")[: 2 * game.size]
                self._add_rows(
                    number, [new[i] for i in order if excesses[i] > excess_limits[number] + game.tolerance]
                )
        return bool(self._highs.getNumRow() > before)

    def _add_rows(self, number: int, coalitions: list[int]) -> None:
        if not coalitions:
            return
        each = self._games[number]
        self._added[number].update(coalitions)
        rows = as_rows(coalitions, each.game.size)
        slopes = rows @ each.slopes * self._scale / self._unit
        excess_limits = np.zeros((len(rows), len(self._games) + 1))
        excess_limits[:, number] = -1
        room = (np.array([each.game.solved[c] for c in coalitions]) - rows @ each.base) / self._unit
        add_dense_rows(self._highs, np.hstack([slopes, -slopes, excess_limits]), -np.inf, room)
