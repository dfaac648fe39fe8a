"""A run that is stepped, played and paused. No call waits for the solver."""

import math
import multiprocessing
import threading
import traceback
from collections import deque
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

from cachetools import LRUCache

from ces_sim.errors import CesSimError
from ces_sim.horizon.horizon import Horizon
from ces_sim.meters.participants import MeterCache
from ces_sim.reports.dashboard import worker
from ces_sim.reports.dashboard.board import Board
from ces_sim.reports.dashboard.settings import SettingsForm, Texts
from ces_sim.reports.dashboard.worker import Snapshot
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.simulation.plans import StartPlan
from ces_sim.simulation.preparation import prepare, require_runnable
from ces_sim.simulation.user_code import UserCode

_PLANS_KEPT = 32
# The browser lags behind a playing run, so Pause needs past snapshots to return to the day on screen.
_DAYS_KEPT = 400
_POLL_SECONDS = 0.1

if "forkserver" in multiprocessing.get_all_start_methods():
    # Workers fork from a process that has already imported their modules, so they start at once.
    multiprocessing.set_forkserver_preload([worker.__name__, "pyomo.core"])
    _Process = multiprocessing.get_context("forkserver").Process
else:
    _Process = multiprocessing.get_context("spawn").Process  # type: ignore[assignment]


class SharedInputs:
    """What all runs share: the scenario, its meters and plugins, and the plans made so far."""

    def __init__(self, scenario: Scenario, plugins: Plugins = NO_PLUGINS) -> None:
        self.scenario, self.plugins = scenario, plugins
        self.form, self.meter_cache = SettingsForm(scenario), MeterCache(scenario.data)
        UserCode().require_found(prepare(scenario, self.meter_cache.meters_of(scenario), plugins))
        self.plans: LRUCache[str, StartPlan] = LRUCache(_PLANS_KEPT)
        self.plans_lock = threading.Lock()


class _ClosedError(Exception):
    """The run is no longer wanted."""


class LiveRun:
    """One run. Its thread checks the settings, starts the worker process, and requests days from it."""

    board: Board
    """Set before the first snapshot."""

    def __init__(self, inputs: SharedInputs, texts: Texts) -> None:
        self.texts = dict(texts)
        self.snapshot: Snapshot | None = None
        """The day to show, with all rows settled so far. None until the battery is planned."""
        self.error: CesSimError | None = None
        self._inputs, self._activity = inputs, "checking the settings"
        self._recent: deque[Snapshot] = deque(maxlen=_DAYS_KEPT)
        self._total_days, self._days_wanted, self._periods_wanted = 0, 0, 0.0
        self._is_paused = self._is_closed = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="ces-sim-dashboard", daemon=True)
        self._thread.start()

    def advance(self, *, days: int = 0, periods: float = 0) -> None:
        """Ask for more days or settlement periods."""
        with self._changed:
            self._days_wanted += days
            self._periods_wanted += periods
            self._is_paused = False
            self._changed.notify()

    def play(self) -> None:
        self.advance(periods=math.inf)

    def pause(self, day: int | None = None) -> None:
        """Stop, and go back to `day` if given. Days already simulated beyond it are replayed on resuming."""
        with self._changed:
            self._days_wanted, self._periods_wanted, self._is_paused = 0, 0, True
            if self.snapshot and day is not None and not self.error:
                self.snapshot = self._recent_snapshot(min(day, self.snapshot.days))

    def close(self, *, wait: bool = False) -> None:
        """End the worker."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        if wait:
            self._thread.join()

    @property
    def status(self) -> tuple[str, bool]:
        """The status text, and whether work is in progress."""
        with self._changed:
            if self.error:
                return "Stopped", False
            if self.snapshot is None or self._wants_a_day:
                doing = "Simulating" if self.snapshot else "Planning"
                return f"{doing}: {self._activity}" if self._activity else doing, True
            if self.snapshot.days == self._total_days:
                return "Finished", False
            return "Paused" if self._is_paused else "Ready", False

    @property
    def _wants_a_day(self) -> bool:
        has_more = self.snapshot is None or self.snapshot.days < self._total_days
        return has_more and self._days_wanted + self._periods_wanted > 0

    def _recent_snapshot(self, day: int) -> Snapshot:
        return self._recent[max(day - self._recent[0].days, 0)]

    def _work(self) -> None:
        try:
            self._run_worker()
        except _ClosedError:
            pass
        except CesSimError as error:
            self.error = error
        except Exception as error:
            traceback.print_exc()
            self.error = CesSimError(f"ces-sim failed ({error!r}). Please report what the terminal shows.")

    def _run_worker(self) -> None:
        inputs = self._inputs
        scenario = inputs.form.scenario(self.texts)
        meters = inputs.meter_cache.meters_of(scenario)
        horizon = prepare(scenario, meters, inputs.plugins)
        require_runnable(horizon, UserCode())
        plan_key = _plan_key(horizon)
        with inputs.plans_lock:
            plan = inputs.plans.get(plan_key)
        self._activity = "starting"
        pipe, workers_end = multiprocessing.Pipe()
        arguments = (workers_end, scenario, meters, inputs.plugins.files, plan)
        process = _Process(target=worker.simulate, args=arguments, daemon=True)
        with workers_end:
            process.start()
        try:
            plan = self._receive(pipe)
            with inputs.plans_lock:
                inputs.plans[plan_key] = plan
            self.board, self._total_days = Board(horizon, plan), len(horizon)
            self._recent.append(self._receive(pipe))
            self.snapshot = self._recent[0]
            while True:
                self._show_next_day(pipe)
        finally:
            process.kill()
            process.join()
            pipe.close()

    def _show_next_day(self, pipe: Connection) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._wants_a_day or self._is_closed)
            if self._is_closed:
                raise _ClosedError
            before, latest = self.snapshot, self._recent[-1]
            if before and before is not latest:
                self.snapshot = self._recent_snapshot(before.days + 1)
                if self._days_wanted:
                    self._days_wanted -= 1
                elif self.snapshot.books is not before.books:
                    self._periods_wanted -= 1
                return
        pipe.send("next day")
        snapshot = _with_earlier_books(self._receive(pipe), latest)
        with self._changed:
            self._recent.append(snapshot)

    def _receive(self, pipe: Connection) -> Any:
        """Wait for the worker's next result. Record its status texts, and raise its errors."""
        while not self._is_closed:
            if pipe.poll(_POLL_SECONDS):
                message = pipe.recv()
                if isinstance(message, CesSimError):
                    raise message
                if not isinstance(message, str):
                    self._activity = ""
                    return message
                self._activity = message
        raise _ClosedError


def _plan_key(horizon: Horizon) -> str:
    """The cache key of a plan: those inputs of `plan_start` that the page can change."""
    terms = horizon.scenario
    seed = terms.simulation.seed if terms.operation.forecast == "noisy" else None
    readings = horizon.datasets[0].meters.digest
    return repr((terms.storage, terms.sharing, terms.operation, seed, readings, horizon.moves))


def _with_earlier_books(snapshot: Snapshot, earlier: Snapshot) -> Snapshot:
    if not (snapshot.books and earlier.books):
        return replace(snapshot, books=snapshot.books or earlier.books)
    tables = {name: rows + snapshot.books.tables[name] for name, rows in earlier.books.tables.items()}
    return replace(snapshot, books=replace(snapshot.books, tables=tables))
