"""Limits on a search's time and work, and a callback for its progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


class OutOfBudgetError(Exception):
    """Stops a search. Its caller catches this, and returns the bounds found so far."""


@dataclass
class Budget:
    """A limit on a search's time, or on its steps where the result must be the same on every machine."""

    deadline: float = math.inf
    """On the clock of `time.monotonic`."""
    steps: float = math.inf
    report: Callable[[str], None] = lambda status: None

    @classmethod
    def of_seconds(cls, seconds: float | None, report: Callable[[str], None] | None = None) -> "Budget":
        """A budget that runs out `seconds` from now, or never."""
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        return cls(deadline) if report is None else cls(deadline, report=report)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_limited(self) -> bool:
        return self.deadline < math.inf or self.steps < math.inf

    def spend(self, steps: float = 1) -> None:
        """Count work about to be done, and raise if it is over budget. A step is about a millisecond."""
        self.steps -= steps
        if self.steps < 0 or self.seconds_left < 0:
            raise OutOfBudgetError
