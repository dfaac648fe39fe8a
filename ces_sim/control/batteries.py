"""Whose battery is whose, and what the accounts bring into a day."""

from dataclasses import dataclass

import numpy as np

from ces_sim.game.rules import parts_of
from ces_sim.scenario.schema import Scenario
from ces_sim.timeseries.series import Floats

# Of the capacity: what a solver leaves in a battery that it has emptied.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Batteries:
    """One battery that the members share, or with `private` one for each."""

    owned: Floats
    """Each member's kWh and kW."""
    private: bool = False

    @property
    def sizes(self) -> Floats:
        """Each battery's kWh and kW."""
        return self.owned if self.private else self.owned.sum(axis=0, keepdims=True)

    def by_ownership(self, values: Floats) -> Floats:
        """A battery on its own meter has no accounts. Each member's row shows the part that it owns."""
        return np.asarray(np.multiply.outer(parts_of(self.owned[:, 0]), values.sum(axis=0)))

    def pooled(self, values: Floats) -> Floats:
        """Values by member, added up by battery."""
        return values if self.private else values.sum(keepdims=True)

    def fitted(self, accounts: Floats, terms: Scenario) -> Floats:
        """The accounts, cut down where fading or scrapping has left them more than the battery holds."""
        pooled = self.pooled(accounts)
        held = np.clip(pooled, 0, terms.storage.depth_of_discharge * self.sizes[:, 0])
        if not keeps_overdrafts(terms) or self.private:
            return self.shared_out(held, accounts)
        # Those in credit lose what is cut. A sum that rounding left below zero forgives no overdraft either.
        return accounts - (pooled - held) * parts_of(np.maximum(accounts, 0))

    def converted(self, accounts: Floats, before: Scenario, after: Scenario) -> Floats:
        """The same kWh, as the terms `after` an event divide them. What changes hands is to be paid for."""
        if after.storage.connection == "own-meter" != before.storage.connection:
            return self.by_ownership(accounts)
        return accounts if keeps_overdrafts(after) else self.shared_out(self.pooled(accounts), accounts)

    def overnight(self, opening: Floats, closing: Floats, terms: Scenario) -> Floats:
        """What a day's accounts leave to the next. Clearing overdrafts keeps each battery's kWh."""
        if terms.day_boundary == "carry":
            return closing
        if terms.day_boundary == "cyclic":
            # The day only borrowed the level that it opened and closed at. Nobody has bought those kWh.
            return opening
        held = self.pooled(closing)
        return self.shared_out(np.where(held > _ROUNDING * self.sizes[:, 0], held, 0.0), closing)

    def shared_out(self, held: Floats, accounts: Floats) -> Floats:
        """Each battery's kWh, up to the accounts in credit and in proportion to them."""
        credit = np.maximum(accounts, 0)
        return credit * fraction_within(held, self.pooled(credit))


def keeps_overdrafts(terms: Scenario) -> bool:
    """Whether an account may stay overdrawn past midnight."""
    return terms.storage.energy_sharing and terms.day_boundary == "carry"


def fraction_within(available: Floats, wanted: Floats) -> Floats:
    """The fraction of `wanted` that can be had."""
    available = np.maximum(available, 0)
    short = wanted > available
    return np.divide(available, wanted, out=np.ones(short.shape), where=short)
