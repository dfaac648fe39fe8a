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
class MergeCandidate:
    """What a merge test needs of one community. `switching_cost` is summed over its members."""

    periods: Sequence[SettledPeriod]
    """The settled periods in its memory."""
    switching_cost: float


class _Pair(NamedTuple):
    names: list[str]
    first: int
    second: int
    gain: float
    margin: float


def _best_first(pairs: Sequence[_Pair], tolerance: float) -> Iterator[_Pair]:
    """Yield the pairs by falling margin. Margins within `tolerance` tie, and are ordered by name."""
    left = sorted(pairs)
    while left:
        best = max(pair.margin for pair in left)
        yield left.pop(next(i for i, pair in enumerate(left) if pair.margin >= best - tolerance))


def find_merges(
    horizon: Horizon,
    sides: Sequence[MergeCandidate],
    pairs: Sequence[tuple[int, int]],
    rule: Rule,
    budget: Callable[[], Budget],
) -> Iterator[tuple[int, int, float]]:
    """The pairs that merge, with their joint gain. The best margin goes first, and each merges once."""

    @cache
    def latest_since(side: int, day: int) -> SettledPeriod:
        """A side's latest period from `day` on. A shortened period is charged its least cost."""
        latest = sides[side].periods[-1]
        if latest.days.start == day:
            return latest
        tail = latest.since(day)
        # Only a side's sum matters.
        tail.charged = np.full(len(tail.members), Window(horizon, [tail]).total_cost / len(tail.members))
        return tail

    def together(first: int, second: int) -> Window:
        """The game of the latest days that both have settled with their present members."""
        both = list(zip(sides[first].periods[::-1], sides[second].periods[::-1], strict=False))
        alike = list(takewhile(lambda pair: pair[0].days == pair[1].days, both))
        if not alike:
            day = max(period.days.start for period in both[0])
            alike = [(latest_since(first, day), latest_since(second, day))]
        return Window(horizon, [a.joined(b) for a, b in alike][::-1])

    # The joint gain takes one solve, and most pairs end there. The rule is applied only to the rest.
    promising, tolerance = [], 0.0
    for first, second in pairs:
        window = together(first, second)
        gain = float(window.charged.sum()) - window.total_cost
        margin = gain - sides[first].switching_cost - sides[second].switching_cost
        if margin >= 2 * CENT:
            promising.append(_Pair(sorted(window.names), first, second, gain, margin))
            tolerance = max(tolerance, TIE * window.installed.tolerance)
    merged: set[int] = set()
    for _, first, second, gain, _ in _best_first(promising, tolerance):
        if merged.isdisjoint((first, second)):
            window = together(first, second)
            gains = window.charged - window.split(rule, budget()).shares
            members = window.periods[0].members
            if all(
                gains[np.isin(members, side.periods[0].members)].sum() - side.switching_cost >= CENT
                for side in (sides[first], sides[second])
            ):
                merged.update((first, second))
                yield first, second, gain
