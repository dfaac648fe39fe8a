"""The Shapley value: each player's marginal cost, averaged over the orders of joining."""

from collections.abc import Callable
from math import comb

import numpy as np

from ces_sim.game.budget import OutOfBudgetError
from ces_sim.game.coalitions import Vector


def shapley_value(costs: Vector) -> Vector:
    """The exact value, from a table of costs by bitmask."""
    size = len(costs).bit_length() - 1
    coalitions = np.arange(len(costs))
    chance = np.array([1 / (size * comb(size - 1, before)) for before in range(size)])
    shares = np.empty(size)
    for player in range(size):
        before = coalitions[coalitions >> player & 1 == 0]
        shares[player] = chance[np.bitwise_count(before)] @ (costs[before | 1 << player] - costs[before])
    return shares


def sampled_shapley_value(
    cost: Callable[[int], float], size: int, pairs: int, generator: np.random.Generator
) -> tuple[Vector, Vector]:
    """An estimate that adds up to the total, and its standard errors.

    Each random order is paired with its reverse, which cancels most of the luck of coming early or late.
    If `cost` runs out of budget, the pairs drawn so far serve, provided that there are two.
    """
    draws: list[Vector] = []
    try:
        while len(draws) < max(pairs, 2):
            order = generator.permutation(size).tolist()
            draws.append((_marginal_costs(cost, order) + _marginal_costs(cost, order[::-1])) / 2)
    except OutOfBudgetError:
        if len(draws) < 2:
            raise
    return np.mean(draws, axis=0), np.std(draws, axis=0, ddof=1) / np.sqrt(len(draws))


def _marginal_costs(cost: Callable[[int], float], order: list[int]) -> Vector:
    marginal = np.empty(len(order))
    coalition, before = 0, 0.0
    for player in order:
        coalition |= 1 << player
        after = cost(coalition)
        marginal[player], before = after - before, after
    return marginal
