"""The notes of a tariff, with the two kinds of problem that `tariff.waive` can lift."""

from typing import NamedTuple

from ces_sim.meters.reading.notes import Notes
from ces_sim.scenario.tariff import Tariff


class UnbillableTerm(NamedTuple):
    """A term of the tariff that is refused unless `tariff.waive` has its name."""

    name: str
    cause: str
    way_out: str


class TariffNotes(Notes):
    def __init__(self) -> None:
        super().__init__()
        self.currencies: list[tuple[str, str, str]] = []
        """For each file with unconverted prices: its place, its currency, and its exchange rate's key."""
        self.unbillable: list[UnbillableTerm] = []

    def refuse_unwaived(self, tariff: Tariff) -> None:
        """Make a problem of each unbillable term, or a warning where the tariff waives it."""
        for name, cause, way_out in self.unbillable:
            if tariff.waives(name):
                self.warn("tariff.waived", term=name, cause=cause)
            else:
                self.refuse(f'{cause}. {way_out}, or add "{name}" to tariff.waive for bills that ignore it.')
