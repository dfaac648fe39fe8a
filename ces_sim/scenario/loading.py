"""Read a scenario from a file or a mapping, and apply overrides."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ces_sim.errors import InputError
from ces_sim.migration.scenarios import STORED_SCENARIO, stored_scenario_table, written_scenario
from ces_sim.scenario.accents import composed
from ces_sim.scenario.base import BACKSLASH_HINT, nearest
from ces_sim.scenario.blanks import without_blanks
from ces_sim.scenario.bundled import DEFAULT, bundled_folder, bundled_scenarios
from ces_sim.scenario.keys import key_parts, split_assignment
from ces_sim.scenario.problems import describe
from ces_sim.scenario.schema import Scenario

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str] | None
Overrides = Mapping[str, Any]
Model = TypeVar("Model", bound=BaseModel)

_MAX_DEPTH = 50
# A string that is never closed matches too, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^"\\]|"(?!""))*+"{0,5}|"(?:\\.|[^"\\\n])*+"?|'''
    r"""'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*""",
    re.DOTALL,
)
# Setting one of these drops the other, so that an override need not know which the file uses.
_ALTERNATIVES = {"simulation.days": "years", "simulation.years": "days"}
# A path here becomes `{ file = path }` when it is given a key of its own.
_PATH_OR_TABLE = (["operation", "readings"], ["policy", "carbon_intensity"])
_FIXED_FOR_A_RUN = (
    "format_version", "name", "currency", "data", "simulation", "events", "dynamics.start",
    "storage.energy_kwh", "storage.power_kw", "storage.ownership", "dynamics.building", "dynamics.turnover",
    "contract.design_until",
)  # fmt: skip


def load_scenario(source: ScenarioLike = None, overrides: Overrides | None = None) -> Scenario:
    """Load and validate a scenario from a TOML file, a bundled name or a mapping. `None` is the default.

    `overrides` maps dotted keys to values, as in `{"settlement.rule": "shapley"}`.
    """
    return load_with_defaults(source, overrides or {}, {})


def load_with_defaults(source: ScenarioLike, overrides: Overrides, defaults: Overrides) -> Scenario:
    """As `load_scenario`. `defaults` has values for dotted keys that would be left unset."""
    if isinstance(source, Scenario):
        if not (overrides or defaults):
            return source
        source = as_table(source)
    if isinstance(source, Mapping):
        table, folder, origin = dict(source), Path(), "scenario"
    else:
        path = find_scenario(source)
        table, folder, origin = {"name": path.stem} | read_toml(path), path.parent, str(path)
        if path.name == STORED_SCENARIO:
            table = stored_scenario_table(table)
    table = composed(table, texts=False)
    for key, value in overrides.items():
        table = _with_value(table, key, composed(value, texts=False))
    table = without_blanks(written_scenario(table, origin), origin)
    table = as_table(table) if defaults else table
    for key, value in defaults.items():
        if not any(f"{given}.".startswith(f"{key}.") for given, _ in leaves(table)):
            table = _with_value(table, key, value)
    scenario = _with_checked_events(validate(Scenario, table, folder, origin, overrides), folder, origin)
    # Texts are normalised only after validation, since a path must stay as its file system has it.
    table = as_table(scenario)
    return scenario if composed(table) == table else validate(Scenario, composed(table), folder, origin)


def _with_checked_events(scenario: Scenario, folder: Path, origin: str) -> Scenario:
    """Validate the scenario after each event, and rewrite its changes with dotted keys and full paths."""
    table = as_table(scenario) | {"events": []}
    events = []
    for position, event in enumerate(scenario.events, 1):
        place = f"{origin}, events[{position}].set"
        changes: dict[str, Any] = {}
        for key, value in event.set.items():
            whole_section = "." not in key and isinstance(value, Mapping)
            changes |= {f"{key}.{k}": v for k, v in value.items()} if whole_section else {key: value}
        for key, value in changes.items():
            if any(f"{key}.".startswith(f"{fixed}.") for fixed in _FIXED_FOR_A_RUN):
                raise InputError(f"{place}: {key} cannot change during a run. Remove it from the event.")
            table = _with_value(table, key, value)
        table = as_table(validate(Scenario, table, folder, place))
        paths = {key: value for key, value in leaves(table) if isinstance(value, Path)}
        resolved = {key: _with_paths(value, key, paths) for key, value in changes.items()}
        events.append(event.model_copy(update={"set": resolved}) if changes else event)
    return scenario.model_copy(update={"events": tuple(events)}) if events else scenario


def _with_paths(value: Any, key: str, paths: Mapping[str, Path]) -> Any:
    if isinstance(value, Mapping):
        return {name: _with_paths(item, f"{key}.{name}", paths) for name, item in value.items()}
    return paths.get(".".join(key_parts(key)), value)


def validate(
    model: type[Model], table: Mapping[str, Any], folder: Path, origin: str, overridden: Iterable[str] = ()
) -> Model:
    """Check `table` against `model`, and report every problem at once."""
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        set_keys = set(overridden)
        raise InputError(
            *(
                f"{origin}, {key or 'top level'}{' (overridden)' if key in set_keys else ''}: {message}"
                for key, message in describe(error, model, table).items()
            )
        ) from None


