"""The linear span of the coalitions whose excess is already fixed."""

from math import gcd

import numpy as np

from ces_sim.game.coalitions import Rows, everyone, players_in

_EXACT_IN_FLOATS = 2**53


class FixedSpan:
    """The span, stored as an integer basis of its orthogonal complement, so that tests are exact."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.normals = [[int(i == j) for i in range(size)] for j in range(size)]
        self.add(everyone(size))

    @property
    def is_full(self) -> bool:
        """Whether the fixed coalitions leave only one set of shares."""
        return not self.normals

    def add(self, coalition: int) -> bool:
        """Add the coalition to the span. False if it lay in it already."""
        players = players_in(coalition)
        products = [sum(normal[player] for player in players) for normal in self.normals]
        if not any(products):
            return False
        _, position = min((abs(product), j) for j, product in enumerate(products) if product)
        pivot, lead = self.normals.pop(position), products.pop(position)
        for normal, product in zip(self.normals, products, strict=True):
            if product:
                combined = [lead * a - product * b for a, b in zip(normal, pivot, strict=True)]
                divisor = gcd(*combined)
                normal[:] = [entry // divisor for entry in combined]
        small = all(sum(map(abs, normal)) < _EXACT_IN_FLOATS for normal in self.normals)
        self._matrix = np.array(self.normals, dtype=float if small else object).reshape(-1, self.size).T
        return True

    def admits(self, rows: Rows) -> Rows:
        """Which coalitions lie outside the span."""
        return np.asarray((rows.astype(self._matrix.dtype) @ self._matrix != 0).any(axis=1), dtype=np.bool_)
