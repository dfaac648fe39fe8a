"""The rules that need no search. Each is a formula on the players' own figures."""

import numpy as np

from ces_sim.game.coalitions import Vector


def parts_of(claims: Vector, tolerance: float = 0.0) -> Vector:
    """Fractions in proportion to the positive claims, or equal ones where there is none."""
    positive = np.where(claims > tolerance, claims, 0.0)
    return positive / positive.sum() if positive.any() else np.full(len(claims), 1 / len(claims))


def proportional(bills: Vector, baseline: Vector, capital: float, tolerance: float = 0.0) -> Vector:
    """Each bill, plus capital in proportion to its saving against the baseline."""
    savings = baseline - bills
    # With energy sharing a lender's bill rises. Its negative part pays it back.
    parts = savings / savings.sum() if savings.sum() > tolerance else parts_of(savings, tolerance)
    return bills + capital * parts


def by_ownership(bills: Vector, owned_capital: Vector) -> Vector:
    return bills + owned_capital


def equal_saving(baseline: Vector, total_cost: float) -> Vector:
    """Each baseline, less an equal part of the group's net saving."""
    shares: Vector = baseline - (baseline.sum() - total_cost) / len(baseline)
    return shares
