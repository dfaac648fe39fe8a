"""Read everything that a scenario names, and say what was understood."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pandas as pd

from ces_sim.commands.inputs import scenario_problems
from ces_sim.errors import InputError
from ces_sim.horizon.dataset import Dataset, billed_flows
from ces_sim.horizon.horizon import Horizon
from ces_sim.horizon.unused_buildings import without_unused
from ces_sim.meters.participants import meters_of, unused_buildings
from ces_sim.meters.read import read_meters
from ces_sim.notes import Note
from ces_sim.optimisation.baseline import no_storage_bills
from ces_sim.results.check import BILL_COLUMNS, Check
from ces_sim.results.run_notes import sharing_warnings
from ces_sim.scenario.base import Section
from ces_sim.scenario.blanks import BATTERY_PRICES, BUY, WITHOUT_A_BUY_PRICE, BlankBuyPriceError
from ces_sim.scenario.loading import Overrides, ScenarioLike, load_scenario
from ces_sim.scenario.plugins import PluginPaths
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.tariff import Tariff
from ces_sim.tariffs.prices import build_prices, problems_without_meters
from ces_sim.timeseries.series import Meters, Prices

_SOURCE_COLUMNS = ["building", "role", "origin", "first", "last", "step_minutes", "unit", "filled_steps"]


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
    loaded = without_unused(loaded, unused_buildings(meters))
    try:
        prices = build_prices(loaded.tariff, meters)
    except InputError as error:
        problems += error.problems
        # Whether the limits can be met does not depend on prices.
        prices = build_prices(Tariff(buy=0), meters)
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
    """Load the scenario with each faulty section blanked, and return it with those sections' names."""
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
    """Read the meters. If only `data.buildings` is wrong, read them all, so that checking can go on."""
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
    bills = _monthly_flows(meters, prices).join(charges[list(BILL_COLUMNS)].rename(columns=BILL_COLUMNS))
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
        sums[list(BILL_COLUMNS.values())] = bills[list(BILL_COLUMNS.values())] = np.nan
    partial = [f"{day.date}" for day in meters.days if not day.whole]
    on_partial_days = Note("commands.partial_days", days=", ".join(partial))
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
