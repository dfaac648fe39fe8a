"""Who owns which battery, and the rules for the members' accounts: the kWh that each has stored in it."""

from dataclasses import dataclass

import numpy as np

from ces_sim.game.rules import parts_of
from ces_sim.scenario.schema import Scenario
from ces_sim.timeseries.series import Floats

# What a solver may leave in an emptied battery, as a fraction of its capacity.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Batteries:
    """One battery that the members share, or with `private` one for each."""

    owned: Floats
    """Each member's kWh and kW."""
    private: bool = False

    @classmethod
    def of_sizes(cls, sizes: Floats, members: int, *, private: bool) -> "Batteries":
        """Build from each battery's kWh and kW. A shared battery is owned in equal parts."""
        return cls(sizes if private else np.tile(sizes / members, (members, 1)), private)

    @property
    def sizes(self) -> Floats:
        """Each battery's kWh and kW."""
        return self.owned if self.private else self.owned.sum(axis=0, keepdims=True)

    def by_ownership(self, values: Floats) -> Floats:
        """The members' total, split by the kWh that each owns.

        This is how a battery on its own meter, which has no accounts, is shown by member.
        """
        return np.asarray(np.multiply.outer(parts_of(self.owned[:, 0]), values.sum(axis=0)))

    def pooled(self, values: Floats) -> Floats:
        """Values by member, added up by battery."""
        return values if self.private else values.sum(keepdims=True)

    def clipped(self, accounts: Floats, terms: Scenario) -> Floats:
        """The accounts, reduced where ageing or scrapping has left them above the battery's capacity."""
        pooled = self.pooled(accounts)
        held = np.clip(pooled, 0, terms.storage.depth_of_discharge * self.sizes[:, 0])
        if not keeps_overdrafts(terms) or self.private:
            return self.pro_rata(held, accounts)
        # Accounts in credit bear the reduction. Overdrafts stay, even if rounding made the sum negative.
        return accounts - (pooled - held) * parts_of(np.maximum(accounts, 0))

    def converted(self, accounts: Floats, before: Scenario, after: Scenario) -> Floats:
        """The same stored kWh, divided among the accounts as the terms `after` an event require."""
        if after.storage.connection == "own-meter" != before.storage.connection:
            return self.by_ownership(accounts)
        return accounts if keeps_overdrafts(after) else self.pro_rata(self.pooled(accounts), accounts)

    def overnight(self, opening: Floats, closing: Floats, terms: Scenario) -> Floats:
        """The next day's opening accounts. Clearing overdrafts leaves each battery's total unchanged."""
        if terms.day_boundary == "carry":
            return closing
        if terms.day_boundary == "cyclic":
            # The LP chose the level at which the day opened and closed. Nobody bought those kWh.
            return opening
        held = self.pooled(closing)
        return self.pro_rata(np.where(held > _ROUNDING * self.sizes[:, 0], held, 0.0), closing)

    def pro_rata(self, held: Floats, accounts: Floats) -> Floats:
        """Divide the kWh `held` in each battery among the accounts in credit, up to their balances."""
        credit = np.maximum(accounts, 0)
        return credit * fraction_within(held, self.pooled(credit))


def keeps_overdrafts(terms: Scenario) -> bool:
    """Whether an account may stay overdrawn past midnight."""
    return terms.storage.energy_sharing and terms.day_boundary == "carry"


def fraction_within(available: Floats, wanted: Floats) -> Floats:
    """The factor, from 0 to 1, that scales `wanted` down to what is `available`."""
    available = np.maximum(available, 0)
    short = wanted > available
    return np.divide(available, wanted, out=np.ones(short.shape), where=short)
