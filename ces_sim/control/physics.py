"""The battery's physics, which hold whatever a controller asks for: limits, losses and account balances."""

from dataclasses import replace

import numpy as np

from ces_sim.control.batteries import Batteries, fraction_within
from ces_sim.control.twins import Twins
from ces_sim.optimisation.baseline import idle_flows
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats


class Plant:
    """Simulates the batteries through one day.

    Each step clips the setpoints to what is feasible, and the grid covers the remaining load.
    """

    def __init__(
        self, batteries: Batteries, day: Day, position: Position, twins: Twins | None = None
    ) -> None:
        """The setpoints of `twins` are averaged for as long as their readings agree."""
        self._batteries, self._day, self._position, self._twins = batteries, day, position, twins
        storage, hours = day.scenario.storage, day.step_hours
        self._gain, self._drain = hours * storage.charge_efficiency, hours / storage.discharge_efficiency
        self._retention = (1 - storage.self_discharge) ** (hours / 24)
        self._usable, self._power = storage.depth_of_discharge * batteries.sizes[:, 0], batteries.sizes[:, 1]
        self._pools_energy = storage.energy_sharing and not batteries.private
        self._net = day.load - day.generation
        absorbed = day.load if day.scenario.tariff.curtailment else self._net
        # The buildings' limits do not bind a battery on its own meter.
        self._limits = {
            key: limit + (np.inf if day.has_battery_meter else 0) for key, limit in day.limits.items()
        }
        limits = {key: limit[:, None] for key, limit in self._limits.items()}
        self._most_in = np.clip(limits["import_kw"] - self._net, 0, limits["charge_kw"])
        self._most_out = np.clip(limits["export_kw"] + absorbed, 0, limits["discharge_kw"])
        self._charge, self._discharge, self._stored = np.zeros((3, *day.load.shape))
        self.step = 0
        """The number of the next step."""
        self.accounts = (
            batteries.by_ownership(position.accounts) if day.has_battery_meter else position.accounts
        )

    @property
    def metered_kw(self) -> Floats:
        """By member and step so far: the power that a demand charge sees, or an equal part of one meter's."""
        day, tariff = self._day, self._day.scenario.tariff
        one_meter = day.sharing is not None and day.sharing.regime == "one-meter"
        billed_apart = day.has_battery_meter and not one_meter
        net = self._net if billed_apart else self._net + self._charge - self._discharge
        net = np.tile(net[:, : self.step].mean(axis=0), (len(net), 1)) if one_meter else net[:, : self.step]
        return np.abs(net) if tariff.demand_on_export and not tariff.curtailment else np.maximum(net, 0)

    @property
    def battery_kw(self) -> Floats:
        """By member and step so far: its part of the power that the battery meter's demand charge sees."""
        kw = self._charge + self._discharge * self._day.scenario.tariff.demand_on_export
        return np.asarray(kw[:, : self.step])

    def apply(self, setpoints_kw: Floats) -> None:
        """Simulate the next step. Setpoints are by member: positive to charge, and negative to discharge."""
        t, pooled, gain, drain = self.step, self._batteries.pooled, self._gain, self._drain
        held = self.accounts * self._retention
        if self._twins and self._twins.sets:
            self._twins.split_by(np.column_stack([self._day.load[:, t], self._day.generation[:, t]]))
            setpoints_kw = self._twins.averaged(setpoints_kw)
        if self._day.has_battery_meter:
            setpoints_kw = self._batteries.by_ownership(setpoints_kw)
        charge = np.minimum(np.maximum(setpoints_kw, 0), self._most_in[:, t])
        discharge = np.minimum(np.maximum(-setpoints_kw, 0), self._most_out[:, t])
        if self._would_dump_energy(charge, discharge):
            charges = charge.sum() > discharge.sum()
            charge, discharge = charge * charges, discharge * (not charges)
        if not self._pools_energy:
            discharge = np.minimum(discharge, np.maximum(held, 0) / drain)
        charge *= fraction_within(self._power, pooled(charge))
        if not self._day.scenario.storage.grid_charging:
            charge *= fraction_within(pooled(np.maximum(-self._net[:, t], 0)), pooled(charge))
        discharge *= fraction_within(self._power, pooled(discharge))
        if self._pools_energy:
            discharge *= fraction_within(pooled(held + gain * charge), pooled(drain * discharge))
        charge *= fraction_within(self._usable - pooled(held - drain * discharge), pooled(gain * charge))
        if self._day.scenario.day_boundary == "empty":
            charge, discharge = self._emptying_in_time(held, charge, discharge)
        self.accounts = held + gain * charge - drain * discharge
        self._charge[:, t], self._discharge[:, t], self._stored[:, t] = charge, discharge, self.accounts
        self.step += 1

    def flows(self) -> Flows:
        """The day's flows, once every step has been applied."""
        day = self._day
        if not day.has_battery_meter:
            day = replace(day, load=day.load + self._charge - self._discharge)
        metered = idle_flows(day, self._position)
        return replace(metered, charge=self._charge, discharge=self._discharge, stored=self._stored)

    def _would_dump_energy(self, charge: Floats, discharge: Floats) -> bool:
        """Whether a negative price would reward the losses of charging and discharging at once.

        A real inverter nets the two, so those losses cannot be earned.
        """
        day, t = self._day, self.step
        if self._batteries.private or not (charge.any() and discharge.any()):
            return False
        dumps = (discharge > np.maximum(self._net[:, t], 0)) & (day.sell[:, t] < 0)
        return bool(dumps.any() or (day.import_price[:, t] < 0).any())

    def _emptying_in_time(self, held: Floats, charge: Floats, discharge: Floats) -> tuple[Floats, Floats]:
        """Charge less, and then discharge more, so that the steps left can still empty the battery."""
        pooled, gain, drain = self._batteries.pooled, self._gain, self._drain
        left = self._day.steps - self.step - 1
        rates = np.minimum(self._limits["discharge_kw"], self._power)
        most = drain * left * np.minimum(pooled(rates), self._power)
        most_each = np.inf if self._pools_energy else drain * left * rates
        kept = held - drain * discharge
        charge = np.clip((most_each - kept) / gain, 0, charge)
        charge *= fraction_within(most - pooled(kept), pooled(gain * charge))
        if (pooled(kept) <= most).all() and (kept <= most_each).all():
            return charge, discharge
        available = self._most_out[:, self.step]
        available = available if self._pools_energy else np.minimum(available, np.maximum(held, 0) / drain)
        forced = np.clip((held - most_each) / drain, 0, available)
        forced *= fraction_within(self._power, pooled(forced))
        needed = np.minimum((pooled(held) - most) / drain, self._power)
        optional = np.maximum(discharge - forced, 0)
        discharge = forced + optional * fraction_within(self._power - pooled(forced), pooled(optional))
        # Any further discharge serves the loads first, and only then is exported.
        for limit in (np.minimum(self._net[:, self.step], available), np.minimum(available, self._power)):
            room = np.maximum(limit - discharge, 0)
            discharge = discharge + room * fraction_within(needed - pooled(discharge), pooled(room))
        return charge, self._batteries.by_ownership(discharge) if self._day.has_battery_meter else discharge


def apply_setpoints(
    setpoints_kw: Floats, batteries: Batteries, day: Day, position: Position, twins: Twins | None = None
) -> Flows:
    """The real flows of a day under setpoints that are fixed in advance, by member and step."""
    plant = Plant(batteries, day, position, twins)
    for setpoints in setpoints_kw.T:
        plant.apply(setpoints)
    return plant.flows()
