"""The controller that plans again every hour, and follows the meters in between."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ces_sim.control.batteries import Batteries, fraction_within
from ces_sim.control.forecast import (
    PRICES_PUBLISHED,
    Forecast,
    Past,
    days_ahead,
    days_known,
    with_spread_peaks,
    within_connection,
)
from ces_sim.control.mpc import Plan, RecedingHorizon
from ces_sim.control.physics import RunningDay
from ces_sim.control.reserves import SPARE_WORTH, reserve_for, reserve_for_later
from ces_sim.control.time_of_day import minutes_of, steps_per_plan_step
from ces_sim.control.timeline import Timeline
from ces_sim.control.twins import Twins
from ces_sim.optimisation.decomposition.cuts import CutBank
from ces_sim.optimisation.formulation.block import Block, Position, has_monthly_peak, make_block
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

_MOST_HOURS = 72
# Under a monthly peak, plans expect more net load than the mean, by so many standard deviations.
_CAUTION = 0.8
# Of buy less sell: how much less a price counts for each day ahead, and how near two worths are to be equal.
_TILT, _TIE = 0.002, 0.01


class Reactive:
    """A `DayController`. At each step it knows that step's readings, and no later one."""

    def __init__(
        self, timeline: Timeline, members: Sequence[int], names: Sequence[str], batteries: Batteries
    ) -> None:
        self._timeline, self._members, self._batteries = timeline, members, batteries
        self._past = Past(timeline, members)
        # Which of several duals a solver finds depends on the order of its columns, so names set that order.
        rows = np.argsort(names)
        groups = rows[:, None] if batteries.private else rows[None, :]
        sizes = batteries.sizes[rows] if batteries.private else batteries.sizes
        self._groups, self._sizes = groups[sizes.any(axis=1)], sizes[sizes.any(axis=1)]

    def links(self, numbers: range) -> bool:
        return True

    def run_day(self, number: int, position: Position) -> tuple[Flows, CutBank | None]:
        ahead = days_ahead(self._timeline, number, _MOST_HOURS)
        day, count = ahead[0].of(self._members), steps_per_plan_step(ahead)
        outlook = Forecast(self._timeline, number, self._members, self._past, ahead, count)
        ours, past = [each.of(self._members) for each in ahead], self._past.before(number)
        ends_empty = day.scenario.day_boundary == "empty"
        reserves = [reserve_for(ours, past, self._batteries, position, count)]
        # Energy is worth nothing once the run is over, but a first guess may miss a need before then.
        if not ends_empty and (outlook.is_blank or number + len(ahead) < len(self._timeline.dates)):
            reserves.append(reserve_for_later(ours, past, self._batteries, count))
        planner = RecedingHorizon(
            self._groups, self._sizes, list(filter(None, reserves)), ends_empty=ends_empty
        )
        twins = Twins.at_midnight(ours, days_known(ours, past), self._batteries, position)
        running = RunningDay(self._batteries, day, position, twins)
        readings = np.vstack([day.load, day.generation])
        frames = [self._frame(outlook.days(minute), position) for minute in (0, PRICES_PUBLISHED)]
        rows, wanted = self._groups.ravel(), np.zeros(len(self._members))
        follower = _Follower(day.of(rows.tolist()), self._sizes[:, 1], private=self._batteries.private)
        caution = _CAUTION * has_monthly_peak(ahead)
        for step, minute in enumerate(minutes_of(day).tolist()):
            if step % count == 0:
                mean, spread = outlook.expect(readings[:, : step + 1])
                frame = frames[minute >= PRICES_PUBLISHED]
            # Where meters share, a kWh's worth depends on all of them, so a new plan follows each step.
            if shares := frame.unshared is not None:
                mean[:, 0] = readings[:, step]
            if step % count == 0 or shares:
                block = _filled(frame, day, mean, spread, caution, running, count)
                plan = planner.plan(block, step // count, running.accounts)
            wanted[rows] = plan.flow_kw if count == 1 or shares else follower.wanted(plan, step)
            running.take(wanted)
        planner.release()
        return running.flows(), None

    def _frame(self, days: list[Day], position: Position) -> Block:
        """The plans' block, with its prices but no readings."""
        days = with_spread_peaks(days, self._timeline.dates[-1])
        block = make_block(days, position, boundary="opening")
        buy, sell = block.prices["buy"], block.prices["sell"]
        shift = _TILT * np.maximum(buy - sell, 0) * np.arange(block.shape.steps) * block.shape.step_hours / 24
        tilted = {"buy": buy - shift, "sell": sell + shift}
        terms = days[0].scenario
        if terms.day_boundary == "empty" and not terms.operation.has_foresight:
            # What is left to sell in the last step was there in case the load had been higher.
            tilted["sell"][:, -1] += SPARE_WORTH * np.maximum(buy.min(axis=1) - sell[:, -1], 0)
        return replace(
            block,
            prices=block.prices | tilted,
            private_prices=block.private_prices and block.private_prices | tilted,
        )


def _filled(
    frame: Block, day: Day, mean: Floats, spread: Floats, caution: float, running: RunningDay, count: int
) -> Block:
    """The frame with the forecast, and with the peaks that today has set."""
    now, members = running.step // count, len(day.names)
    both = np.hypot(spread[:members], spread[members:])
    load, generation = np.zeros((2, members, frame.shape.steps))
    margin = caution * spread**2 / np.maximum(np.vstack([both, both]), 1e-12)
    load[:, now:], generation[:, now:] = within_connection(
        day,
        np.maximum(mean[:members] + margin[:members], 0),
        np.maximum(mean[members:] - margin[members:], 0),
    )
    peaks = frame.given["peak_so_far"]
    if frame.shape.one_meter:
        peaks = np.tile(peaks.mean(axis=0), (members, 1))
    given = {
        "load": load,
        "generation": generation,
        "curtailable": generation * day.scenario.tariff.curtailment,
        "peak_so_far": _raised(peaks, frame.shape.windows, running.metered_kw, count),
    }
    if day.billing:
        # A net-metered building plans to export only what it generates, which in the frame is nothing.
        limit, own = frame.given["exported_limit"], np.minimum(generation, day.limits["export_kw"][:, None])
        given["exported_limit"] = np.where(limit > 0, limit, own)
    if windows := frame.shape.battery_windows:
        given["battery_peak_so_far"] = _raised(
            frame.given["battery_peak_so_far"], windows, running.battery_kw, count
        )
    return replace(frame, given=frame.given | given)


def _raised(peaks: Floats, windows: Sequence[Sequence[int]], metered: Floats, count: int) -> Floats:
    """The peaks, with what has been `metered` today. `count` of its steps are one of the windows'."""
    peaks, plan_steps = peaks.copy(), np.arange(metered.shape[1]) // count
    for window, steps in enumerate(windows):
        peaks[:, window] = np.maximum(
            peaks[:, window], metered[:, np.isin(plan_steps, steps)].max(axis=1, initial=0)
        )
    return peaks


class _Follower:
    """Between two plans: takes up a change at the meter wherever the worth of a kWh says that it pays."""

    def __init__(self, day: Day, power_kw: Floats, *, private: bool) -> None:
        self._day, self._net, self._power, self._private = day, day.load - day.generation, power_kw, private
        storage, fee = day.scenario.storage, day.scenario.policy.network_fee
        self._storage, self._wear = (
            storage,
            storage.wear_cost + (0 if private or len(day.names) == 1 else fee),
        )
        self._buy = day.import_price
        self._sell = np.maximum(day.sell, 0) if day.scenario.tariff.curtailment else day.sell

    def wanted(self, plan: Plan, step: int) -> Floats:
        """Each member's charge less discharge, in kW."""
        net, buy, sell = self._net[:, step], self._buy[:, step], self._sell[:, step]
        tie = _TIE * np.abs(buy - sell)
        imports, exports = plan.meter_kw > 1e-6, plan.meter_kw < -1e-6
        stores = plan.worth * self._storage.charge_efficiency > sell + np.where(exports, tie, -tie)
        covers = plan.worth / self._storage.discharge_efficiency + self._wear < buy - np.where(
            imports, tie, -tie
        )
        # Only a plan that means to buy for the battery, or to sell from it, may turn the meter round.
        most = np.where(imports, plan.peak_kw - net, np.maximum(-net, 0))
        least = np.where(exports, -np.inf, np.minimum(-net, 0))
        flow = np.clip(plan.flow_kw, least, np.maximum(most, least))
        flow = np.where(stores & ~imports | stores & (net < 0), np.maximum(flow, -net), flow)
        flow = np.where(covers & ~exports | covers & (net > 0), np.minimum(flow, -net), flow)
        shaving = np.maximum(net - plan.peak_kw, 0)
        optional = np.maximum(-flow - shaving, 0)
        if not self._private:
            optional *= fraction_within(self._power - shaving.sum(), optional.sum(keepdims=True))
        return np.asarray(np.maximum(flow, 0) * (shaving == 0) - shaving - optional)
