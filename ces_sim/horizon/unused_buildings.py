"""Remove a scenario's entries for the buildings that `data.draw` left out under this seed."""

from collections.abc import Collection, Mapping
from typing import Any

from ces_sim.errors import InputError
from ces_sim.scenario.loading import as_table, load_scenario
from ces_sim.scenario.schema import Scenario

_SHARES_OF_ONE = (("storage", "ownership"), ("sharing", "key"))


def without_unused(scenario: Scenario, undrawn: Collection[str]) -> Scenario:
    """The scenario without its entries for these buildings. Shares are rescaled to add up to 1."""
    if not undrawn:
        return scenario
    _require_drawn(scenario, undrawn)

    def pruned(value: Any, depth: int) -> Any:
        if not isinstance(value, Mapping):
            return value
        # The first two levels are sections and keys, whose names may equal a building's.
        return {k: pruned(v, depth + 1) for k, v in value.items() if depth < 2 or k not in undrawn}

    table = as_table(scenario)
    kept = pruned(table, 0) | {"data": table["data"]}
    for section, key in _SHARES_OF_ONE:
        parts = kept.get(section, {}).get(key)
        if isinstance(parts, Mapping) and parts != table[section][key]:
            if not (whole := sum(parts.values())):
                raise InputError(
                    f"{section}.{key}: none of the buildings that seed {scenario.simulation.seed} drew has a "
                    "part. Give one to every building that may be drawn."
                )
            kept[section][key] = {name: part / whole for name, part in parts.items()}
    if not isinstance(start := scenario.dynamics.start, str):
        groups = ([name for name in group if name not in undrawn] for group in start)
        kept["dynamics"]["start"] = list(filter(None, groups))
    return load_scenario(kept)


def _require_drawn(scenario: Scenario, undrawn: Collection[str]) -> None:
    """Refuse subscriptions and events that name an undrawn building: they cannot simply be dropped."""
    named = {"contract.subscription": list(scenario.contract.subscription)}
    for position, event in enumerate(scenario.events, 1):
        solar = [event.add_solar.building, event.add_solar.like or ""] if event.add_solar else []
        named[f"events[{position}]"] = [*event.leave, *solar]
    problems = [
        f'{key}: "{name}" takes no part under seed {scenario.simulation.seed}. Name only buildings that '
        "always do, or choose them with data.buildings in place of data.draw."
        for key, names in named.items()
        for name in dict.fromkeys(names)
        if name in undrawn
    ]
    if problems:
        raise InputError(*problems)
