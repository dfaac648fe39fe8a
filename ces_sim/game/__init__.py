"""Cooperative games on plain arrays. Only the names in `__all__` are public."""

from ces_sim.game.explicit import Dsat, Game, LeastCore

__all__ = ["Dsat", "Game", "LeastCore"]
