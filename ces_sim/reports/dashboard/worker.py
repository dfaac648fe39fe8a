"""The process that plans and simulates one run, a day at a time.

It is a process, and not a thread, so that runs share no lock and a solve can be ended at any moment.
"""

import gc
import signal
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np

from ces_sim.errors import CesSimError
from ces_sim.reports.figures.operation import METERS, DispatchDay
from ces_sim.reports.ordering import in_reading_order
from ces_sim.scenario.plugins import PluginFile, Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.settlement.life_cycle import debts_on_scrap
from ces_sim.simulation.model import CommunityModel, Setup
from ces_sim.simulation.plans import OWN_BATTERIES, StartPlan, plan_start
from ces_sim.simulation.preparation import prepare
from ces_sim.simulation.record import Columns
from ces_sim.timeseries.series import Floats, Meters

TABLES = ("settlements", "shares", "ledger", "events")


@dataclass(frozen=True, eq=False)
class SettledRows:
    """The settlement records that the board needs."""

    tables: Mapping[str, list[Columns]]
    """The batches of rows of each of `TABLES`."""
    debts_on_scrap: Floats
    own_debts_on_scrap: Floats | None
    """None where the comparison with a battery each is missing."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of the model after `days` days."""

    days: int
    links: list[tuple[str, str]]
    communities: list[list[str]]
    energy_kwh: float
    power_kw: float
    dispatch: DispatchDay | None
    """The latest day's flows, with the buildings in reading order."""
    books: SettledRows | None
    """From the worker: the new rows, on settlement days only. `LiveRun` adds the earlier rows."""


def simulate(
    pipe: Connection,
    scenario: Scenario,
    meters: Meters,
    plugins: Sequence[PluginFile],
    plan: StartPlan | None,
) -> None:
    """Send the plan and a first snapshot, and then the next day's snapshot for each message received.

    In between it sends texts that say what is being solved. A `CesSimError` is sent as the last message.
    """
    # Ctrl+C reaches this process too, but it is the server that ends it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()
    with suppress(EOFError, ConnectionError):
        try:
            horizon = prepare(scenario, meters, Plugins(plugins))
            plan = plan or plan_start(horizon, pipe.send, compare=False)
            pipe.send(plan)
            model = CommunityModel(Setup(horizon, plan, report=pipe.send, detailed=False))
            pipe.send(_snapshot(model))
            while model.running:
                pipe.recv()
                model.step()
                pipe.send(_snapshot(model))
        except CesSimError as error:
            pipe.send(error)


def _snapshot(model: CommunityModel) -> Snapshot:
    names = model.setup.horizon.names
    books = _books(model) if model.today and model.between_periods else None
    sizes = np.vstack([coordinator.sizes() for coordinator in model.coordinators])
    energy_kwh, power_kw = sizes.sum(axis=0).tolist()
    return Snapshot(
        days=model.today,
        links=list(model.graph.edges),
        communities=sorted(model.communities, key=lambda members: names.index(members[0])),
        energy_kwh=energy_kwh,
        power_kw=power_kw,
        dispatch=_dispatch(model, energy_kwh, books) if model.today else None,
        books=books,
    )


def _books(model: CommunityModel) -> SettledRows:
    """Take the newly settled rows, with the debts that the run would report if it ended today."""
    tables, day = model.record.take(), model.today
    terms = model.setup.horizon.terms(day - 1)
    return SettledRows(
        {name: tables.get(name, []) for name in TABLES},
        debts_on_scrap([building.holding for building in model.buildings], day, terms),
        None if OWN_BATTERIES in model.missing else model.remains.own_debts_on_scrap,
    )


def _dispatch(model: CommunityModel, capacity_kwh: float, books: SettledRows | None) -> DispatchDay:
    if books:
        # A breakaway may have changed the batteries since the day was simulated.
        capacity_kwh = sum(batch["energy_kwh"][0] for batch in books.tables["settlements"])
    day = model.setup.horizon.day(model.today - 1)
    meters = {building.name: building.meter for building in model.buildings}
    return DispatchDay(
        day.date,
        (day.times - np.datetime64(day.date)) / np.timedelta64(1, "h"),
        {flow: np.array([meters[name][flow] for name in in_reading_order(day.names)]) for flow in METERS},
        capacity_kwh,
    )
