"""The user's own rule and kind of building: given as objects, or by name from a plugin."""

import inspect
from dataclasses import dataclass
from typing import Any

from ces_sim.allocation.allocator import Rule, name_of
from ces_sim.allocation.rule_lookup import rule_named
from ces_sim.control.user_controller import controller_named
from ces_sim.errors import InputError
from ces_sim.horizon.horizon import Horizon
from ces_sim.scenario.loading import load_scenario
from ces_sim.scenario.plugins import CUSTOM_PREFIX, Plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.simulation.building import Building


def building_named(terms: Scenario, plugins: Plugins) -> type[Building]:
    """The class that `dynamics.building` names."""
    name = terms.dynamics.building
    found = None if name is None else plugins.find("dynamics.building", name, ["Building"])
    if found is None:
        return Building
    if not (isinstance(found.value, type) and issubclass(found.value, Building)):
        raise InputError(
            f'dynamics.building: "{found.name}" in {found.file.path} is not a kind of building. '
            f"Write: class {found.name}(ces_sim.Building)."
        )
    try:
        inspect.signature(found.value).bind("model", "name")
    except TypeError:
        raise InputError(
            f'dynamics.building: "{found.name}" in {found.file.path} cannot be made from a model and a name. '
            "Write: def __init__(self, model, name), and call super().__init__(model, name)."
        ) from None
    return found.value


@dataclass(frozen=True)
class UserCode:
    """A rule and a building class passed as Python objects. They override those that the scenario names."""

    rule: Rule | None = None
    building_class: type[Building] = Building

    def rule_on(self, horizon: Horizon, day: int) -> Rule:
        return self._rule_under(horizon.terms(day), horizon.plugins)

    def kind_of_building(self, horizon: Horizon) -> type[Building]:
        is_given = self.building_class is not Building
        return self.building_class if is_given else building_named(horizon.scenario, horizon.plugins)

    def require_found(self, horizon: Horizon) -> None:
        """Raise `InputError` if a building class, rule or controller named for any day cannot be found."""
        self.kind_of_building(horizon)
        for dataset in horizon.datasets:
            self._rule_under(dataset.scenario, horizon.plugins)
            controller_named(dataset.scenario, horizon.plugins)

    def named_in(self, scenario: Scenario) -> Scenario:
        """The scenario with these objects' names written in, so that a rerun without them is refused."""
        names: dict[str, Any] = {}
        if self.rule:
            names["settlement.rule"] = name_of(self.rule)
            for position, event in enumerate(scenario.events, 1):
                if "settlement.rule" in event.set:
                    names[f"events.{position}.set"] = event.set | {"settlement.rule": name_of(self.rule)}
        if self.building_class is not Building:
            names["dynamics.building"] = CUSTOM_PREFIX + self.building_class.__name__
        return load_scenario(scenario, names)

    def _rule_under(self, terms: Scenario, plugins: Plugins) -> Rule:
        return self.rule if callable(self.rule) else rule_named(self.rule or terms.settlement.rule, plugins)
