"""Two linked communities merge when each would have paid less together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ces_sim.allocation.allocator import Rule
from ces_sim.game.budget import Budget
from ces_sim.game.excess import TIE
from ces_sim.horizon.horizon import Horizon
from ces_sim.settlement.ledger import CENT
from ces_sim.settlement.window import SettledPeriod, Window


@dataclass(frozen=True)
class Side:
    """A community that may merge."""

    periods: Sequence[SettledPeriod]
    """Those that it remembers."""
    switching_cost: float


class _Pair(NamedTuple):
    names: list[str]
    first: int
    second: int
    gain: float
    margin: float


def _best_first(pairs: Sequence[_Pair], tolerance: float) -> Iterator[_Pair]:
    """By margin, and among those within `tolerance` of the best, by their members' names."""
    left = sorted(pairs)
    while left:
        best = max(pair.margin for pair in left)
        yield left.pop(next(i for i, pair in enumerate(left) if pair.margin >= best - tolerance))


def find_merges(
    horizon: Horizon,
    sides: Sequence[Side],
    pairs: Sequence[tuple[int, int]],
    rule: Rule,
    budget: Callable[[], Budget],
) -> Iterator[tuple[int, int, float]]:
    """Pairs that merge, with their joint gain. The largest gain over cost goes first. Each merges once."""

    @cache
    def latest_since(side: int, day: int) -> SettledPeriod:
        """A side whose month so far began earlier counts with its own least cost from `day`'s peaks."""
        latest = sides[side].periods[-1]
        if latest.days.start == day:
            return latest
        rest = latest.since(day)
        # Only a side's sum matters.
        rest.charged = np.full(len(rest.members), Window(horizon, [rest]).total_cost / len(rest.members))
        return rest

    def together(first: int, second: int) -> Window:
        """The latest days that both have settled as they are now."""
        both = list(zip(sides[first].periods[::-1], sides[second].periods[::-1], strict=False))
        alike = list(takewhile(lambda pair: pair[0].days == pair[1].days, both))
        if not alike:
            day = max(period.days.start for period in both[0])
            alike = [(latest_since(first, day), latest_since(second, day))]
        return Window(horizon, [a.joined(b) for a, b in alike][::-1])

    # The joint gain takes one solve, and most pairs end there. The rule is applied only to the rest.
    hopeful, tolerance = [], 0.0
    for first, second in pairs:
        window = together(first, second)
        gain = float(window.charged.sum()) - window.total_cost
        margin = gain - sides[first].switching_cost - sides[second].switching_cost
        if margin >= 2 * CENT:
            hopeful.append(_Pair(sorted(window.names), first, second, gain, margin))
            tolerance = max(tolerance, TIE * window.installed.tolerance)
    merged: set[int] = set()
    for _, first, second, gain, _ in _best_first(hopeful, tolerance):
        if merged.isdisjoint((first, second)):
            window = together(first, second)
            seed = (window.terms.simulation.seed, 3, window.days.start)
            gains = window.charged - window.allocator.split(rule, window.problem, budget(), seed).shares
            members = window.periods[0].members
            if all(
                gains[np.isin(members, side.periods[0].members)].sum() - side.switching_cost >= CENT
                for side in (sides[first], sides[second])
            ):
                merged.update((first, second))
                yield first, second, gain
