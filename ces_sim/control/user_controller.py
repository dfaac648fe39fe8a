"""Run a user's `Controller`: hand it only what is known, and check what it returns."""

from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from ces_sim.control.controller_protocol import Controller, Readings, Setpoints
from ces_sim.control.day_controller import DayController, DayDispatch
from ces_sim.control.forecast import PRICES_PUBLISHED
from ces_sim.control.learned_forecast import HISTORY_DAYS
from ces_sim.control.physics import Plant
from ces_sim.control.time_of_day import minutes_of
from ces_sim.control.twins import Twins
from ces_sim.errors import CesSimError, ControllerError, InputError
from ces_sim.optimisation.formulation.block import Position
from ces_sim.scenario.plugins import PluginObject, Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.storage import ControllerName
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats


def controller_named(terms: Scenario, plugins: Plugins) -> PluginObject | None:
    """The class that `operation.controller` names, or None if that is built in."""
    plugin = plugins.find("operation.controller", terms.operation.controller_in_use, get_args(ControllerName))
    if plugin and not (isinstance(plugin.value, type) and callable(getattr(plugin.value, "act", None))):
        raise InputError(
            f'operation.controller: "{plugin.name}" in {plugin.file.path} is not a controller. '
            "Write a class with the method act(self, now, accounts_kwh)."
        )
    return plugin


@dataclass(eq=False)
class UserController(DayController):
    """Asks an instance of the user's class for each battery's setpoints, at every step."""

    _plugin: PluginObject
    _controllers: dict[int, Controller] = field(default_factory=dict)

    def run_day(self, number: int, position: Position) -> DayDispatch:
        source, members = self.source, self.members
        past = [day.of(members) for n in range(number - HISTORY_DAYS, number) if (day := source.metered(n))]
        ahead = [source.day(n).of(members) for n in range(number, min(number + 2, len(source.dates)))]
        day, storage = ahead[0], ahead[0].scenario.storage
        load, generation = (np.hstack([getattr(d, n) for d in (*past, day)]) for n in ("load", "generation"))
        buy, sell = (np.hstack([getattr(d, n) for d in ahead]) for n in ("import_price", "sell"))
        twins = Twins.at_midnight(ahead, past, self.batteries, position)
        # A user's controller may treat members by what they own, so twins must own the same.
        twins.split_by(self.batteries.owned)
        plant = Plant(self.batteries, day, position, twins)
        for step, minute in enumerate(minutes_of(day)):
            present, time = load.shape[1] - day.steps + step, day.times[step].item()
            known = slice(step, None if minute >= PRICES_PUBLISHED else day.steps)
            paid, setpoints = _paid_peaks(day, position, plant.metered_kw), np.zeros(len(members))
            for battery in np.flatnonzero(self.batteries.sizes.any(axis=1)).tolist():
                rows = [battery] if self.batteries.private else list(range(len(members)))
                energy, power = self.batteries.sizes[battery].tolist()
                # Picking rows copies them, so no array is a view of later readings.
                now = Readings(
                    time=time,
                    step_hours=day.step_hours,
                    names=tuple(day.names[row] for row in rows),
                    load_kw=load[rows, present],
                    generation_kw=generation[rows, present],
                    past_load_kw=load[rows, :present],
                    past_generation_kw=generation[rows, :present],
                    buy=buy[rows, known],
                    sell=sell[rows, known],
                    paid_peak_kw=paid[rows],
                    energy_kwh=storage.depth_of_discharge * energy,
                    power_kw=power,
                    storage=storage,
                )
                setpoints[rows] = self._ask(battery, now, plant.accounts[rows])
            plant.apply(setpoints)
        return plant.flows(), None

    def _ask(self, battery: int, now: Readings, accounts: Floats) -> Floats:
        plugin = self._plugin
        try:
            with plugin.file.blamed(f"the controller {plugin.name}"):
                if battery not in self._controllers:
                    self._controllers[battery] = plugin.value()
                returned = self._controllers[battery].act(now, accounts)
            place = f"{plugin.file.path}: the controller {plugin.name} returned"
            if not isinstance(returned, Setpoints):
                raise InputError(
                    f"{place} {returned!r:.60}. Return ces_sim.Setpoints(charge_kw, discharge_kw)."
                )
            charge, discharge = (
                _checked(getattr(returned, name), len(accounts), f"{place} {name} =")
                for name in ("charge_kw", "discharge_kw")
            )
        except CesSimError as error:
            raise ControllerError(f"On {now.time:%Y-%m-%d} at {now.time:%H:%M}, {error}") from error
        return charge - discharge


def _checked(returned: Any, members: int, place: str) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(returned, dtype=float), members)
    except (TypeError, ValueError, OverflowError):
        values = np.full(members, np.nan)
    # A solver's rounding may leave a hair below zero.
    if not (np.isfinite(values) & (values > -1e-6)).all():
        raise InputError(
            f"{place} {returned!r:.60}. Give {members} finite kW of at least 0, one for each member."
        )
    # The cap is far above any real power, and keeps sums from overflowing.
    return np.asarray(np.clip(values, 0, 1e15))


def _paid_peaks(day: Day, position: Position, metered: Floats) -> Floats:
    """`Readings.paid_peak_kw` for the step after those `metered`."""
    step, paid = metered.shape[1], np.full(len(day.names), np.inf)
    for charge in day.demand:
        if charge.active[step]:
            peak = metered[:, charge.active[:step]].max(axis=1, initial=0.0)
            if charge.period == "month":
                peak = np.maximum(peak, position.peak_so_far(charge.name, day.month))
            paid = np.where(charge.rate > 0, np.minimum(paid, peak), paid)
    return paid
