"""An allocation that shows itself in a notebook."""

from ces_sim.commands import allocate
from ces_sim.reports.terminal import allocation as allocations


class Allocation(allocate.Allocation):
    """The result of `allocate`. Money is per mean day."""

    def _repr_html_(self) -> str:
        from ces_sim.reports.rendering import card

        result = self.to_dict()
        told = allocations.sentences(result)
        return card(allocations.headline(result), told, allocations.tables(result), result["warnings"])
