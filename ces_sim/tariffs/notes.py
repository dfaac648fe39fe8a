"""What the user should hear about a tariff."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ces_sim.scenario.tariff import Tariff


@dataclass
class TariffNotes:
    """Assumptions and warnings, each once, in the order in which they arose."""

    assumptions: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    currencies: list[tuple[str, str, str]] = field(default_factory=list)
    """For each file whose prices are not converted: its place, its money, and the key that converts it."""
    unbilled: list[tuple[str, str, str]] = field(default_factory=list)
    """What is refused until it is waived: its name, the place with the cause, and a way out."""

    def assume(self, *sentences: str) -> None:
        self.assumptions.update(dict.fromkeys(sentences))

    def warn(self, *sentences: str) -> None:
        self.warnings.update(dict.fromkeys(sentences))

    def unwaived(self, tariff: Tariff) -> list[str]:
        """The problems among `unbilled`. Those that the tariff waives become warnings."""
        self.warn(
            *(
                f"{cause}. As tariff.waive asks, the bills ignore that."
                for name, cause, _ in self.unbilled
                if tariff.waives(name)
            )
        )
        return [
            f'{cause}. {way_out}, or add "{name}" to tariff.waive for bills that ignore it.'
            for name, cause, way_out in self.unbilled
            if not tariff.waives(name)
        ]


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
