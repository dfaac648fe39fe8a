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
    """The largest gain that a coalition has from leaving, and the players of one that has it."""

    value: float
    witness: tuple[int, ...]


class LeastCore(NamedTuple):
    """The least DSAT of any split, and one split that has it."""

    dsat: float
    shares: Vector


class Game:
    """A game with transferable utility. Players are numbered from 0.

    `values[m - 1]` is the worth of the coalition with bitmask m, and player 0 is the lowest bit.
    In a `cost` game the shares are paid, and in a `profit` game they are received.
    """

    def __init__(self, values: ArrayLike, kind: Literal["cost", "profit"] = "cost") -> None:
        if kind not in ("cost", "profit"):
            raise InputError(f'kind is {kind!r}. Write "cost" or "profit".')
        table = _finite_numbers("values", values)
        self.size = len(table).bit_length()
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
        """The game in which each list of players is worth `worth(players)`."""
        if not 1 <= size <= MOST_PLAYERS:
            raise InputError(f"size is {size}. An explicit game has from 1 to {MOST_PLAYERS} players.")
        return cls([worth(players_in(coalition)) for coalition in range(1, 1 << size)], kind)

    def nucleolus(self) -> Vector | None:
        """The nucleolus, or None where no split leaves every player as well off as alone."""
        return self._last_round(rational=True) if has_imputation(TableGame(self._costs)) else None

    def prenucleolus(self) -> Vector:
        """The split whose sorted excesses are lexicographically least."""
        return self._last_round(rational=False)

    def least_core(self) -> LeastCore:
        """The least DSAT of any split. The core is empty exactly when it is positive."""
        first = next(rounds(self._separator(), rational=False))
        return LeastCore(first.level, self._signed(first.shares))

    def shapley(self) -> Vector:
        """The Shapley value."""
        return self._signed(shapley_value(self._costs))

    def dsat(self, shares: ArrayLike) -> Dsat:
        """The largest excess of `shares`. With one player it is minus infinity."""
        split = _finite_numbers("shares", shares)
        if len(split) != self.size:
            raise InputError(f"shares has {len(split)} entries. Give one for each of {self.size} players.")
        excess = largest_excess(self._separator(), self._signed(split))
        return Dsat(excess.high, tuple(players_in(excess.witness)))

    def _separator(self) -> TableSeparator:
        return TableSeparator(TableGame(self._costs))

    def _last_round(self, *, rational: bool) -> Vector:
        *_, last = rounds(self._separator(), rational=rational)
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
