"""The nucleolus and the least core by constraint generation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ces_sim.game.coalitions import Vector, everyone, total
from ces_sim.game.master import Master, Point
from ces_sim.game.separator import CostGame, Separator


@dataclass(frozen=True)
class Round:
    """Shares whose largest excesses are proved least. From the first round on, their DSAT is exact."""

    shares: Vector
    level: float


def has_imputation(game: CostGame) -> bool:
    """Whether some split charges no player more than it would pay alone."""
    return bool(game.cost(everyone(game.size)) <= game.single_costs().sum() + game.tolerance)


def rounds(separator: Separator, *, rational: bool) -> Iterator[Round]:
    """The first round is a point of the least core, and the last is the nucleolus.

    With `rational`, no share exceeds the player's own cost. Without, the last round is the prenucleolus.
    """
    game = separator.game
    total_cost = game.cost(everyone(game.size))
    if game.size == 1:
        yield Round(np.array([total_cost]), -np.inf)
        return
    master = Master(game.single_costs(), total_cost, game.tolerance, rational=rational)
    number = 0
    while not master.span.is_full:
        number += 1
        point = _finish_round(master, separator, number)
        yield Round(point.shares, point.level)
        master.fix(point)


def _finish_round(master: Master, separator: Separator, number: int) -> Point:
    """Rows enter with a floor in place of their cost, and only those that bind are ever solved.

    Floors overstate excesses, so shares that satisfy them satisfy the true game. Once every row with a
    positive dual is exact, the same duals prove that the true game allows no lower level.
    """
    game = separator.game
    gap = np.inf
    while True:
        separator.budget.spend()
        master.put(game.solved)
        point = master.solve()
        level = point.level + game.tolerance
        found = separator.open_above(point.shares, level, master.span, prove=False)
        if not found:
            guesses = {c: master.costs[c] for c in point.binding if c not in game.solved}
            if guesses:
                master.put(separator.sharpen(guesses))
                status = f"round {number}, {len(game.solved)} coalitions solved"
                separator.budget.report(f"{status}, gap {gap:.3g}" if gap < np.inf else status)
                continue
            found = separator.open_above(point.shares, level, master.span, prove=True)
        if not found:
            return point
        first = next(iter(found))
        gap = max(0.0, total(point.shares, first) - found[first] - point.level)
        master.put(found)
