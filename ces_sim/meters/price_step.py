"""The longest step at which averaging the readings does not change a bill."""

import math
import re
from collections.abc import Iterator
from typing import Any

from ces_sim.scenario.loading import as_table, leaves
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.tariff_times import MINUTES_PER_DAY, parse_hours

_BILLING = ("tariff", "sharing", "limits", "policy")
# A file of prices or a record may change, or charge a peak, at any step.
_FILES = ("file", "urdb")


def price_step_minutes(scenario: Scenario) -> int:
    """The longest step in which no price of the run changes. 1 if bills depend on every reading."""
    step = MINUTES_PER_DAY
    for path, value in _billing_keys(scenario):
        if _needs_every_reading(path, value):
            return 1
        # The key holds one range or a list of them.
        if isinstance(value, str) and path[-2 if path[-1].isdecimal() else -1] == "hours":
            step = math.gcd(step, *(edge for edges in parse_hours(value) for edge in edges))
    return step


def _billing_keys(scenario: Scenario) -> Iterator[tuple[list[str], Any]]:
    """Each key that bears on bills, as its parts and its value, at the start and in every event."""
    initial = {section: getattr(scenario, section) for section in _BILLING}
    for terms in (initial, *(event.set for event in scenario.events)):
        for key, value in leaves(as_table(terms)):
            path = re.split(r"[.\[\]]+", key.rstrip("]"))
            if path[0] in _BILLING:
                yield path, value


def _needs_every_reading(path: list[str], value: Any) -> bool:
    key = path[-1]
    if path[0] == "limits":
        return path[1] in ("import_kw", "export_kw")
    if key == "carbon_intensity":
        return not isinstance(value, int | float)
    if key in ("buy", "sell", "add"):
        # Below 0 generation is curtailed, which depends on the flow at each moment.
        return isinstance(value, int | float) and value < 0 and "tiers" not in path
    return (
        key in _FILES or (key == "demand_charge" and bool(value)) or (key == "unit" and "/kW" in str(value))
    )
