"""For each player, the coalition closest to leaving with it, and the closest without it."""

from dataclasses import dataclass

from ces_sim.game.coalitions import Rows, Vector
from ces_sim.game.excess import TIE, Excess, largest_excess, solved_excess
from ces_sim.game.separator import Separator


@dataclass(frozen=True)
class _ByMembership:
    """The coalitions that hold `player`, or those that do not."""

    player: int
    inside: bool

    def admits(self, rows: Rows) -> Rows:
        admitted: Rows = rows[:, self.player] == self.inside
        return admitted


def closest_coalitions(separator: Separator, shares: Vector, dsat: Excess) -> dict[tuple[int, bool], int]:
    """Map (player, inside) to the coalition of largest excess that contains, or omits, that player.

    Entries that the budget leaves unproved are omitted. A coalition whose excess equals DSAT needs no
    search, and under the prenucleolus every entry has one, by Kohlberg's criterion.
    """
    game, closest = separator.game, {}
    for player in range(game.size):
        for inside in (True, False):
            side = _ByMembership(player, inside)
            best, _ = solved_excess(separator, shares, side)
            if best.low < dsat.high - TIE * game.tolerance:
                best = largest_excess(separator, shares, side)
            if best.exact:
                closest[player, inside] = best.witness
    return closest
