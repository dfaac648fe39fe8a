"""Find where a costly function of one number first changes sign, by a scan and then secants and bisection.

Zero counts as a sign of its own, because outcomes have flat stretches: a saving is 0 until a battery pays.
SciPy's root finders would stop anywhere on the flat, where this search finds its edge. It also hands each
value to try back to its caller, so that many searches advance together and an interrupted one can resume.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Literal

_SCAN_POINTS = 5
# After this many secants that failed to halve the bracket, the search only bisects.
_MAX_SLOW_SECANTS = 4
MAX_EVALUATIONS = 25
# The last bracket is at least this many times narrower than the range.
_RESOLUTION = 1000
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 1e-6, 1e-8
# A last bracket that is this many times steeper than any other interval holds a jump.
_JUMP_SLOPE_RATIO = 10

Evaluations = Mapping[float, float | None]
"""The function at each value tried: None where it has no value there, and infinite for "never"."""


@dataclass(frozen=True)
class SearchResult:
    """The search's result. With no change of sign, `status` says if the function is above, below or at 0."""

    status: Literal["crosses", "jumps", "above", "below", "equal", "unknown"]
    value: float | None = None
    bracket: tuple[float, float] | None = None
    """The values tried on either side."""
    crosses_again: bool = False


@dataclass(frozen=True)
class RootSearch:
    """A search from `low` to `high`, over whole numbers only if `whole`."""

    low: float
    high: float
    whole: bool = False

    @property
    def scan(self) -> list[float]:
        """The values to try first."""
        inner = (
            self.low + (self.high - self.low) * i / (_SCAN_POINTS - 1) for i in range(1, _SCAN_POINTS - 1)
        )
        return sorted(
            {self.low, self.high, *(v for v in map(self._round, inner) if self.low < v < self.high)}
        )

    def step(self, known: Evaluations) -> SearchResult | float:
        """The result, or the next value to try. Entries of `known` that it did not ask for are ignored."""
        seen = {x: y for x in self.scan if (y := known[x]) is not None}
        finite = [y for y in seen.values() if math.isfinite(y)] or [0.0]
        tolerance = max(_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE * max(map(abs, finite)))

        def sign(y: float) -> int:
            return (y > tolerance) - (y < -tolerance)

        xs, signs = list(seen), [sign(y) for y in seen.values()]
        if len(set(signs)) < 2:
            if len(seen) < len(self.scan):
                return SearchResult("unknown")
            return SearchResult("above" if signs[0] > 0 else "below" if signs[0] else "equal")
        first = next(i for i, each in enumerate(signs) if each != signs[0])
        left, right, secants_left = xs[first - 1], xs[first], _MAX_SLOW_SECANTS
        while inside := self._inside(left, right):
            guess = _secant({x: y for x, y in seen.items() if sign(y)}, left, right) if secants_left else None
            x = min(max(self._round((left + right) / 2 if guess is None else guess), inside[0]), inside[1])
            if x not in known:
                return x
            if (y := known[x]) is None:
                return SearchResult("unknown", bracket=(left, right))
            seen[x], width = y, right - left
            left, right = (x, right) if sign(y) == signs[0] else (left, x)
            secants_left -= guess is not None and right - left > width / 2
        # The bracket is as narrow as it gets. Interpolate in it, unless an end is zero or it holds a jump.
        before, after = (seen[x] if sign(seen[x]) else 0.0 for x in (left, right))
        found = SearchResult("crosses", right, (left, right), _crosses_again(signs))
        if not before:
            found = replace(found, value=left)
        if self.whole:
            return found
        if _jumps(seen, left):
            return replace(found, status="jumps")
        return replace(found, value=left + (right - left) * before / (before - after)) if after else found

    @property
    def _decimals(self) -> int:
        return 0 if self.whole else math.ceil(-math.log10((self.high - self.low) / _RESOLUTION) - 1e-9)

    def _round(self, value: float) -> float:
        return round(value) if self.whole else round(value, self._decimals) + 0.0

    def _inside(self, left: float, right: float) -> tuple[float, float] | None:
        """The first and the last round value strictly inside the bracket."""
        unit = 10.0**-self._decimals
        first = next((x for n in range(3) if (x := self._round(left + n * unit)) > left), right)
        last = next((x for n in range(3) if (x := self._round(right - n * unit)) < right), left)
        return (first, last) if first <= last else None


def _secant(nonzero: Mapping[float, float], left: float, right: float) -> float | None:
    """Where the line through the two points nearest the bracket meets 0, if that is at the bracket."""
    nearest = sorted(nonzero, key=lambda x: max(left - x, x - right))[:2]
    if len(nearest) < 2:
        return None
    (a, b), margin = nearest, (right - left) / 100
    rise = nonzero[b] - nonzero[a]
    if not rise or not math.isfinite(rise):
        return None
    root = a - nonzero[a] * (b - a) / rise
    return root if left - margin <= root <= right + margin else None


def _jumps(seen: Mapping[float, float], left: float) -> bool:
    slopes = {a: abs(seen[b] - seen[a]) / (b - a) for a, b in pairwise(sorted(seen))}
    return slopes.pop(left) > _JUMP_SLOPE_RATIO * max(filter(math.isfinite, slopes.values()), default=0.0)


def _crosses_again(signs: list[int]) -> bool:
    stretches = [sign for sign, _ in groupby(signs)]
    return len(stretches) > 2 and stretches not in ([-1, 0, 1], [1, 0, -1])
