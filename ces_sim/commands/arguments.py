"""The arguments that several commands take."""

import os
from pathlib import Path

from ces_sim.allocation.allocator import Rule
from ces_sim.scenario.loading import Overrides, ScenarioLike, load_with_defaults
from ces_sim.scenario.schema import Scenario

Folder = str | os.PathLike[str]


def data_folder(folder: Folder | None) -> Path | None:
    return None if folder is None else Path(folder).expanduser()


def load_with_rule(
    scenario: ScenarioLike, overrides: Overrides | None, rule: Rule | None, defaults: Overrides
) -> tuple[Scenario, Rule | None]:
    """Load the scenario, with `rule` as an override if it is a name. Return a callable rule beside it."""
    given = dict(overrides or {}) | ({"settlement.rule": rule} if isinstance(rule, str) else {})
    return load_with_defaults(scenario, given, defaults), None if isinstance(rule, str) else rule
