"""Live the days as metered: a controller sets the flows, and the tariff bills them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ces_sim.control.batteries import Batteries
from ces_sim.control.controllers import controller_for
from ces_sim.control.dispatch_cache import RunDay, remembered
from ces_sim.control.forecast import Past, forecast_errors
from ces_sim.control.perfect_foresight import PerfectForesight
from ces_sim.control.timeline import Timeline, Unshared
from ces_sim.control.user_controller import UserController
from ces_sim.horizon.horizon import Horizon
from ces_sim.optimisation.decomposition.cuts import CutBank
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
class LivedDay:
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
        """By member: what it took and gave, and what it drew from its account, if it has one."""
        drawn = self.flows.discharge * (not self.day.has_battery_meter)
        kw = {"taken_kwh": self.exchange.taken, "given_kwh": self.exchange.given, "drawn_kwh": drawn}
        return {name: self.day.step_hours * values.sum(axis=1) for name, values in kw.items()}

    @property
    def mid_market(self) -> Floats:
        """By member: what it took less what it gave, at the mean of its buy and sell prices in each step."""
        day, net = self.day, self.exchange.taken - self.exchange.given
        return np.asarray(day.step_hours * (net * (day.buy + day.sell)).sum(axis=1) / 2)


class Operator:
    """Some members' batteries through consecutive days, over which sizes and terms stand still."""

    def __init__(
        self,
        timeline: Timeline,
        members: Sequence[int],
        batteries: Batteries,
        days: range,
        position: Position,
    ) -> None:
        mark = timeline.mark if isinstance(timeline, Horizon) else ""
        timeline = Unshared(timeline) if batteries.private else timeline
        self._timeline, self._members, self._batteries, self._days = timeline, members, batteries, days
        self._terms = timeline.terms(days.start)
        self._controller = controller_for(timeline, members, batteries, days)
        self._run_day: RunDay = self._controller.run_day
        # A user's controller may depend on anything, and the ideal one on the day that it planned on.
        if mark and not isinstance(self._controller, UserController | PerfectForesight):
            self._run_day = remembered(self._run_day, (mark, tuple(members), days, digest_of(batteries)))
        self.opening = replace(position, accounts=batteries.fitted(position.accounts, self._terms))
        self.position = self.opening
        """What the days lived so far leave to the next."""
        self._days_run: dict[int, tuple[Flows, CutBank | None]] = {}
        self._banks: list[CutBank | None] = []
        self._errors: list[Floats] = []

    def live(self, number: int) -> LivedDay:
        """Operate and bill the next day."""
        self.run_ahead(number)
        flows, bank = self._days_run.pop(number)
        day = self._timeline.day(number).of(self._members)
        shared = len(self._members) > 1 and not self._batteries.private
        if day.has_battery_meter:
            charge, discharge, stored = map(
                self._batteries.by_ownership, (flows.charge, flows.discharge, flows.stored)
            )
            flows = replace(flows, charge=charge, discharge=discharge, stored=stored)
        bills, exchange, position = bill_day(day, flows, self.position, shared=shared)
        accounts = self._batteries.overnight(self.position.accounts, flows.stored[:, -1], self._terms)
        self.position = replace(position, accounts=accounts)
        self._banks.append(bank)
        return LivedDay(day, flows, bills, exchange)

    @property
    def hindsight_banks(self) -> list[CutBank]:
        """Each day's block with its solve, if every day so far was run just as hindsight would run it."""
        banks = [bank for bank in self._banks if bank is not None]
        return banks if len(banks) == len(self._banks) else []

    def forecast_errors(self) -> Floats | None:
        """By member and step of the days so far, in kW of net load. None where no forecast can have erred."""
        operation = self._terms.operation
        if operation.has_foresight or operation.readings or not operation.plans_ahead:
            return None
        past = Past(self._timeline, self._members)
        for number in self._days[len(self._errors) : len(self._banks)]:
            self._errors.append(forecast_errors(self._timeline, number, self._members, past))
        return np.hstack(self._errors)

    def run_ahead(self, number: int) -> None:
        """Find the next day's flows, for `live`. Days that leave nothing to the next are run side by side."""
        if number not in self._days_run:
            numbers = self._unlinked_from(number)
            days = parallel_map(lambda each: self._run_day(each, self.position), numbers)
            self._days_run = dict(zip(numbers, days, strict=True))

    def leaves_cores_idle(self, number: int) -> bool:
        """Whether it has just this day to run, and may do so in a thread. A user's controller never does."""
        if number in self._days_run or isinstance(self._controller, UserController):
            return False
        return bool(self._batteries.sizes.any()) and len(self._unlinked_from(number)) == 1

    def _unlinked_from(self, number: int) -> range:
        numbers = range(number, min(number + _DAYS_AT_ONCE, self._days.stop))
        has_leftover = self._terms.day_boundary == "empty" and self.position.accounts.any()
        return numbers[:1] if has_leftover or self._controller.links(numbers) else numbers


def run_side_by_side(operators: Sequence[Operator], number: int) -> None:
    """Where each day waits for the one before, different batteries can still share the cores."""
    parallel_map(lambda each: each.run_ahead(number), [o for o in operators if o.leaves_cores_idle(number)])
