"""Where a costly function of one number first leaves the side of 0 on which it starts.

Outcomes have flat stretches, as a saving is 0 until a battery pays, and they jump. A root finder would stop
anywhere on the flat, so this search narrows in on its edge, by secants where they help and else by halves.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Literal

_SCANNED = 5
# After this many secants that failed to halve the bracket, the search only halves.
_PATIENCE = 4
MOST_TRIED = 25
# The last two values tried are at least this many times closer together than the range's ends.
_FINENESS = 1000
_NOISE, _RELATIVE_NOISE = 1e-6, 1e-8
# A last step that is this many times steeper than any other is a jump.
_JUMP = 10

Known = Mapping[float, float | None]
"""The function at each value tried: None where it has no value there, and infinite for "never"."""


@dataclass(frozen=True)
class Crossing:
    status: Literal["crosses", "jumps", "above", "below", "equal", "unknown"]
    value: float | None = None
    between: tuple[float, float] | None = None
    """The values tried on either side."""
    crosses_again: bool = False


@dataclass(frozen=True)
class Search:
    low: float
    high: float
    whole: bool = False

    @property
    def scan(self) -> list[float]:
        """The values to try first."""
        inner = (self.low + (self.high - self.low) * i / (_SCANNED - 1) for i in range(1, _SCANNED - 1))
        return sorted(
            {self.low, self.high, *(v for v in map(self._round, inner) if self.low < v < self.high)}
        )

    def step(self, known: Known) -> Crossing | float:
        """The answer, or the next value to try. It depends on no value that the search did not ask for."""
        seen = {x: y for x in self.scan if (y := known[x]) is not None}
        finite = [y for y in seen.values() if math.isfinite(y)] or [0.0]
        noise = max(_NOISE, _RELATIVE_NOISE * max(map(abs, finite)))

        def side(y: float) -> int:
            return (y > noise) - (y < -noise)

        xs, sides = list(seen), [side(y) for y in seen.values()]
        if len(set(sides)) < 2:
            if len(seen) < len(self.scan):
                return Crossing("unknown")
            return Crossing("above" if sides[0] > 0 else "below" if sides[0] else "equal")
        first = next(i for i, each in enumerate(sides) if each != sides[0])
        left, right, patience = xs[first - 1], xs[first], _PATIENCE
        while inside := self._inside(left, right):
            guess = _secant({x: y for x, y in seen.items() if side(y)}, left, right) if patience else None
            x = min(max(self._round((left + right) / 2 if guess is None else guess), inside[0]), inside[1])
            if x not in known:
                return x
            if (y := known[x]) is None:
                return Crossing("unknown", between=(left, right))
            seen[x], width = y, right - left
            left, right = (x, right) if side(y) == sides[0] else (left, x)
            patience -= guess is not None and right - left > width / 2
        before, after = (seen[x] if side(seen[x]) else 0.0 for x in (left, right))
        found = Crossing("crosses", right, (left, right), _crosses_again(sides))
        if not before:
            found = replace(found, value=left)
        if self.whole:
            return found
        if _jumps(seen, left):
            return replace(found, status="jumps")
        return replace(found, value=left + (right - left) * before / (before - after)) if after else found

    @property
    def _decimals(self) -> int:
        decimals = math.ceil(-math.log10((self.high - self.low) / _FINENESS) - 1e-9)
        return 0 if self.whole else decimals

    def _round(self, value: float) -> float:
        return round(value) if self.whole else round(value, self._decimals) + 0.0

    def _inside(self, left: float, right: float) -> tuple[float, float] | None:
        """The first and the last round value strictly between these."""
        unit = 10.0**-self._decimals
        first = next((x for n in range(3) if (x := self._round(left + n * unit)) > left), right)
        last = next((x for n in range(3) if (x := self._round(right - n * unit)) < right), left)
        return (first, last) if first <= last else None


def _secant(off_zero: Mapping[float, float], left: float, right: float) -> float | None:
    """Where the line through the two points nearest the bracket meets 0, if that is at the bracket."""
    nearest = sorted(off_zero, key=lambda x: max(left - x, x - right))[:2]
    if len(nearest) < 2:
        return None
    (a, b), margin = nearest, (right - left) / 100
    rise = off_zero[b] - off_zero[a]
    if not rise or not math.isfinite(rise):
        return None
    root = a - off_zero[a] * (b - a) / rise
    return root if left - margin <= root <= right + margin else None


def _jumps(seen: Mapping[float, float], left: float) -> bool:
    slopes = {a: abs(seen[b] - seen[a]) / (b - a) for a, b in pairwise(sorted(seen))}
    return slopes.pop(left) > _JUMP * max(filter(math.isfinite, slopes.values()), default=0.0)


def _crosses_again(sides: list[int]) -> bool:
    stretches = [side for side, _ in groupby(sides)]
    return len(stretches) > 2 and stretches not in ([-1, 0, 1], [1, 0, -1])
