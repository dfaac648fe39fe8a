"""The plain way: solve every coalition, and hand the table to another package."""

from collections.abc import Sequence
from pathlib import Path

import coopgame

import ces_sim
from ces_sim.commands.allocate import planner_of


def coopgame_nucleolus(costs: Sequence[float]) -> list[float]:
    """`costs[m - 1]` is the cost of the coalition with bitmask m."""
    return list(coopgame.cost_nucleolus(coopgame.Game(list(costs))))


def nucleolus_by_enumeration(scenario: Path) -> list[float]:
    game = planner_of(ces_sim.load_scenario(scenario))[0].game
    return coopgame_nucleolus(
        [game.cost(coalition, with_cut=False) for coalition in range(1, 1 << game.size)]
    )
