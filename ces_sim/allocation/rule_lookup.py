"""A rule by name: a built-in one, or a plugin's function."""

from typing import Any

from ces_sim.allocation.allocator import RULES, Rule, SharingProblem
from ces_sim.scenario.plugins import PluginObject, Plugins


class _PluginRule:
    """A plugin's function, whose errors are blamed on its file."""

    def __init__(self, found: PluginObject) -> None:
        self._found, self.__name__, self.plugin_path = found, found.name, found.file.path

    def __call__(self, problem: SharingProblem) -> Any:
        with self._found.file.blamed(f"the rule {self.__name__}"):
            return self._found.value(problem)


def rule_named(name: str, plugins: Plugins) -> Rule:
    found = plugins.find("settlement.rule", name, RULES)
    return _PluginRule(found) if found else name
