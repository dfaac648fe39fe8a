"""Any cooperative game, given by the worth of each coalition."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ces_sim.errors import InputError
from ces_sim.game.coalitions import Vector, players_in
from ces_sim.game.excess import largest_excess
from ces_sim.game.nucleolus import has_imputation, rounds
from ces_sim.game.separator import TableGame, TableSeparator
from ces_sim.game.shapley import shapley_value

MOST_PLAYERS = 24


class Dsat(NamedTuple):
    """How far a split is from being stable."""

    value: float
    """The most that any coalition would gain by leaving. It is at most 0 if the split is stable."""
    witness: tuple[int, ...]
    """The players of a coalition that gains that much."""


class LeastCore(NamedTuple):
    """The most stable that a split can be."""

    dsat: float
    """The least DSAT of any split, in the game's unit."""
    shares: Vector
    """One split with that DSAT, by player."""


class Game:
    """A cooperative game with transferable utility. Players are numbered from 0.

    `values[m - 1]` is the worth of the coalition with bitmask m, where player 0 is the lowest bit. So n
    players have 2^n - 1 values. In a `"cost"` game the shares are paid, and in a `"profit"` game they are
    received.

    Shares are NumPy arrays by player, in the unit of `values`. Input that is not such a table raises
    `InputError`.
    """

    def __init__(self, values: ArrayLike, kind: Literal["cost", "profit"] = "cost") -> None:
        if kind not in ("cost", "profit"):
            raise InputError(f'kind is {kind!r}. Write "cost" or "profit".')
        table = _finite_numbers("values", values)
        self.size = len(table).bit_length()
        """The number of players."""
        if not len(table) or len(table) != (1 << self.size) - 1:
            raise InputError(
                f"values has {len(table)} entries, but n players have 2^n - 1 coalitions: 1, 3, 7, 15, and "
                "so on. List every coalition but the empty one, in bitmask order."
            )
        self._sign = 1.0 if kind == "cost" else -1.0
        self._costs = self._sign * np.append(0.0, table)

    @classmethod
    def from_function(
        cls, size: int, worth: Callable[[Sequence[int]], float], kind: Literal["cost", "profit"] = "cost"
    ) -> "Game":
        """The game of `size` players, at most 24, in which a list of players is worth `worth(players)`."""
        if not 1 <= size <= MOST_PLAYERS:
            raise InputError(f"size is {size}. An explicit game has from 1 to {MOST_PLAYERS} players.")
        return cls([worth(players_in(coalition)) for coalition in range(1, 1 << size)], kind)

    def nucleolus(self) -> Vector | None:
        """The shares of the nucleolus, or None where no split leaves every player as well off as alone."""
        return self._last_round(imputations=True) if has_imputation(TableGame(self._costs)) else None

    def prenucleolus(self) -> Vector:
        """The shares whose sorted excesses are lexicographically least. A player may do worse than alone."""
        return self._last_round(imputations=False)

    def least_core(self) -> LeastCore:
        """The least DSAT of any split. The core is empty exactly when it is positive."""
        first = next(rounds(self._separator(), imputations=False))
        return LeastCore(first.max_excess, self._signed(first.shares))

    def shapley(self) -> Vector:
        """The Shapley value: each player's marginal worth, averaged over all the orders of joining."""
        return self._signed(shapley_value(self._costs))

    def dsat(self, shares: ArrayLike) -> Dsat:
        """The most that a coalition would gain by leaving, given `shares` by player, and which one would.

        With one player the value is minus infinity.
        """
        split = _finite_numbers("shares", shares)
        if len(split) != self.size:
            raise InputError(f"shares has {len(split)} entries. Give one for each of {self.size} players.")
        excess = largest_excess(self._separator(), self._signed(split))
        return Dsat(excess.high, tuple(players_in(excess.witness)))

    def _separator(self) -> TableSeparator:
        return TableSeparator(TableGame(self._costs))

    def _last_round(self, *, imputations: bool) -> Vector:
        *_, last = rounds(self._separator(), imputations=imputations)
        return self._signed(last.shares)

    def _signed(self, shares: Vector) -> Vector:
        # Adding 0 turns -0.0 into 0.0.
        return self._sign * shares + 0.0


def _finite_numbers(name: str, values: ArrayLike) -> Vector:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} should be a list of numbers: {error}.") from None
    if numbers.ndim != 1:
        raise InputError(f"{name} should be one flat list of numbers.")
    if not (usable := np.abs(numbers) < 1e100).all():
        position = int(np.argmin(usable)) + 1
        raise InputError(f"{name}, entry {position}: this is not a finite number below 1e100. Give one.")
    return numbers
