"""The Shapley value: each player's marginal cost, averaged over the orders of joining."""

from collections.abc import Callable, Sequence
from math import comb

import numpy as np

from ces_sim.game.budget import OutOfBudgetError
from ces_sim.game.coalitions import Vector, by_name, mask_of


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
    cost: Callable[[int], float],
    size: int,
    pairs: int,
    generator: np.random.Generator,
    names: Sequence[str] = (),
    tolerance: float = 0.0,
) -> tuple[Vector, Vector]:
    """An estimate that adds up to the total, and its standard errors.

    Each random order is paired with its reverse, which cancels most of the luck of coming early or late.
    If `cost` runs out of budget, the pairs drawn so far are used, if there are at least two.
    The orders are drawn over the `names`, and players whose costs agree within `tolerance` get one estimate.
    """
    players = np.array(by_name(names) if names else range(size))
    twins = _twins(cost, players.tolist(), tolerance)
    draws: list[Vector] = []
    try:
        while len(draws) < max(pairs, 2):
            order = generator.permutation(players).tolist()
            draws.append((_marginal_costs(cost, order) + _marginal_costs(cost, order[::-1])) / 2)
    except OutOfBudgetError:
        if len(draws) < 2:
            raise
    samples = np.array(draws)
    for alike in twins:
        samples[:, alike] = samples[:, alike].mean(axis=1, keepdims=True)
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(draws))


def _twins(cost: Callable[[int], float], players: list[int], tolerance: float) -> list[list[int]]:
    """Group the players that cost the same alone, and when joined to 1/3, 2/3 and all of the others."""

    def are_alike(first: int, second: int) -> bool:
        rest = [player for player in players if player not in (first, second)]
        others = (mask_of(rest[: len(rest) * thirds // 3]) for thirds in range(4))
        return all(abs(cost(c | 1 << first) - cost(c | 1 << second)) <= 2 * tolerance for c in others)

    groups: list[list[int]] = []
    for player in players:
        if alike := next((group for group in groups if are_alike(group[0], player)), None):
            alike.append(player)
        else:
            groups.append([player])
    return groups


def _marginal_costs(cost: Callable[[int], float], order: list[int]) -> Vector:
    marginal = np.empty(len(order))
    coalition, before = 0, 0.0
    for player in order:
        coalition |= 1 << player
        after = cost(coalition)
        marginal[player], before = after - before, after
    return marginal
