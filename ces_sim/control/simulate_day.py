"""Simulate days on their real readings: a controller sets the flows, and the tariff bills them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ces_sim.control.batteries import Batteries
from ces_sim.control.controllers import controller_for
from ces_sim.control.day_controller import DayDispatch
from ces_sim.control.day_source import DaySource, UnsharedDays
from ces_sim.control.dispatch_cache import RunDay, cached
from ces_sim.control.forecast import PastReadings, forecast_errors
from ces_sim.control.perfect_foresight import PerfectForesight
from ces_sim.control.user_controller import UserController
from ces_sim.horizon.horizon import Horizon
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.digests import digest_of
from ces_sim.optimisation.formulation.flows import Bills, Flows
from ces_sim.optimisation.formulation.shared_bills import Exchange, bill_day
from ces_sim.optimisation.solvers.threads import parallel_map
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

_DAYS_AT_ONCE = 32
_METER_COLUMNS = {
    "import_kw": "imported",
    "export_kw": "exported",
    "curtailed_kw": "curtailed",
    "charge_kw": "charge",
    "discharge_kw": "discharge",
    "stored_kwh": "stored",
}


@dataclass(frozen=True, eq=False)
class SimulatedDay:
    """What some buildings did on one day, and what they were billed for it."""

    day: Day
    flows: Flows
    bills: Bills
    exchange: Exchange

    @property
    def meters(self) -> dict[str, Floats]:
        """The readings by member and step, under the names of the dispatch table's columns."""
        flows = {column: getattr(self.flows, name) for column, name in _METER_COLUMNS.items()}
        flows["import_kw"], flows["export_kw"] = self.day.as_metered(self.flows.imported, self.flows.exported)
        return {"load_kw": self.day.load, "generation_kw": self.day.all_generation} | flows

    @property
    def kwh(self) -> dict[str, Floats]:
        """By member: the kWh taken from and given to other meters, and drawn from its account."""
        drawn = self.flows.discharge * (not self.day.has_battery_meter)
        kw = {"taken_kwh": self.exchange.taken, "given_kwh": self.exchange.given, "drawn_kwh": drawn}
        return {name: self.day.step_hours * values.sum(axis=1) for name, values in kw.items()}

    @property
    def mid_market(self) -> Floats:
        """By member: the value of the kWh taken less those given, midway between buy and sell prices."""
        day, net = self.day, self.exchange.taken - self.exchange.given
        return np.asarray(day.step_hours * (net * (day.buy + day.sell)).sum(axis=1) / 2)


class Operator:
    """Simulates some members' batteries through consecutive days that have the same sizes and terms."""

    def __init__(
        self,
        source: DaySource,
        members: Sequence[int],
        batteries: Batteries,
        days: range,
        position: Position,
    ) -> None:
        cache_key = source.cache_key if isinstance(source, Horizon) else ""
        source = UnsharedDays(source) if batteries.private else source
        self._source, self._members, self._batteries, self._days = source, members, batteries, days
        self._terms = source.terms(days.start)
        self._controller = controller_for(source, members, batteries, days)
        self._run_day: RunDay = self._controller.run_day
        # Not cached: a user's controller may read anything, and perfect foresight keeps a plan.
        if cache_key and not isinstance(self._controller, UserController | PerfectForesight):
            self._run_day = cached(self._run_day, (cache_key, tuple(members), days, digest_of(batteries)))
        self.opening = replace(position, accounts=batteries.clipped(position.accounts, self._terms))
        self.position = self.opening
        """The accounts and billing state after the days simulated so far."""
        self._dispatched: dict[int, DayDispatch] = {}
        self._subproblems: list[Subproblem | None] = []
        self._errors: list[Floats] = []

    def simulate(self, number: int) -> SimulatedDay:
        """Operate and bill the next day."""
        self.dispatch_ahead(number)
        flows, subproblem = self._dispatched.pop(number)
        day = self._source.day(number).of(self._members)
        shared = len(self._members) > 1 and not self._batteries.private
        if day.has_battery_meter:
            charge, discharge, stored = map(
                self._batteries.by_ownership, (flows.charge, flows.discharge, flows.stored)
            )
            flows = replace(flows, charge=charge, discharge=discharge, stored=stored)
        bills, exchange, position = bill_day(day, flows, self.position, shared=shared)
        accounts = self._batteries.overnight(self.position.accounts, flows.stored[:, -1], self._terms)
        self.position = replace(position, accounts=accounts)
        self._subproblems.append(subproblem)
        return SimulatedDay(day, flows, bills, exchange)

    def total_bills(self) -> Floats:
        """Simulate all the days, and add up each member's bills."""
        return np.asarray(np.sum([self.simulate(number).bills.total for number in self._days], axis=0))

    @property
    def hindsight_subproblems(self) -> list[Subproblem]:
        """Each day's solved LP, if every day so far was dispatched just as it would be in hindsight."""
        subproblems = [subproblem for subproblem in self._subproblems if subproblem is not None]
        return subproblems if len(subproblems) == len(self._subproblems) else []

    def forecast_errors(self) -> Floats | None:
        """The errors in kW of net load, by member and step so far. None if no forecast can be wrong."""
        operation = self._terms.operation
        if operation.has_foresight or operation.readings or not operation.plans_ahead:
            return None
        past = PastReadings(self._source, self._members)
        for number in self._days[len(self._errors) : len(self._subproblems)]:
            self._errors.append(forecast_errors(self._source, number, self._members, past))
        return np.hstack(self._errors)

    def dispatch_ahead(self, number: int) -> None:
        """Find day `number`'s flows for `simulate`, and in parallel those of independent later days."""
        if number not in self._dispatched:
            numbers = self._independent_days(number)
            days = parallel_map(lambda each: self._run_day(each, self.position), numbers)
            self._dispatched = dict(zip(numbers, days, strict=True))

    def can_run_in_thread(self, number: int) -> bool:
        """Whether only day `number` can be dispatched now, and by a built-in controller."""
        if number in self._dispatched or isinstance(self._controller, UserController):
            return False
        return bool(self._batteries.sizes.any()) and len(self._independent_days(number)) == 1

    def _independent_days(self, number: int) -> range:
        numbers = range(number, min(number + _DAYS_AT_ONCE, self._days.stop))
        has_leftover = self._terms.day_boundary == "empty" and self.position.accounts.any()
        return numbers[:1] if has_leftover or self._controller.couples_days(numbers) else numbers


def dispatch_in_parallel(operators: Sequence[Operator], number: int) -> None:
    """Dispatch day `number` for several operators in parallel, where each must go day by day."""
    parallel_map(
        lambda each: each.dispatch_ahead(number), [o for o in operators if o.can_run_in_thread(number)]
    )
