"""The Building agent: what a member knows, and how it decides.

A member receives its readings each day, and a `Statement` at each settlement. At the review that follows it
returns a `Stance`: the gain that it needs to leave, its taste for leaving, its error in judging the gain,
and how long that gain must last. A subgroup breaks away when what it believes it would have saved by itself
beats its members' hurdles together, at enough reviews in a row. Two communities merge when each would have
saved more than its members' switching costs. A newcomer decides whether to buy the stake of one who moves.
"""

import datetime as dt
import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from mesa.discrete_space import CellAgent

from ces_sim.errors import InputError
from ces_sim.scenario.base import by_building
from ces_sim.scenario.coalitions import Dynamics
from ces_sim.settlement.ledger import CENT, pay_in_cents, to_cents
from ces_sim.settlement.stakes import Holding
from ces_sim.tariffs.billing.state import INITIAL_STATE
from ces_sim.timeseries.series import Floats

HISTORY_LENGTH = 60
_PAYMENTS_FOR_RISK = 12
FRICTIONS = {"switching_cost": 0.0, "exit_fee": 0.0, "patience": 1}
"""The keys of [dynamics] that each building holds for itself, with their defaults."""


@dataclass(frozen=True)
class Statement:
    """What one building is told at a settlement. Money is for the period, in the scenario's currency."""

    start: dt.date
    """The period's first day."""
    end: dt.date
    """The period's last day."""
    share: float
    """Its part of the community's cost under the rule, with its part of the operating gap."""
    bill: float
    """What it paid its utility."""
    payment: float
    """Its `share` less its `bill`, in whole cents, which it pays to the coordinator.

    Negative if it receives.
    """
    no_storage_cost: float
    """What it would have paid with no battery and no sharing."""
    outside_cost: float
    """What it would have paid by itself, under the scenario's outside option."""


@dataclass(frozen=True)
class Outlook:
    """What one member sees at a review. It is passed to `Building.taste` and `Building.misjudgement`."""

    date: dt.date
    """The day of the review."""
    days: int
    """The number of days that the review looks back on, which is its window."""
    mean_saving: float
    """The mean saving of its community's members over the window, against having no battery."""
    neighbours_left: float
    """The fraction of its neighbours, from 0 to 1, that have left its community and not come back."""
    dynamics: Dynamics
    """The scenario's `[dynamics]` section, with the events so far applied."""
    seed: tuple[int, ...]
    """A seed for `numpy.random.default_rng`.

    It depends only on the run's seed, the day and the member's name.
    """


@dataclass(frozen=True)
class Stance:
    """One member's terms for leaving, as it states them at a review."""

    hurdle: float
    """What it must gain over the review's window before it leaves, tastes aside."""
    patience: int
    """The reviews in a row at which it must see that gain."""
    taste: float = 0.0
    """The amount by which risk aversion and imitation lower its hurdle."""
    error: float = 0.0
    """The amount by which it overestimates its gain."""


