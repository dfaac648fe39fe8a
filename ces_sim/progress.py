"""How a long job tells of its progress."""

import time
from typing import Protocol

from ces_sim.optimisation.solvers.effort import solved_so_far

# Work that has outrun its estimate is taken to be this near its end.
_NEARLY_DONE = 0.85
# The first solves say little of the pace, so the guess counts as this part of the work, done at its pace.
_WEIGHT_OF_GUESS = 0.15


class TimeLeft:
    """From the solving done against the `units` expected, until `pace` can tell from finished steps."""

    def __init__(self, units: float, guessed_seconds: float = 0.0) -> None:
        self._guess, self._weight = guessed_seconds, _WEIGHT_OF_GUESS * bool(guessed_seconds)
        self._units, self._before, self._began = units, solved_so_far(), time.monotonic()
        self._paced: tuple[float, int] | None = None
        self._end: float | None = None

    def pace(self, steps_left: int) -> None:
        """Call this whenever the steps so far are finished in full."""
        now = time.monotonic()
        began, steps = self._paced = self._paced or (now, steps_left)
        if steps_left < steps:
            self._end = now + (now - began) * steps_left / (steps - steps_left)

    def seconds(self) -> float | None:
        now = time.monotonic()
        if self._end is not None:
            return max(self._end - now, 0.0)
        part = min((solved_so_far() - self._before) / self._units, _NEARLY_DONE)
        spent = now - self._began + self._weight * self._guess
        return spent * (1 - part) / (part + self._weight) if part else None


def spoken(seconds: float) -> str:
    """A rough length of time."""
    for unit, length in (("days", 86400), ("hours", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(5, 5 * round(seconds / 5))} s"


class Progress(Protocol):
    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        """A new part of the job begins, with `total` steps if that is known."""

    def advance(self) -> None: ...

    def status(self, text: str) -> None:
        """What the present step is busy with."""

    def expect(self, left: TimeLeft | None) -> None:
        """Tell the time left by this. With none, it is told from the stage's steps."""

    def warn(self, text: str | None) -> None:
        """Something that the user should know before waiting."""


class Silent:
    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        pass

    def advance(self) -> None:
        pass

    def status(self, text: str) -> None:
        pass

    def expect(self, left: TimeLeft | None) -> None:
        pass

    def warn(self, text: str | None) -> None:
        pass


SILENT = Silent()
