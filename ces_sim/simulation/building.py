"""The Building agent: what a member knows, and how it decides.

A member meters each day, and is told its share at each settlement. At the review that follows it takes a
stance: the gain that would make it leave, how far its tastes push it out, by how much it misjudges its gain,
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
from ces_sim.tariffs.billing.state import BLANK
from ces_sim.timeseries.series import Floats

HISTORY_LENGTH = 60
_PAYMENTS_FEARED = 12
FRICTIONS = {"switching_cost": 0.0, "exit_fee": 0.0, "patience": 1}
"""The keys of [dynamics] that each building holds for itself, with their defaults."""


@dataclass(frozen=True)
class Statement:
    """What one building is told at a settlement. Money is for the period."""

    start: dt.date
    end: dt.date
    share: float
    bill: float
    """What it paid its utility."""
    payment: float
    """What it pays its coordinator, in whole cents. Negative if it receives."""
    no_storage_cost: float
    outside_cost: float
    """What it would have paid by itself, under the scenario's outside option."""


@dataclass(frozen=True)
class Outlook:
    """What one member sees at a review."""

    date: dt.date
    days: int
    """The length of the review's window."""
    mean_saving: float
    """Of its community's members over the window, against having no battery."""
    neighbours_left: float
    """The fraction of its neighbours that have left its community, and not come back."""
    dynamics: Dynamics
    """The scenario's section, as in force."""
    seed: tuple[int, ...]
    """For `numpy.random.default_rng`. It depends only on the run's seed, the day and the member's name."""


@dataclass(frozen=True)
class Stance:
    """What one member brings to a review."""

    hurdle: float
    """What it must gain over the review's window before it leaves, tastes aside."""
    patience: int
    """The reviews in a row at which it must see that gain."""
    taste: float = 0.0
    """How far its hurdle falls."""
    error: float = 0.0
    """How much too high it puts its gain."""


class Building(CellAgent):  # type: ignore[misc]
    """One member, with its own meter, bill, account in the battery, and reasons to stay or go.

    Subclass it to change how members decide: override `hurdle`, `taste`, `misjudgement`, `consents` or
    `buys_in`, or `settled` to adapt `switching_cost`, `exit_fee` and `patience`. Keep any further state in
    `notes`, as JSON values, and it survives a resume. Those are public, as are `name`, `community`,
    `history`, `meter`, `bill` and `account_kwh`.
    """

    def __init__(self, model: Any, name: str) -> None:
        super().__init__(model)
        self.name = name
        self.community = 0
        """The number of the community that it belongs to."""
        self.switching_cost = 0.0
        self.exit_fee = 0.0
        self.patience = 1
        self.history: deque[Statement] = deque(maxlen=HISTORY_LENGTH)
        self.notes: dict[str, Any] = {}
        self.meter: dict[str, Floats] = {}
        """The last day's steps, under the names of the dispatch table's columns."""
        self.bill = 0.0
        """The utility bill since the last settlement."""
        self.unpaid: dict[str, float] = {}
        """By kind of payment: what rounding to whole cents has left it to pay, or with a minus to receive."""
        self.account_kwh = 0.0
        self.peaks_kw: dict[str, float] = {}
        """Its highest power so far this month, under each monthly demand charge."""
        self.standing = BLANK
        """What its earlier days leave to its bill, under tiers, minimums, a ratchet or net metering."""
        self.holding = Holding()
        """Its part of the battery, and what it owes for that."""

    def hurdle(self) -> float:
        """What it must gain over a review's window before it leaves. A subgroup adds up its members'."""
        return self.switching_cost + self.exit_fee

    def taste(self, outlook: Outlook) -> float:
        """How far its hurdle falls at this review: for erratic payments, and for neighbours who left."""
        fear = 0.0
        if outlook.dynamics.risk_aversion and self.history:
            per_day = [s.payment / ((s.end - s.start).days + 1) for s in self.history][-_PAYMENTS_FEARED:]
            fear = outlook.dynamics.risk_aversion * float(np.std(per_day)) * outlook.days
        return fear + outlook.dynamics.imitation * outlook.neighbours_left

    def misjudgement(self, outlook: Outlook) -> float:
        """How much too high it puts its gain from leaving at this review. Negative for too low."""
        spread = outlook.dynamics.perception_error * abs(outlook.mean_saving)
        return spread * float(np.random.default_rng(outlook.seed).standard_normal()) if spread else 0.0

    def consents(self, margin: float) -> bool:
        """Under `consent = "each"`: whether it goes along, given the gain that it sees over its hurdle."""
        return margin >= CENT

    def buys_in(self, energy_kwh: float, power_kw: float, debt: float) -> bool:
        """As a newcomer: whether it takes this stake of a member who moves away, with the debt on it."""
        return True

    def settled(self, statement: Statement) -> None:
        """Called at each settlement, before the review. `history` already ends with `statement`."""

    def meter_day(
        self, meter: dict[str, Floats], bill: float, account_kwh: float, peaks_kw: dict[str, float]
    ) -> None:
        """Take in a day's readings and utility bill, and what the day leaves to the next."""
        # Copies, since other runs of a sweep may be given the same day.
        self.meter = {name: values.copy() for name, values in meter.items()}
        self.account_kwh, self.peaks_kw = account_kwh, peaks_kw
        self.bill += bill

    def receive_statement(self, statement: Statement) -> None:
        """Remember a settlement, and learn from it."""
        self.history.append(statement)
        self.bill = 0.0
        self.settled(statement)

    def take_stance(self, outlook: Outlook) -> Stance:
        """Decide what it would take to leave at this review."""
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
    """What the buildings pay for `amounts` that pass between members, and add up to whole cents."""
    names, unpaid = [b.name for b in buildings], [b.unpaid for b in buildings]
    return pay_in_cents("transfer", amounts, names, unpaid, to_cents(amounts.sum()))


def hand_out_frictions(buildings: Sequence[Building], dynamics: Dynamics, before: Dynamics | None) -> None:
    """Give the buildings the scenario's values that are new, and leave alone any that they have adapted."""
    names = [building.name for building in buildings]
    for key, default in FRICTIONS.items():
        value = getattr(dynamics, key)
        if key in dynamics.model_fields_set and (before is None or value != getattr(before, key)):
            for building, own in zip(buildings, by_building(key, value, names, default), strict=True):
                setattr(building, key, own)
