"""The schema and loading of a study: a scenario, and what a sweep varies in it."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ces_sim.errors import InputError
from ces_sim.migration import FORMAT
from ces_sim.migration.scenarios import refuse_newer_format
from ces_sim.scenario.base import Count, FormatVersion, Number, Section, nearest
from ces_sim.scenario.bundled import bundled_folder, bundled_scenarios
from ces_sim.scenario.data import DataFrame
from ces_sim.scenario.keys import key_parts
from ces_sim.scenario.loading import (
    Overrides,
    ScenarioLike,
    as_table,
    find_scenario,
    load_with_defaults,
    parse_value,
    read_toml,
    validate,
)
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.solve import Solve

Seed = Annotated[int, Field(ge=0, lt=2**53, strict=True)]

_STUDY_KEYS = ("scenario", "variants", "vary", "sample", "seeds", "baseline", "set", "solve")
# An apostrophe within a word, as in a building's name, opens no string.
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.DOTALL)


class Range(Section):
    """The values that a sampled key may take."""

    low: Number
    high: Number
    scale: Literal["linear", "log"] = "linear"
    """The scale on which the draws are spread evenly."""
    whole: bool = False
    """Whether to draw whole numbers, both ends included."""

    @model_validator(mode="after")
    def _drawable(self) -> Self:
        if not self.low < self.high:
            raise ValueError("low should be less than high")
        if self.scale == "log" and self.low <= 0:
            raise ValueError('with scale = "log", low should be above 0')
        if self.whole and not (self.low.is_integer() and self.high.is_integer()):
            raise ValueError("with whole = true, low and high should be whole numbers")
        return self


class Sample(Section):
    """Uncertain keys. Every variant is run on the same draws."""

    count: Count
    """The number of draws."""
    seed: Seed = 0
    """The seed of the draws."""
    ranges: Annotated[dict[str, Range], Field(min_length=1)]
    """By scenario key."""


class Study(Section):
    """There is a run for each named variant, point of the grid, sample and seed."""

    format_version: FormatVersion = FORMAT
    """The version of this format. An earlier one is read as today's."""
    name: str | None = None
    """A title for reports. The file's name by default."""
    scenario: Any
    """A scenario file, the name of a bundled scenario, or the scenario's own tables."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Scenario keys and their values in every run."""
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By name, the scenario keys that each changes."""
    vary: dict[str, Any] = Field(default_factory=dict)
    """The grid: scenario keys, each with a list of values."""
    sample: Sample | None = None
    seeds: Annotated[Count, Field(strict=True)] | Annotated[list[Seed], Field(min_length=1)] | None = None
    """The values of `simulation.seed`, or how many to take from 0 on."""
    baseline: str | None = None
    """A variant's name, or values of the grid as "key=value". The first by default."""
    solve: Solve | None = None
    """The key whose break-even value is wanted, in each variant."""


@dataclass(frozen=True, eq=False)
class StudySource:
    """A study, with the folder that its paths start from and the name that errors give it."""

    study: Study
    folder: Path | None = None
    origin: str = "study"
    defaults: Overrides = field(default_factory=dict)
    """When a sweep is resumed, the defaults of the release that began it."""

    def changed(self, **keys: Any) -> "StudySource":
        return replace(self, study=self.study.model_copy(update=keys))

    def scenario_with(self, changes: Iterable[tuple[str, Any]], given_keys: Iterable[str]) -> Scenario:
        """The scenario after `changes`, in their order.

        A path in the study file starts from its folder. The `given_keys` came from the command, and
        their paths start from the scenario's folder, as in any other command.
        """
        source = self.study.scenario
        overrides: dict[str, Any] = {}
        if self.folder is not None and isinstance(source, Mapping):
            source, changes = {}, [*flattened(source).items(), *changes]
        for key, value in changes:
            overrides.pop(key, None)
            overrides[key] = value
        scenario = load_with_defaults(source, overrides, self.defaults)
        if self.folder is None:
            return scenario
        paths = {key for key, value in nodes(as_table(scenario)) if isinstance(value, Path)}
        kept = set(given_keys) if source else set()
        resolved = {
            key: value if key in kept else _resolve_paths(value, dotted(key), paths, self.folder)
            for key, value in overrides.items()
        }
        same = all(resolved[key] is value for key, value in overrides.items())
        return scenario if same else load_with_defaults(source, resolved, self.defaults)


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((bundled_folder() / "studies").glob("*.toml"))}


