"""What the public results of `allocate`, `audit`, `contract` and `solve_game` have in common."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ces_sim.results.definitions import Result

Typed = TypeVar("Typed", bound=Result)


@dataclass(frozen=True)
class PublicResult(Generic[Typed]):
    result: Typed
    """Internal: the typed summary."""

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return self.result.to_dict()
