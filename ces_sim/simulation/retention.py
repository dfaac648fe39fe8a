"""What it would take, in exit fees or in subsidies, for a review to end with everyone staying."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ces_sim.allocation.allocator import search_budget
from ces_sim.game.budget import Budget
from ces_sim.game.excess import largest_excess, least_exit_fee, least_subsidy
from ces_sim.settlement.ledger import CENT
from ces_sim.settlement.window import Window
from ces_sim.timeseries.series import Floats


@dataclass(frozen=True, eq=False)
class RetentionPrice:
    """An exit fee and subsidies, either of which would keep everyone. None where the budget ran out."""

    exit_fee: float | None = None
    subsidies: Floats | None = None
    """Subsidies by member, in addition to those of earlier reviews within the window."""

    @property
    def subsidy(self) -> float | None:
        return None if self.subsidies is None else float(self.subsidies.sum())


def retention_price(
    window: Window, biases: Floats, subsidised: Floats, budget: Callable[[], Budget]
) -> RetentionPrice:
    """The least fee per leaver, and the least further subsidy, at which no subgroup sees a gain.

    `biases` are by how much each member overrates leaving, through its error and its tastes.
    """
    dsat, perceived = window.dsat_of_charges(budget()), window.charged + biases
    free = RetentionPrice(0.0, np.zeros(len(perceived)))
    if dsat.high + np.maximum(biases, 0).sum() < CENT:
        return free
    if not dsat.exact:
        return RetentionPrice()
    separator = window.allocator.cuts
    separator.budget = search_budget(budget(), len(perceived))
    if biases.any() and largest_excess(separator, perceived, above=CENT / 2).high < CENT:
        return free
    return RetentionPrice(
        least_exit_fee(separator, perceived), least_subsidy(separator, perceived - subsidised)
    )
