"""What a run was made from: the resolved scenario, a fingerprint of its inputs, and the versions."""

import datetime as dt
import hashlib
import platform
import re
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w
from pydantic import BaseModel

from ces_sim.errors import InputError
from ces_sim.notes import Note
from ces_sim.scenario.data import Dialect, FileRecipe
from ces_sim.scenario.loading import as_table, leaves, load_scenario
from ces_sim.scenario.schema import Scenario

_PACKAGES = ("ces-sim", "highspy", "mesa", "networkx", "numpy", "pandas", "pyarrow", "pyomo", "scipy")

# Matches the dotted keys that say how to read a file, such as `data.unit`, `data.date_order` and
# `data.recipes.load.stamps`. When a file is ambiguous, the meter reader asks the user to add one.
_READING_KEY = re.compile(
    rf"(data\.(recipes|buildings|start)|(data|operation\.readings)(\..+)?\.({'|'.join(FileRecipe.model_fields)})"
    rf"|.+\.({'|'.join(Dialect.model_fields)}))(\..+)?"
)


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {package: _version(package) for package in _PACKAGES}


def release_warnings(began_with: Mapping[str, str], what: str) -> list[Note]:
    first, now = began_with.get("ces-sim"), _version("ces-sim")
    return [] if first == now else [Note("run.other_release", what=what, first=first, now=now)]


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def resolved_files(scenario: Scenario, name: str) -> dict[str, bytes]:
    """The scenario with every default written out, under `name`, and a file for each DataFrame in it."""
    files: dict[str, bytes] = {}

    def stored(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: stored(item) for key, item in value.items()}
        if isinstance(value, list):
            return [stored(item) for item in value]
        if isinstance(value, pd.DataFrame | pd.Series):
            file = f"dataframe-{len(files) + 1}.parquet"
            files[file] = _parquet(value)
            return file
        return str(value) if isinstance(value, Path) else value

    text = tomli_w.dumps(stored(as_table(scenario, defaults=True)))
    return files | {name: text.encode()}


def fingerprint(scenario: Scenario) -> dict[str, Any]:
    """The scenario's values by dotted key. Files and DataFrames are hashed, so a file may move."""

    def recorded(value: Any) -> Any:
        if isinstance(value, pd.DataFrame | pd.Series):
            return {"sha256": hashlib.sha256(_parquet(value)).hexdigest()}
        if isinstance(value, Path):
            return {"sha256": digest(value)}
        return str(value) if isinstance(value, dt.date | dt.time) else value

    return {key: recorded(value) for key, value in leaves(as_table(scenario, defaults=True)) if key != "name"}


def differences(
    before: Mapping[str, Any], scenario: Scenario, *, allow_reading_keys: bool = False
) -> list[str]:
    """A message for each key whose value differs from that in the fingerprint `before`.

    A key that `before` lacks counts as changed only if it differs from its default.
    `allow_reading_keys` ignores added keys that say how to read a file, such as `data.unit`. It is for
    runs that stored no recipes, whose files the meter reader may now find ambiguous.
    """
    scenario = without_added_reading_keys(before, scenario) if allow_reading_keys else scenario
    now = fingerprint(scenario)
    non_default = _keys_off_default(scenario)
    changes = []
    for key in dict.fromkeys([*before, *now]):
        old, new = before.get(key), now.get(key)
        if old != new and (key in before or key in non_default):
            if isinstance(old, dict) or isinstance(new, dict):
                changes.append(f"{key}: the data in it has changed.")
            else:
                changes.append(f"{key}: it was {_shown(old)}, and is now {_shown(new)}.")
    return changes


def without_added_reading_keys(before: Mapping[str, Any], scenario: Scenario) -> Scenario:
    """The scenario less the keys that say how to read a file, and that the fingerprint `before` lacks."""
    known = {key.rsplit(".", cut)[0] for key in before for cut in range(key.count(".") + 1)}

    def kept(value: Any, prefix: str) -> Any:
        if isinstance(value, list):
            return [kept(item, f"{prefix}{number}.") for number, item in enumerate(value, 1)]
        if not isinstance(value, Mapping):
            return value
        if "file" in value and prefix[:-1] in before:  # A bare path has become a table with reading keys.
            return value["file"]
        keys = [key for key in value if prefix + key in known or not _READING_KEY.fullmatch(prefix + key)]
        return {key: kept(value[key], f"{prefix}{key}.") for key in keys}

    bare = kept(table := as_table(scenario), "")
    return scenario if bare == table else load_scenario(bare)


def _keys_off_default(section: Any, prefix: str = "") -> set[str]:
    items: Iterable[tuple[Any, Any]]
    if isinstance(section, BaseModel):
        fields = type(section).model_fields
        defaults = {key: field.get_default(call_default_factory=True) for key, field in fields.items()}
        # A DataFrame compares cell by cell, and is never a default.
        items = [(k, v) for k, v in section if isinstance(v, BaseModel) or (v == defaults[k]) is not True]
    elif isinstance(section, Mapping | list | tuple):
        items = section.items() if isinstance(section, Mapping) else enumerate(section, 1)
    else:
        return {prefix.removesuffix(".")}
    return {found for key, value in items for found in _keys_off_default(value, f"{prefix}{key}.")}


def describe_code(code: Any) -> str:
    """Describe an entry of a manifest's `code`: a rule's or class's name, or a list of plugins."""
    if code and isinstance(code, list):
        return " and ".join(f"--plugin {plugin['file']} (SHA-256 {plugin['sha256'][:12]})" for plugin in code)
    return str(code or None)


def _shown(value: Any) -> str:
    return "not set" if value is None else repr(value)


def _parquet(frame: Any) -> bytes:
    content: bytes = pd.DataFrame(frame).rename(columns=str).to_parquet()
    return content


def digest(path: Path) -> str:
    """The SHA-256 of a file, or of the data files in a folder."""

    def of_file(file: Path) -> str:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    try:
        if not path.is_dir():
            return of_file(path)
        files = sorted(
            f for f in path.iterdir() if f.is_file() and f.suffix != ".toml" and not f.name.startswith(".")
        )
        return hashlib.sha256(repr([(file.name, of_file(file)) for file in files]).encode()).hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