class Building(CellAgent):  # type: ignore[misc]
    """One member: a Mesa agent with a meter, a bill, an account in the battery, and reasons to stay or go.

    After each settlement its community holds a review. A subgroup leaves if its gain from going by itself,
    plus its members' `misjudgement`, exceeds the sum of their `hurdle` less their `taste`. Money is in the
    scenario's currency.

    To change how members decide, subclass it and override `hurdle`, `taste`, `misjudgement`, `consents`,
    `buys_in` or `settled`. Pass the class as `building_class`, or name it in `dynamics.building`. The model
    makes each instance as `cls(model, name)`. Keep any state of your own in `notes`.

    Those methods are public, as are `name`, `community`, `switching_cost`, `exit_fee`, `patience`, `history`,
    `notes`, `meter`, `bill` and `account_kwh`.
    """

    def __init__(self, model: Any, name: str) -> None:
        super().__init__(model)
        self.name = name
        """Its name in the scenario's data."""
        self.community = 0
        """The number of its community, from 1."""
        self.switching_cost = 0.0
        """What it loses by changing community. It starts as `dynamics.switching_cost`."""
        self.exit_fee = 0.0
        """What it pays those who stay if it breaks away. It starts as `dynamics.exit_fee`."""
        self.patience = 1
        """The reviews in a row at which a gain must clear its hurdle. It starts as `dynamics.patience`."""
        self.history: deque[Statement] = deque(maxlen=HISTORY_LENGTH)
        """Its last 60 statements, oldest first."""
        self.notes: dict[str, Any] = {}
        """For your own state. It must hold JSON values, and it survives a resume."""
        self.meter: dict[str, Floats] = {}
        """The last day's values, as arrays by step.

        The keys are columns of the `dispatch` table, such as `load_kw`, `import_kw` and `stored_kwh`.
        """
        self.bill = 0.0
        """Its utility bill since the last settlement."""
        self.unpaid: dict[str, float] = {}
        """Internal: what rounding to cents has left it to pay, by kind of payment. It may be negative."""
        self.account_kwh = 0.0
        """The kWh that it has stored in the battery. Negative if it has borrowed from the others."""
        self.peaks_kw: dict[str, float] = {}
        """Internal: its highest power so far this month, under each monthly demand charge."""
        self.billing_state = INITIAL_STATE
        """Internal: what earlier days carry into its bill, as under tiers or net metering."""
        self.holding = Holding()
        """Internal: its part of the battery, and what it owes for that."""

    def hurdle(self) -> float:
        """The money that it must gain over a review's window before it leaves.

        By default, its `switching_cost` plus its `exit_fee`.
        """
        return self.switching_cost + self.exit_fee

    def taste(self, outlook: Outlook) -> float:
        """The money by which its hurdle falls at this review.

        By default, `dynamics.risk_aversion` times the standard deviation of its last 12 payments per day,
        scaled to the window, plus `dynamics.imitation` times `outlook.neighbours_left`.
        """
        risk_premium = 0.0
        if outlook.dynamics.risk_aversion and self.history:
            per_day = [s.payment / ((s.end - s.start).days + 1) for s in self.history][-_PAYMENTS_FOR_RISK:]
            risk_premium = outlook.dynamics.risk_aversion * float(np.std(per_day)) * outlook.days
        return risk_premium + outlook.dynamics.imitation * outlook.neighbours_left

    def misjudgement(self, outlook: Outlook) -> float:
        """The money by which it overestimates its gain from leaving. Negative for an underestimate.

        By default, a normal draw whose standard deviation is `dynamics.perception_error` times the size of
        `outlook.mean_saving`.
        """
        spread = outlook.dynamics.perception_error * abs(outlook.mean_saving)
        return spread * float(np.random.default_rng(outlook.seed).standard_normal()) if spread else 0.0

    def consents(self, margin: float) -> bool:
        """Whether it joins a breakaway, under `dynamics.consent = "each"`.

        `margin` is the gain that it sees for itself in the new community, less its hurdle after tastes. By
        default it consents if that is at least a cent.
        """
        return margin >= CENT

    def buys_in(self, energy_kwh: float, power_kw: float, debt: float) -> bool:
        """Whether, as a newcomer, it takes over the stake of a member who moves away. By default it does.

        `energy_kwh` and `power_kw` are the stake's size, and `debt` is what is still owed on it.
        """
        return True

    def settled(self, statement: Statement) -> None:
        """Override this to learn from a settlement. By default it does nothing.

        It is called before the review, and may change `switching_cost`, `exit_fee`, `patience` and `notes`.
        `history` already ends with `statement`.
        """

    def meter_day(
        self, meter: dict[str, Floats], bill: float, account_kwh: float, peaks_kw: dict[str, float]
    ) -> None:
        """Internal: take in a day's readings and utility bill, and the closing account and peaks."""
        # Copies, since other runs of a sweep may be given the same day.
        self.meter = {name: values.copy() for name, values in meter.items()}
        self.account_kwh, self.peaks_kw = account_kwh, peaks_kw
        self.bill += bill

    def receive_statement(self, statement: Statement) -> None:
        """Internal: remember a settlement, and call `settled`."""
        self.history.append(statement)
        self.bill = 0.0
        self.settled(statement)

    def take_stance(self, outlook: Outlook) -> Stance:
        """Internal: ask `hurdle`, `taste` and `misjudgement`, and check their answers."""
        hurdle, taste, error = self.hurdle(), self.taste(outlook), self.misjudgement(outlook)
        with suppress(TypeError, ValueError, OverflowError):
            stance = Stance(float(hurdle), int(self.patience), float(taste), float(error))
            if math.isfinite(stance.hurdle + stance.taste + stance.error) and stance.patience >= 1:
                return stance
        raise InputError(
            f'On {outlook.date}, the {type(self).__name__} "{self.name}" has a hurdle of {hurdle}, '
            f"a taste of {taste}, an error of {error} and a patience of {self.patience}. "
            "The first three must be finite numbers, and patience at least 1."
        )


def transfer_cents(buildings: Sequence[Building], amounts: Floats) -> list[int]:
    """The cents that the buildings pay for `amounts` that pass between members."""
    names, unpaid = [b.name for b in buildings], [b.unpaid for b in buildings]
    return pay_in_cents("transfer", amounts, names, unpaid, to_cents(amounts.sum()))


def assign_frictions(buildings: Sequence[Building], dynamics: Dynamics, before: Dynamics | None) -> None:
    """Set the `FRICTIONS` that differ from `before` on the buildings. The others keep their values."""
    names = [building.name for building in buildings]
    for key, default in FRICTIONS.items():
        value = getattr(dynamics, key)
        if key in dynamics.model_fields_set and (before is None or value != getattr(before, key)):
            for building, own in zip(buildings, by_building(key, value, names, default), strict=True):
                setattr(building, key, own)
