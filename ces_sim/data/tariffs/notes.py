"""What the user should hear about a tariff."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Notes:
    """Assumptions and warnings, each once, in the order in which they arose."""

    assumptions: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)

    def assume(self, *sentences: str) -> None:
        self.assumptions.update(dict.fromkeys(sentences))

    def warn(self, *sentences: str) -> None:
        self.warnings.update(dict.fromkeys(sentences))


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