def load_study(source: ScenarioLike) -> StudySource:
    """A study from a file, a bundled name or a mapping. A scenario is a study that varies nothing yet."""
    if source is None or isinstance(source, Scenario):
        return StudySource(Study(scenario=source))
    if isinstance(source, Mapping):
        return StudySource(_validated(source, "study") if _is_study(source) else Study(scenario=source))
    path = _find_file(source)
    table = read_toml(path)
    if not _is_study(table):
        return StudySource(Study(scenario=path), origin=str(path))
    study = _validated({"name": path.stem} | table, str(path))
    if isinstance(study.scenario, str):
        beside = path.parent / Path(study.scenario).expanduser()
        bundled = bundled_scenarios().get(study.scenario)
        if not (beside.is_file() or bundled):
            raise InputError(
                f"{path}, scenario: there is no such file as {beside}. Give a path from the study file's "
                f"folder, or a bundled scenario. {nearest(study.scenario, bundled_scenarios())}"
            )
        study = study.model_copy(update={"scenario": beside if beside.is_file() else bundled})
    return StudySource(study, path.parent.resolve(), str(path))


def _find_file(source: str | os.PathLike[str]) -> Path:
    path, studies = Path(source), bundled_studies()
    if str(path) in studies and not path.is_file():
        return studies[str(path)]
    if not path.exists() and str(path) not in bundled_scenarios():
        raise InputError(
            f"{path}: there is no such file. Give a study or a scenario, as a TOML file or a bundled name. "
            f"{nearest(path.stem, [*studies, *bundled_scenarios()])}"
        )
    return find_scenario(path)


def _is_study(table: Mapping[str, Any]) -> bool:
    return "scenario" in table or ("data" not in table and any(key in table for key in _STUDY_KEYS))


def _validated(table: Mapping[str, Any], origin: str) -> Study:
    refuse_newer_format(table, origin)
    sample = table.get("sample")
    if isinstance(sample, Mapping) and isinstance(sample.get("ranges"), Mapping):
        table = {**table, "sample": {**sample, "ranges": dict(_flat_ranges(sample["ranges"]))}}
    study = validate(Study, table, Path(), origin)
    if not isinstance(study.scenario, str | os.PathLike | Mapping | Scenario):
        raise InputError(f'{origin}, scenario: should be a path or a name, as in scenario = "site.toml".')
    return study


def _flat_ranges(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value and all(isinstance(v, Mapping) for v in value.values()):
            yield from _flat_ranges(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def flattened(table: Overrides, prefix: str = "") -> dict[str, Any]:
    """Dotted keys from nested tables, which is how TOML reads `policy.grant = 0.3` without quotes.

    A key in quotes takes its value whole, even where that is a table.
    """
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if "." not in key and isinstance(value, Mapping) and value and not any("." in k for k in value):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def dotted(key: str) -> str:
    """`events[1].year` as `events.1.year`."""
    return ".".join(key_parts(key))


def nodes(table: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every value in nested tables and lists with its dotted key, including the containers."""
    if isinstance(table, Mapping | list):
        for key, item in table.items() if isinstance(table, Mapping) else enumerate(table, 1):
            yield f"{prefix}{key}", item
            yield from nodes(item, f"{prefix}{key}.")


def _resolve_paths(value: Any, key: str, paths: set[str], folder: Path) -> Any:
    """Resolve against `folder` each part of `value` whose dotted key is in `paths`. `key` is its own."""
    if isinstance(value, DataFrame) or not any(f"{path}.".startswith(f"{key}.") for path in paths):
        return value
    if isinstance(value, Mapping):
        return {
            name: _resolve_paths(item, f"{key}.{dotted(name)}", paths, folder) for name, item in value.items()
        }
    if isinstance(value, list):
        return [_resolve_paths(item, f"{key}.{i}", paths, folder) for i, item in enumerate(value, 1)]
    return folder / Path(value).expanduser() if key in paths else value


def split_values(text: str) -> list[str]:
    """The parts between commas. A comma within quotes, brackets or braces separates nothing."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def parse_grid(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """A grid from `section.key=a,b,c` texts."""
    grid: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        values = split_values(text)
        if not key or not all(values):
            raise InputError(
                f'--vary "{assignment}": write section.key=a,b,c with no value empty, as in '
                "tariff.sell=0.02,0.05."
            )
        if key in grid:
            raise InputError(f"--vary: {key} is given twice. Put all its values in one list.")
        grid[key] = [parse_value(value) for value in values]
    return grid
