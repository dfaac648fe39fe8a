"""The reactive controller: model predictive control every hour, and tracking of the meters in between."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ces_sim.control.batteries import Batteries, fraction_within
from ces_sim.control.day_controller import DayController, DayDispatch
from ces_sim.control.day_source import DaySource
from ces_sim.control.forecast import (
    PRICES_PUBLISHED,
    Forecast,
    PastReadings,
    days_ahead,
    days_behind_forecast,
    with_spread_peaks,
    within_connection,
)
from ces_sim.control.mpc import RecedingHorizon, StepPlan
from ces_sim.control.physics import Plant
from ces_sim.control.reserves import SPARE_VALUE, peak_reserve, terminal_reserve
from ces_sim.control.time_of_day import minutes_of, plan_stride
from ces_sim.control.twins import Twins
from ces_sim.optimisation.formulation.block import Block, Position, has_monthly_peak, make_block
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

_MOST_HOURS = 72
# Under a monthly peak, plans expect more net load than the mean, by so many standard deviations.
_SAFETY_MARGIN = 0.8
# Later trades win ties: for each day ahead, prices improve by this fraction of the buy less the sell price.
_TILT = 0.002
# The tolerance on shadow prices, as a fraction of the buy price less the sell price.
_TIE = 0.01


class Reactive(DayController):
    """Acts on each step's readings as they arrive, and on a forecast of the later steps."""

    def __init__(self, source: DaySource, members: Sequence[int], batteries: Batteries, days: range) -> None:
        super().__init__(source, members, batteries, days)
        self._past = PastReadings(source, members)
        # Which of several duals a solver finds depends on the order of its columns, so names set that order.
        rows = np.argsort(source.day(days.start).of(members).names)
        groups = rows[:, None] if batteries.private else rows[None, :]
        sizes = batteries.sizes[rows] if batteries.private else batteries.sizes
        self._groups, self._sizes = groups[sizes.any(axis=1)], sizes[sizes.any(axis=1)]

    def run_day(self, number: int, position: Position) -> DayDispatch:
        ahead = days_ahead(self.source, number, _MOST_HOURS)
        day, stride = ahead[0].of(self.members), plan_stride(ahead)
        forecast = Forecast(self.source, number, self.members, self._past, ahead, stride)
        days, past = [each.of(self.members) for each in ahead], self._past.before(number)
        ends_empty = day.scenario.day_boundary == "empty"
        reserves = [peak_reserve(days, past, self.batteries, position, stride)]
        # Energy has no value after the run's end, but a cold-start forecast may miss a need before then.
        if not ends_empty and (forecast.has_no_history or number + len(ahead) < len(self.source.dates)):
            reserves.append(terminal_reserve(days, past, self.batteries, stride))
        planner = RecedingHorizon(
            self._groups, self._sizes, list(filter(None, reserves)), ends_empty=ends_empty
        )
        twins = Twins.at_midnight(days, days_behind_forecast(days, past), self.batteries, position)
        plant = Plant(self.batteries, day, position, twins)
        readings = np.vstack([day.load, day.generation])
        priced_blocks = [
            self._priced_block(forecast.days(minute), position) for minute in (0, PRICES_PUBLISHED)
        ]
        rows, setpoints = self._groups.ravel(), np.zeros(len(self.members))
        tracker = _Tracker(day.of(rows.tolist()), self._sizes[:, 1], private=self.batteries.private)
        safety_margin = _SAFETY_MARGIN * has_monthly_peak(ahead)
        for step, minute in enumerate(minutes_of(day).tolist()):
            if step % stride == 0:
                mean, spread = forecast.expect(readings[:, : step + 1])
                priced = priced_blocks[minute >= PRICES_PUBLISHED]
            # Where meters share energy, a kWh's value depends on all of them, so every step is planned.
            if is_sharing := priced.unshared is not None:
                mean[:, 0] = readings[:, step]
            if step % stride == 0 or is_sharing:
                block = _with_forecast(priced, day, mean, spread, safety_margin, plant, stride)
                plan = planner.plan(block, step // stride, plant.accounts)
            setpoints[rows] = plan.flow_kw if stride == 1 or is_sharing else tracker.setpoints(plan, step)
            plant.apply(setpoints)
        planner.release()
        return plant.flows(), None

    def _priced_block(self, days: list[Day], position: Position) -> Block:
        """The LP's data for the day's plans, with prices but no load or generation yet."""
        days = with_spread_peaks(days, self.source.dates[-1])
        block = make_block(days, position, boundary="opening")
        buy, sell = block.prices["buy"], block.prices["sell"]
        shift = _TILT * np.maximum(buy - sell, 0) * np.arange(block.shape.steps) * block.shape.step_hours / 24
        tilted = {"buy": buy - shift, "sell": sell + shift}
        terms = days[0].scenario
        if terms.day_boundary == "empty" and not terms.operation.has_foresight:
            # Energy still stored in the last step was a hedge against a higher load, which has a value.
            tilted["sell"][:, -1] += SPARE_VALUE * np.maximum(buy.min(axis=1) - sell[:, -1], 0)
        return replace(
            block,
            prices=block.prices | tilted,
            private_prices=block.private_prices and block.private_prices | tilted,
        )


def _with_forecast(
    priced: Block, day: Day, mean: Floats, spread: Floats, safety_margin: float, plant: Plant, stride: int
) -> Block:
    """The `priced` block with the forecast filled in, and with the peaks that today has set."""
    now, members = plant.step // stride, len(day.names)
    both = np.hypot(spread[:members], spread[members:])
    load, generation = np.zeros((2, members, priced.shape.steps))
    margin = safety_margin * spread**2 / np.maximum(np.vstack([both, both]), 1e-12)
    load[:, now:], generation[:, now:] = within_connection(
        day,
        np.maximum(mean[:members] + margin[:members], 0),
        np.maximum(mean[members:] - margin[members:], 0),
    )
    peaks = priced.inputs["peak_so_far"]
    if priced.shape.one_meter:
        peaks = np.tile(peaks.mean(axis=0), (members, 1))
    inputs = {
        "load": load,
        "generation": generation,
        "curtailable": generation * day.scenario.tariff.curtailment,
        "peak_so_far": _updated_peaks(peaks, priced.shape.windows, plant.metered_kw, stride),
    }
    if day.billing:
        # A net-metered building may export only what it generates, and `priced` has no generation.
        limit, own = priced.inputs["exported_limit"], np.minimum(generation, day.limits["export_kw"][:, None])
        inputs["exported_limit"] = np.where(limit > 0, limit, own)
    if windows := priced.shape.battery_windows:
        inputs["battery_peak_so_far"] = _updated_peaks(
            priced.inputs["battery_peak_so_far"], windows, plant.battery_kw, stride
        )
    return replace(priced, inputs=priced.inputs | inputs)


def _updated_peaks(peaks: Floats, windows: Sequence[Sequence[int]], metered: Floats, stride: int) -> Floats:
    """The peaks by member and demand window, raised to what has been `metered` today.

    The windows are in plan steps.
    """
    peaks, plan_steps = peaks.copy(), np.arange(metered.shape[1]) // stride
    for window, steps in enumerate(windows):
        peaks[:, window] = np.maximum(
            peaks[:, window], metered[:, np.isin(plan_steps, steps)].max(axis=1, initial=0)
        )
    return peaks


class _Tracker:
    """Adjusts setpoints between plans to absorb changes in net load, where the shadow price says it pays."""

    def __init__(self, day: Day, power_kw: Floats, *, private: bool) -> None:
        self._day, self._net, self._power, self._private = day, day.load - day.generation, power_kw, private
        storage, fee = day.scenario.storage, day.scenario.policy.network_fee
        self._storage = storage
        self._wear = storage.wear_cost + (0 if private or len(day.names) == 1 else fee)
        self._buy = day.import_price
        self._sell = np.maximum(day.sell, 0) if day.scenario.tariff.curtailment else day.sell

    def setpoints(self, plan: StepPlan, step: int) -> Floats:
        """Each member's charge less discharge, in kW."""
        net, buy, sell = self._net[:, step], self._buy[:, step], self._sell[:, step]
        tie = _TIE * np.abs(buy - sell)
        imports, exports = plan.meter_kw > 1e-6, plan.meter_kw < -1e-6
        stores = plan.shadow_price * self._storage.charge_efficiency > sell + np.where(exports, tie, -tie)
        discharge_cost = plan.shadow_price / self._storage.discharge_efficiency + self._wear
        covers = discharge_cost < buy - np.where(imports, tie, -tie)
        # The meter may reverse only if the plan itself buys for the battery, or sells from it.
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
