"""The baseline with no battery: its flows, its bills, and whether the grid limits allow it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ces_sim.errors import InputError
from ces_sim.horizon.dataset import Dataset
from ces_sim.optimisation.dispatch import dispatch, dispatch_privately
from ces_sim.optimisation.formulation.block import Position, make_block
from ces_sim.optimisation.formulation.flows import Flows, charge_day
from ces_sim.scenario.schema import Scenario
from ces_sim.tariffs.billing.overlap import with_overlap_peaks
from ces_sim.timeseries.calendar import month_parts
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats, Meters, Prices

_ROUNDING_KW = 1e-10


def limit_problems(days: Iterable[Day]) -> list[str]:
    """A message for the first day on which each building would exceed a grid limit with no battery.

    Every comparison rests on the cost with no battery, so a battery may not be needed to meet a limit.
    """
    problems: dict[tuple[int, str], str] = {}
    for day in days:
        net = day.load - day.generation
        needs = {"import_kw": net}
        if not day.scenario.tariff.curtailment:
            needs["export_kw"] = -net
        for key, need in needs.items():
            for building in np.flatnonzero(need.max(axis=1) > day.limits[key] + _ROUNDING_KW).tolist():
                step = need[building].argmax()
                way_out = "Raise the limit" + (
                    ", or set tariff.curtailment = true" if key == "export_kw" else ""
                )
                problems.setdefault(
                    (building, key),
                    f'limits.{key}: {day.date} is infeasible for "{day.names[building]}". With no battery '
                    f"it must {key.removesuffix('_kw')} {need[building, step]:g} kW at "
                    f"{day.times[step].item():%H:%M}, and its limit is {day.limits[key][building]:g} kW. "
                    f"{way_out}.",
                )
    return list(problems.values())


def idle_flows(day: Day, position: Position) -> Flows:
    """The cheapest flows for the day with no battery. The only choice is how much to curtail."""
    tariff, nothing = day.scenario.tariff, np.zeros_like(day.load)
    net = day.load - day.generation
    curtailable = day.generation * tariff.curtailment
    least = np.clip(-net - day.limits["export_kw"][:, None], 0, curtailable)
    most = np.clip(day.limits["import_kw"][:, None] - net, least, curtailable)
    # A step's cost is linear on either side of zero, so one of these three is best. Ties go to the first.
    options = np.array([least, np.clip(-net, least, most), most])
    costs = (net + options) * np.where(net + options > 0, day.import_price, day.sell)
    curtailed = np.take_along_axis(options, costs.argmin(axis=0)[None], axis=0)[0]
    imported, exported = np.maximum(net + curtailed, 0), np.maximum(-net - curtailed, 0)
    # Where the choice bears on a charged peak, the steps are no longer independent.
    exports_set_peak = tariff.demand_on_export and tariff.curtailment
    at_peak = (curtailed > 0) & (imported > 0) | (exported > 0) & exports_set_peak
    if day.sharing and len(day.names) > 1 and _bears_on_others(day, curtailed > least):
        block = make_block([day], replace(position, accounts=nothing[:, 0]))
        if block.shape.has_sharing:
            return dispatch(block, np.zeros(2))[0]
    choosing = at_peak.any(axis=1) & bool(day.demand)
    if rows := np.flatnonzero(choosing).tolist():
        block = make_block([day.of(rows).alone()], position.of(rows))
        best = dispatch_privately(block, np.zeros((len(rows), 2)))
        imported[rows], exported[rows], curtailed[rows] = best.imported, best.exported, best.curtailed
    return Flows(imported, exported, curtailed, nothing, nothing, nothing)


def _bears_on_others(day: Day, curtails_by_choice: NDArray[np.bool_]) -> bool:
    """Whether a neighbour might take what a building would curtail, or an export sets a peak for all."""
    tariff = day.scenario.tariff
    exports_set_peak = tariff.demand_on_export and tariff.curtailment and bool(day.demand)
    return bool(curtails_by_choice.any()) or (exports_set_peak and day.scenario.sharing.regime == "one-meter")


def no_storage_bills(scenario: Scenario, meters: Meters, prices: Prices) -> pd.DataFrame:
    """Each building's bill for each calendar month of the data. `energy` includes feed-in and carbon."""
    dataset = Dataset(scenario, meters, prices)
    parts = month_parts((span.date, dataset.day_part(span)) for span in meters.days)
    day_at = partial(dataset.day, month_parts=parts)
    if problems := limit_problems(map(day_at, meters.days)):
        raise InputError(*problems)
    position = Position.fresh(len(meters.names))
    months: dict[str, Floats] = {}
    for day in with_overlap_peaks(map(day_at, meters.days)):
        bills, position = charge_day(day, idle_flows(day.alone(), position), position, shared=False)
        amounts = np.column_stack(
            [bills.energy - bills.feed_in + bills.carbon, bills.demand, bills.fixed, bills.total]
        )
        months[day.month] = months.get(day.month, 0.0) + amounts
    index = pd.MultiIndex.from_product([list(months), meters.names], names=["month", "building"])
    return pd.DataFrame(
        np.vstack(list(months.values())), index, ["energy", "demand", "fixed", "total"]
    ).reset_index()