def find_scenario(source: str | os.PathLike[str] | None) -> Path:
    """The file that `source` names: a path, or else a bundled scenario."""
    path = Path(DEFAULT if source is None else source)
    bundled = bundled_scenarios()
    if str(path) in bundled and (source is None or not path.is_file()):
        return bundled[str(path)]
    if not path.is_file():
        if (bundled_folder() / "studies" / f"{path.name}.toml").is_file():
            raise InputError(
                f"{path}: this is a bundled study. Run it with: ces-sim sweep {path.name} --out DIR"
            )
        cause = "this is a folder, not a scenario file" if path.is_dir() else "there is no such file"
        hint = f" {nearest(path.stem, bundled)}" if bundled else ""
        raise InputError(f"{path}: {cause}. Give a TOML file or the name of a bundled scenario.{hint}")
    return path


def read_text(path: Path) -> str:
    """A small text file, in UTF-8 or in the encoding that its byte-order mark gives."""
    try:
        content = path.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return content.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return _parsed_toml(text, str(path))
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        line = re.search(r"at line (\d+)", str(error))
        at_fault = text.rstrip().split("\n")[int(line[1]) - 1 if line else -1 :][:1]
        way_out = BACKSLASH_HINT if re.search(r'"[^"]*\\', "".join(at_fault)) else "Correct that line"
        raise InputError(f"{path}: not valid TOML. {error}. {way_out}.") from None


def _parsed_toml(text: str, origin: str) -> dict[str, Any]:
    """`tomllib.loads`, with a limit on nesting."""
    too_deep = InputError(
        f"{origin}: its tables or lists are nested more than {_MAX_DEPTH} deep, which no key needs. "
        "Check that this is a scenario or a study."
    )
    # The parser's time and memory grow with the square of a dotted key's length.
    if any(
        part.count(".") > _MAX_DEPTH for part in re.split(r"[=,\n\[\]{}]", _STRING_OR_COMMENT.sub("", text))
    ):
        raise too_deep
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    # Dotted keys nest without recursion in the parser, and would fail later.
    level: list[Any] = [table]
    for _ in range(_MAX_DEPTH):
        inner = (part.values() if isinstance(part, dict) else part for part in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return table


def parse_value(text: str) -> Any:
    """Parse a command-line value as TOML, or return it as a string if it is not valid TOML."""
    try:
        return _parsed_toml(f"value = {text}", f"{text[:20]}...")["value"]
    except tomllib.TOMLDecodeError:
        if re.match(r'\s*(?:[\[{].*)?"[^"]*\\', text):
            raise InputError(f"{text}: not valid TOML. {BACKSLASH_HINT}.") from None
        return text.strip()


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Overrides from `section.key=value` texts."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = split_assignment(assignment)
        if not equals or not key.strip():
            raise InputError(f'--set "{assignment}": write section.key=value, as in tariff.sell=0.05.')
        overrides[key.strip()] = parse_value(text)
    return overrides


def _with_value(table: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of `table` with the dotted `key` set. A number in the key is a position in a list, from 1."""

    def replaced(inner: Any, parts: list[str]) -> Any:
        if not parts:
            return value
        head, *rest = parts
        if isinstance(inner, list | tuple) and head.isdecimal() and 1 <= int(head) <= len(inner):
            return [replaced(item, rest) if i == int(head) else item for i, item in enumerate(inner, 1)]
        if isinstance(inner, list | tuple):
            raise InputError(f'{key}: "{head}" should be a position in the list, from 1 to {len(inner)}.')
        if isinstance(inner, str | Path) and path[: -len(parts)] in _PATH_OR_TABLE:
            inner = {"file": inner}
        inner = dict(inner) if isinstance(inner, Mapping) else {}
        if not rest:
            inner.pop(_ALTERNATIVES.get(key), None)
        return inner | {head: replaced(inner.get(head), rest)}

    if key.count(".") + key.count("[") > _MAX_DEPTH:
        raise InputError(f"{key[:40]}...: no key is nested more than {_MAX_DEPTH} deep. Correct it.")
    path = key_parts(key)
    return dict(replaced(table, path))


def as_table(value: Any, *, defaults: bool = False) -> Any:
    """A scenario as nested dicts and lists. Paths and DataFrames stay as they are."""
    if isinstance(value, BaseModel):
        keys = [key for key in type(value).model_fields if defaults or key in value.model_fields_set]
        value = {key: getattr(value, key) for key in keys}
    if isinstance(value, Mapping):
        return {key: as_table(item, defaults=defaults) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [as_table(item, defaults=defaults) for item in value]
    return value


def leaves(table: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every value in nested tables and lists, with its dotted key."""
    if isinstance(table, Mapping | list):
        for key, item in table.items() if isinstance(table, Mapping) else enumerate(table, 1):
            yield from leaves(item, f"{prefix}.{key}" if prefix else str(key))
    else:
        yield prefix, table
