"""Find twins: members that a controller cannot tell apart, and so must treat alike."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from ces_sim.control.batteries import Batteries
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

# A relative tolerance, since stakes and accounts carry the rounding of solves.
_RELATIVE = 1e-6


class Twins:
    """Sets of members whose data have been equal so far. A later reading may split a set.

    A solver breaks a tie between twins arbitrarily. Costs are convex, so the mean of their setpoints is as
    good.
    """

    def __init__(self, members: int) -> None:
        self.sets: list[Indices] = [np.arange(members)] if members > 1 else []

    @classmethod
    def at_midnight(
        cls, ahead: Sequence[Day], known: Iterable[Day], batteries: Batteries, position: Position
    ) -> "Twins":
        """Find the members with equal state, prices on the days `ahead` and readings on the days `known`."""
        today, (energy, power) = ahead[0], batteries.owned.sum(axis=0)
        twins, key = cls(len(today.names)), today.scenario.sharing.key
        facts = chain(
            [today.load[:, 0], today.generation[:, 0], position.accounts + energy],
            [batteries.owned] * batteries.private,
            [np.array([key.get(name, 0.0) for name in today.names])] if isinstance(key, dict) else [],
            (peaks + power for peaks in position.peaks.values()),
            (np.nan_to_num(limit, posinf=-1) for limit in today.limits.values()),
            (prices for day in ahead for prices in (day.buy, day.sell)),
            (kw for day in ahead for c in day.demand for kw in (c.rate, c.free_kw) if kw is not None),
            (readings for day in known for readings in (day.load, day.generation)),
        )
        while twins.sets and (fact := next(facts, None)) is not None:
            twins.split_by(fact)
        return twins

    def split_by(self, values: Floats) -> None:
        """Split the sets so that the members of each have equal rows in `values`."""
        rows, sets = values.reshape(len(values), -1), []
        for members in self.sets:
            # Equal rows have equal weighted sums, and so become neighbours.
            members = members[np.argsort((rows[members] * np.sqrt(2 + np.arange(rows.shape[1]))).sum(axis=1))]
            agree = np.isclose(rows[members[1:]], rows[members[:-1]], rtol=_RELATIVE, atol=0).all(axis=1)
            sets += [each for each in np.split(members, np.flatnonzero(~agree) + 1) if len(each) > 1]
        self.sets = sets

    def averaged(self, values: Floats) -> Floats:
        """`values` by member, with each set's mean for its members."""
        values = values.copy()
        for members in self.sets:
            values[members] = values[members].mean(axis=0)
        return values
