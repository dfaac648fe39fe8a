"""Write a scenario as TOML, with each key's meaning above it and the usual options commented out."""

import datetime as dt
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from ces_sim.errors import InputError
from ces_sim.scenario.blanks import BLANK
from ces_sim.scenario.problems import sections_in
from ces_sim.scenario.schema import Scenario

_WIDTH = 110
_OPENING = 'Paths are relative to this file. To use a key that is commented out, remove its "#" and set it.'

# Keys written as comments when unset, each with an example value. None stands for the default.
_OFFERED: dict[str, dict[str, Any]] = {
    "": {"currency": "EUR"},
    "data": {
        "generation": "generation.csv",
        "unit": "kW",
        "buildings": ["Office", "School"],
        "gaps": "interpolate",
        "timezone": "Europe/Vienna",
        "weather": "weather.epw",
        "solar": {"School": 50.0},
    },
    "tariff": {
        "sell": 0.05,
        "periods": [{"hours": "16:00-21:00", "days": "weekdays", "season": "Jun-Sep", "buy": 0.4}],
        "holidays": ["1 Jan", "25 Dec"],
        "demand_charge": 10.0,
        "demand_period": "month",
        "fixed_per_month": 12.0,
        "tiers": [{"above": 500.0, "add": 0.04}],
        "minimum_per_month": 20.0,
        "urdb": "rate.json",
        "buildings": {"Office": {"buy": {"file": "prices.csv", "unit": "EUR/MWh", "add": 0.15}}},
    },
    "storage": {
        **dict.fromkeys(("energy_cost", "power_cost"), BLANK),
        **dict.fromkeys(("interest_rate", "lifetime_years")),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency", "energy_sharing", "day_boundary")),
        "energy_kwh": 500.0,
        "power_kw": 125.0,
    },
    "planning": {"end": dt.date(2024, 12, 31)},
    "operation": {"forecast": "learned", "controller": "self-consumption"},
    "settlement": dict.fromkeys(("period", "rule", "outside_option")),
    "dynamics": dict.fromkeys(("enabled", "switching_cost")),
    "simulation": {"days": 30},
}


def commented_toml(table: Mapping[str, Any], heading: Sequence[str], path_text: Callable[[Path], str]) -> str:
    """The text of a scenario file. `path_text` gives the text of each path."""
    lines = [f"# {line}" for line in (*heading, _OPENING)]
    sections = {
        name: section
        for name, field in Scenario.model_fields.items()
        for section in sections_in(field.annotation)
        if section is field.annotation
    }
    top = {key: value for key, value in table.items() if key not in sections}
    lines += ["", *_entries(Scenario, top, _OFFERED[""], path_text)]
    for name, section in sections.items():
        if table.get(name) or name in _OFFERED:
            lines += [
                "",
                f"[{name}]",
                *_entries(section, table.get(name, {}), _OFFERED.get(name, {}), path_text),
            ]
    return "\n".join(lines) + "\n"


def _entries(
    section: type[BaseModel],
    given: Mapping[str, Any],
    offered: Mapping[str, Any],
    path_text: Callable[[Path], str],
) -> Iterator[str]:
    """The lines of one section: each key that is `given` or `offered`, below its description."""
    for key, field in section.model_fields.items():
        if key not in given and key not in offered:
            continue
        meaning = " ".join([field.description or "", *_choices(field.annotation)])
        yield from textwrap.wrap(
            meaning, _WIDTH, initial_indent="## ", subsequent_indent="## ", break_on_hyphens=False
        )
        if key in given and key in ("load", "generation") and isinstance(given[key], Mapping):
            yield from dotted_toml(key, given[key], path_text)
        elif key in given and key == "recipes":
            # Use dotted keys: TOML cannot extend an inline table, and later answers add keys to these.
            for place, recipe in given[key].items():
                for name, value in recipe.items():
                    yield f"{dotted_key((key, place, name))} = {inline_toml(value, path_text)}"
        elif key in given:
            yield f"{key} = {inline_toml(given[key], path_text)}"
        else:
            example = field.default if offered[key] is None else offered[key]
            yield f"# {key} = {inline_toml(example, path_text)}"


def dotted_toml(key: str, value: Any, path_text: Callable[[Path], str] = str) -> Iterator[str]:
    """`key = value` as one line, or as dotted keys where a table is too long for that."""
    line = f"{key} = {inline_toml(value, path_text)}"
    if len(line) > _WIDTH and isinstance(value, Mapping) and not key.endswith(".rows"):
        for name, item in sorted(value.items(), key=lambda pair: pair[0] != "file"):
            yield from dotted_toml(f"{key}.{dotted_key([name])}", item, path_text)
    else:
        yield line


def _choices(annotation: Any) -> list[str]:
    is_choice = get_origin(annotation) is Literal and len(get_args(annotation)) > 1
    return [f"One of: {', '.join(map(str, get_args(annotation)))}."] if is_choice else []


def inline_toml(value: Any, path_text: Callable[[Path], str] = str) -> str:
    """A value as TOML on one line. Tables get spaces inside their braces, which tomlkit leaves out."""
    import tomlkit

    if isinstance(value, Mapping):
        pairs = (f"{dotted_key([key])} = {inline_toml(item, path_text)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(inline_toml(item, path_text) for item in value)}]"
    try:
        return tomlkit.item(path_text(value) if isinstance(value, Path) else value).as_string()
    except TypeError:
        raise InputError(
            f"A {type(value).__name__} cannot go in a scenario file. Give a file's path."
        ) from None


def dotted_key(path: Sequence[str]) -> str:
    """The parts of a key joined by dots, in quotes where TOML needs them."""
    import tomlkit

    return ".".join(tomlkit.key(part).as_string() for part in path)
