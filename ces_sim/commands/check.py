"""Read everything that a scenario names, and say what was understood."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.commands.inputs import scenario_problems
from ces_sim.errors import InputError
from ces_sim.horizon.dataset import Dataset, billed_flows
from ces_sim.horizon.horizon import Horizon
from ces_sim.horizon.undrawn import without_undrawn
from ces_sim.meters.read import read_meters
from ces_sim.meters.roster import meters_of, undrawn_of
from ces_sim.optimisation.solvers.baseline import no_storage_bills
from ces_sim.results.summary import sharing_warnings
from ces_sim.scenario.base import Section
from ces_sim.scenario.blanks import BATTERY_PRICES, BUY, WITHOUT_A_BUY_PRICE, BlankBuyPriceError
from ces_sim.scenario.loading import Overrides, ScenarioLike, load_scenario
from ces_sim.scenario.plugins import PluginPaths
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.tariff import Tariff
from ces_sim.tariffs.prices import lay_tariff, problems_without_meters
from ces_sim.timeseries.series import Meters, Prices, UsedRecipe

_SOURCE_COLUMNS = ["building", "role", "origin", "first", "last", "step_minutes", "unit", "filled_steps"]
_BILL_COLUMNS = {
    "energy": "energy_charges",
    "demand": "demand_charges",
    "fixed": "fixed_charges",
    "total": "no_storage_cost",
}


@dataclass(frozen=True, eq=False)
class Check:
    """What ces-sim understood of a scenario. Energy, peaks and money cover all the data, partial days too."""

    name: str
    currency: str
    start: pd.Timestamp
    """The start of the first step."""
    end: pd.Timestamp
    """The end of the last step."""
    step_minutes: int
    days: int
    """The number of whole days."""
    buildings: pd.DataFrame
    """By name: load_kwh, generation_kwh, peak_kw (of the load), filled_steps, estimated_fraction (of the
    steps), and the sums of `bills`."""
    bills: pd.DataFrame
    """With no battery, by building and month: import_kwh, export_kwh and peak_import_kw as the meter
    counts them, then energy_charges, demand_charges, fixed_charges and no_storage_cost."""
    sources: pd.DataFrame
    """Each series as it was read: building, role, origin, first, last, step_minutes, unit, filled_steps."""
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    recipes: tuple[UsedRecipe, ...] = ()
    """How each table was read: origin, role, buildings, keys, left_out and layout."""
    to_fill_in: tuple[str, ...] = ()
    """The prices that a run needs and that are not given. With tariff.buy among them, all money is NaN."""

    def to_dict(self) -> dict[str, Any]:
        """The same in plain types, as `ces-sim check --json` prints it."""
        no_money = dict.fromkeys(_BILL_COLUMNS.values()) if BUY in self.to_fill_in else {}
        buildings = {
            name: row | no_money | {"sources": [], "bills": []}
            for name, row in self.buildings.to_dict("index").items()
        }
        for source in self.sources.to_dict("records"):
            span = {key: source[key].isoformat() for key in ("first", "last")}
            buildings[source.pop("building")]["sources"].append(source | span)
        for bill in self.bills.to_dict("records"):
            buildings[bill.pop("building")]["bills"].append(bill | no_money)
        return {
            "name": self.name,
            "currency": self.currency,
            "start": self.start.isoformat(),
            "end": self.end.isoformat(),
            "step_minutes": self.step_minutes,
            "days": self.days,
            "buildings": buildings,
            "recipes": [
                asdict(recipe) | {"left_out": list(recipe.left_out), "buildings": list(recipe.buildings)}
                for recipe in self.recipes
            ],
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
            "to_fill_in": list(self.to_fill_in),
        }


def check(
    scenario: ScenarioLike = None, overrides: Overrides | None = None, *, plugins: PluginPaths = None
) -> Check:
    """Read a scenario's data and tariff, and bill each building with no battery.

    Raises one InputError with every problem that can be found.
    """
    try:
        return _check(scenario, overrides or {}, plugins)
    except BlankBuyPriceError:
        return _check(scenario, {**(overrides or {}), **WITHOUT_A_BUY_PRICE}, plugins, priced=False)


def _check(
    scenario: ScenarioLike, overrides: Overrides, plugins: PluginPaths, *, priced: bool = True
) -> Check:
    problems: list[str] = []
    loaded, faulty = _load_sound_sections(scenario, overrides, problems)
    meters = None if "data" in faulty else _read_meters(loaded, problems)
    if meters is None:
        raise InputError(*problems, *problems_without_meters(loaded.tariff))
    problems += scenario_problems(loaded, meters, plugins)
    loaded = without_undrawn(loaded, undrawn_of(meters))
    try:
        prices = lay_tariff(loaded.tariff, meters)
    except InputError as error:
        problems += error.problems
        # Whether the limits can be met does not depend on prices.
        prices = lay_tariff(Tariff(buy=0), meters)
    with _gathering(problems):
        bills = no_storage_bills(loaded, meters, prices)
    if problems:
        raise InputError(*dict.fromkeys(problems))
    if not priced:
        return _summarise(loaded, meters, replace(prices, assumptions=(), warnings=()), bills, priced=False)
    sharing = Dataset(loaded, meters, prices)
    assumptions, warnings = prices.assumptions + sharing.assumptions, prices.warnings + sharing.warnings
    warnings += sharing_warnings(Horizon(loaded, meters).datasets if loaded.events else [sharing])
    return _summarise(loaded, meters, replace(prices, assumptions=assumptions, warnings=warnings), bills)


@contextmanager
def _gathering(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems


def _load_sound_sections(
    source: ScenarioLike, overrides: Overrides, problems: list[str]
) -> tuple[Scenario, set[str]]:
    """The scenario with a blank for each faulty section, so that the others can still be checked."""
    try:
        return load_scenario(source, overrides), set()
    except BlankBuyPriceError:
        raise
    except InputError as error:
        problems += error.problems
    sections = [name for name, field in Scenario.model_fields.items() if isinstance(field.default, Section)]
    blanks = {name: {} for name in sections} | {"data": {"load": "."}, "tariff": {"buy": 0}, "events": []}
    faulty = set(blanks)
    for name in blanks:
        with suppress(InputError):
            load_scenario(
                source, {**overrides, **{other: blanks[other] for other in blanks if other != name}}
            )
            faulty.remove(name)
    with suppress(InputError):
        return load_scenario(source, {**overrides, **{name: blanks[name] for name in faulty}}), faulty
    raise InputError(*problems)


def _read_meters(scenario: Scenario, problems: list[str]) -> Meters | None:
    """The meters. Where only the choice of buildings is at fault, all of them, to check other names by."""
    try:
        return meters_of(scenario)
    except InputError as error:
        problems += error.problems
        if all(problem.startswith("data.buildings") for problem in error.problems):
            with suppress(InputError):
                return read_meters(scenario.data.model_copy(update={"buildings": None}))
    return None


def _monthly_flows(meters: Meters, prices: Prices) -> pd.DataFrame:
    months = meters.stamps.tz_localize(None).to_numpy().astype("datetime64[M]")
    labels, starts = np.unique(months, return_index=True)
    hours = meters.step_minutes / 60
    flows = {}
    for name, imported, exported in zip(meters.names, *billed_flows(meters, prices), strict=True):
        columns = {
            "import_kwh": hours * np.add.reduceat(imported, starts),
            "export_kwh": hours * np.add.reduceat(exported, starts),
            "peak_import_kw": np.maximum.reduceat(imported, starts),
        }
        flows[name] = pd.DataFrame(columns, index=labels.astype(str))
    return pd.concat(flows, names=["building", "month"])


def _summarise(
    scenario: Scenario, meters: Meters, prices: Prices, charges: pd.DataFrame, *, priced: bool = True
) -> Check:
    charges = charges.assign(month=charges["month"].astype(str).str[:7]).set_index(["building", "month"])
    bills = _monthly_flows(meters, prices).join(charges[list(_BILL_COLUMNS)].rename(columns=_BILL_COLUMNS))
    sources = pd.DataFrame(map(attrgetter(*_SOURCE_COLUMNS), meters.sources), columns=_SOURCE_COLUMNS)
    filled = dict.fromkeys(meters.names, 0)
    for source in meters.sources:
        filled[source.building] += source.filled_steps
    hours = meters.step_minutes / 60
    readings = {
        "load_kwh": hours * meters.load.sum(axis=1),
        "generation_kwh": hours * meters.generation.sum(axis=1),
        "peak_kw": meters.load.max(axis=1),
        "filled_steps": list(filled.values()),
        "estimated_fraction": meters.estimated_fractions,
    }
    sums = bills.drop(columns="peak_import_kw").groupby("building").sum()
    to_fill_in = [key for key in BATTERY_PRICES if attrgetter(key)(scenario) is None]
    if not priced:
        to_fill_in.insert(0, BUY)
        sums[list(_BILL_COLUMNS.values())] = bills[list(_BILL_COLUMNS.values())] = np.nan
    partial = [f"{day.date}" for day in meters.days if not day.whole]
    on_partial_days = f"Partial days count in these figures, but a run leaves them out: {', '.join(partial)}."
    return Check(
        name=scenario.name,
        currency=scenario.currency,
        start=meters.stamps[0],
        end=meters.stamps[-1] + pd.Timedelta(minutes=meters.step_minutes),
        step_minutes=int(meters.step_minutes),
        days=len(meters.days) - len(partial),
        buildings=pd.DataFrame(readings, index=pd.Index(meters.names, name="building")).join(sums),
        bills=bills.reset_index(),
        sources=sources,
        assumptions=(*meters.assumptions, *prices.assumptions, *[on_partial_days] * bool(partial)),
        warnings=(*meters.warnings, *prices.warnings),
        recipes=meters.recipes,
        to_fill_in=tuple(to_fill_in),
    )
