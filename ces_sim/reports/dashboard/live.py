"""A simulation that runs in a thread of its own, so that the page never waits for a solve."""

import threading
import traceback
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from ces_sim.errors import CesSimError
from ces_sim.meters.roster import Roster
from ces_sim.reports.dashboard.history import History, Scene
from ces_sim.scenario.loading import load_scenario, parse_value
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.simulation.model import CommunityModel, Setup
from ces_sim.simulation.plans import StartPlan, plan_start
from ces_sim.simulation.preparation import prepare, refuse_hopeless_run
from ces_sim.simulation.user_code import UserCode

AS_GIVEN = "as in the scenario"
STRIDES = ("a settlement period", "a day")
_KEYS = {
    "rule": "settlement.rule",
    "shared_price": "contract.shared_price",
    "drawn_price": "contract.drawn_price",
    "regime": "sharing.regime",
    "sharing_fee": "sharing.fee",
    "reward": "sharing.reward",
    "forecast": "operation.forecast",
    "controller": "operation.controller",
    "energy_cost": "storage.energy_cost",
    "power_cost": "storage.power_cost",
    "switching_cost": "dynamics.switching_cost",
    "perception_error": "dynamics.perception_error",
    "risk_aversion": "dynamics.risk_aversion",
    "imitation": "dynamics.imitation",
    "consent": "dynamics.consent",
    "turnover": "dynamics.turnover",
    "outside_option": "settlement.outside_option",
    "network": "network.kind",
    "seed": "simulation.seed",
}
# Beside the readings, only these settings bear on the plan.
_PLANNED = ("storage.", "sharing.", "operation.")
_MOST_PLANS = 32


class Site:
    """What every visitor shares: the scenario, its meters, and the plans made so far."""

    served: ClassVar["Site"]
    """Set before the server starts, since Solara imports the page by its name alone."""

    def __init__(self, scenario: Scenario, plugins: Plugins = NO_PLUGINS) -> None:
        self.scenario, self.roster = scenario, Roster(scenario.data)
        self.plugins = plugins
        UserCode().require_found(prepare(scenario, self.roster.meters_of(scenario), plugins))
        self.plans: dict[tuple[object, ...], StartPlan] = {}
        self.solving = threading.Lock()
        self.is_closed = False

    def close(self) -> None:
        """Wait for the solver, since Python cannot end safely in the middle of a solve."""
        self.is_closed = True
        with self.solving:
            pass


@dataclass(frozen=True)
class View:
    status: str = "Starting"
    is_busy: bool = True
    problems: tuple[str, ...] = ()
    scene: Scene | None = None


class _ClosedError(Exception):
    """Nobody is watching this simulation any more."""


class LiveModel:
    """What SolaraViz takes for the model. It makes a new one from the settings at each Reset."""

    def __init__(self, stride: str = STRIDES[0], **kwargs: str) -> None:
        self.settings = {"stride": stride, **kwargs}
        self.view = View()
        self.running = True
        self.steps = self.time = 0
        self._site, self._page_thread = Site.served, threading.current_thread()
        self._taken, self._is_closed = -1, False
        self._changed = threading.Condition()
        threading.Thread(target=self._work, name="ces-sim-dashboard", daemon=True).start()

    def step(self) -> None:
        """Ask for a step. Play calls this from another thread, which waits, so that a pause is prompt."""
        with self._changed:
            self.steps = self.time = self.steps + self.running
            self._changed.notify_all()
            if threading.current_thread() is not self._page_thread:
                self._changed.wait_for(lambda: self._taken >= self.steps or not self.running)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _work(self) -> None:
        try:
            self._simulate()
        except _ClosedError:
            pass
        except CesSimError as error:
            self.view = replace(
                self.view, status="Stopped", is_busy=False, problems=(*str(error).split("\n"),)
            )
        except Exception as error:
            traceback.print_exc()
            problem = f"ces-sim failed: {error!r}. Please report this."
            self.view = replace(self.view, status="Stopped", is_busy=False, problems=(problem,))
        finally:
            with self._changed:
                self.running = False
                self._changed.notify_all()

    def _simulate(self) -> None:
        with self._site.solving:
            model = self._model()
        history = History(model)
        while model.running:
            self.view = View("Ready", False, scene=history.scene())
            with self._changed:
                self._taken += 1
                self._changed.notify_all()
                self._changed.wait_for(lambda: self.steps > self._taken or self._is_closed)
            while True:
                with self._site.solving:
                    self._report("")
                    model.step()
                history.add_day()
                if model.between_periods or self.settings["stride"] == STRIDES[1]:
                    break
                self.view = View("Solving", scene=history.scene())
        self.view = View("Finished", False, scene=history.scene())

    def _model(self) -> CommunityModel:
        self._report("sizing the battery")
        overrides: dict[str, Any] = {
            key: parse_value(text)
            for name, key in _KEYS.items()
            if (text := self.settings.get(name, AS_GIVEN)) != AS_GIVEN
        }
        scenario = load_scenario(self._site.scenario, overrides)
        horizon = prepare(scenario, self._site.roster.meters_of(scenario), Plugins(self._site.plugins.files))
        refuse_hopeless_run(horizon, UserCode())
        on_plan = [overrides.get(key) for key in _KEYS.values() if key.startswith(_PLANNED)]
        plans, key = self._site.plans, (repr(on_plan), horizon.datasets[0].meters.digest, horizon.moves)
        if key not in plans:
            if len(plans) >= _MOST_PLANS:
                plans.clear()
            plans[key] = plan_start(horizon, self._report)
        return CommunityModel(Setup(horizon, plans[key], report=self._report))

    def _report(self, status: str) -> None:
        if self._is_closed or self._site.is_closed:
            raise _ClosedError
        self.view = replace(self.view, status=f"Solving: {status}" if status else "Solving", is_busy=True)
