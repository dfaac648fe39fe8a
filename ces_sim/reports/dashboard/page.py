"""The page: SolaraViz's controls beside the board. Solara imports this module."""

import threading
from typing import Any, get_args

import solara
from mesa.visualization import SolaraViz

from ces_sim.reports.dashboard import live
from ces_sim.reports.dashboard.board import board
from ces_sim.reports.terminal.console import plain
from ces_sim.scenario.coalitions import RuleName
from ces_sim.scenario.contract import MID_MARKET
from ces_sim.scenario.sharing import Regime
from ces_sim.scenario.storage import ControllerName

_NETWORKS = ("complete", "ring", "path", "star", "grid", "empty", "erdos-renyi", "watts-strogatz")
_FORECASTS = ("perfect", "learned", "persistence", "noisy")
_OUTSIDE_OPTIONS = ("take-share", "rebuild", "walk-away")
_SECONDS_BETWEEN_LOOKS = 0.25


def _controls() -> dict[str, dict[str, Any]]:
    scenario = live.Site.served.scenario
    storage, unit = scenario.storage, f"{scenario.currency} per".strip()
    dynamics = scenario.dynamics
    network = live.AS_GIVEN if scenario.network != type(scenario.network)() else "complete"

    def choice(label: str, value: str, values: tuple[str, ...]) -> dict[str, Any]:
        return {
            "type": "Select",
            "label": label,
            "value": value,
            "values": [*dict.fromkeys((value, *values))],
        }

    def number(label: str, value: object) -> dict[str, Any]:
        text = f"{value:.15g}" if isinstance(value, float) else live.AS_GIVEN
        text = MID_MARKET if value == MID_MARKET else text
        return {"type": "InputText", "label": label, "value": text}

    return {
        "rule": choice("Rule", scenario.settlement.rule, get_args(RuleName)),
        "shared_price": number(f"Contract: shared price ({unit} kWh)", scenario.contract.shared_price),
        "drawn_price": number(f"Contract: drawn price ({unit} kWh)", scenario.contract.drawn_price),
        "regime": choice("Sharing between meters", scenario.sharing.regime, get_args(Regime)),
        "sharing_fee": number(f"Sharing fee ({unit} kWh)", scenario.sharing.fee),
        "reward": number(f"Sharing reward ({unit} kWh)", scenario.sharing.reward),
        "forecast": choice("Forecast", scenario.operation.forecast, _FORECASTS),
        "controller": choice(
            "Controller", scenario.operation.controller or live.AS_GIVEN, get_args(ControllerName)
        ),
        "energy_cost": number(f"Battery price ({unit} kWh)", storage.energy_cost),
        "power_cost": number(f"Battery price ({unit} kW)", storage.power_cost),
        "switching_cost": number(f"Switching cost ({unit} member)", scenario.dynamics.switching_cost),
        "perception_error": number("Error (part of the mean saving)", dynamics.perception_error),
        "risk_aversion": number("Risk aversion (standard deviations)", dynamics.risk_aversion),
        "imitation": number(f"Imitation ({unit} member)", dynamics.imitation),
        "consent": choice("Consent", dynamics.consent, ("group", "each")),
        "turnover": number("Turnover (yearly chance)", dynamics.turnover),
        "outside_option": choice("Outside option", scenario.settlement.outside_option, _OUTSIDE_OPTIONS),
        "network": choice("Network", network, _NETWORKS),
        "seed": {"type": "InputText", "label": "Seed", "value": str(scenario.simulation.seed)},
        "stride": choice("One step is", live.STRIDES[0], live.STRIDES),
    }


@solara.component_vue("board.vue")
def _BoardView(status: str, busy: bool, problems: list[str], board: dict[str, Any] | None) -> None:
    """Drawn by the browser."""


@solara.component
def _Board(model: live.LiveModel) -> Any:
    view, set_view = solara.use_state(model.view, eq=lambda a, b: a is b)

    def watch(cancelled: threading.Event) -> None:
        while not cancelled.wait(_SECONDS_BETWEEN_LOOKS):
            set_view(model.view)

    solara.use_thread(watch, [model], intrusive_cancel=False)
    solara.use_effect(lambda: model.close, [model])
    drawn = solara.use_memo(lambda: view.scene and board(view.scene), [view.scene])
    return _BoardView(
        status=view.status, busy=view.is_busy, problems=[*map(plain, view.problems)], board=drawn
    )


@solara.component
def Page() -> None:
    controls = solara.use_memo(_controls, [])
    first = solara.use_memo(lambda: live.LiveModel(**{k: c["value"] for k, c in controls.items()}), [])
    model = solara.use_reactive(first)
    SolaraViz(
        model, components=[], model_params=controls, name=f"ces-sim: {plain(live.Site.served.scenario.name)}"
    )
    _Board(model.value)
