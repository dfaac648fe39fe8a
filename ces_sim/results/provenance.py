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

# The keys with which a question about a file is answered.
_ANSWER = re.compile(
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
    """Every value by its dotted key. A file counts by its content, so that it may move."""

    def mark(value: Any) -> Any:
        if isinstance(value, pd.DataFrame | pd.Series):
            return {"sha256": hashlib.sha256(_parquet(value)).hexdigest()}
        if isinstance(value, Path):
            return {"sha256": digest(value)}
        return str(value) if isinstance(value, dt.date | dt.time) else value

    return {key: mark(value) for key, value in leaves(as_table(scenario, defaults=True)) if key != "name"}


def differences(before: Mapping[str, Any], scenario: Scenario, *, may_answer: bool = False) -> list[str]:
    """What has changed since `before` was taken. A later release's key counts only off its default.

    With `may_answer`, keys that say how to read a file may have been added.
    """
    scenario = without_added_answers(before, scenario) if may_answer else scenario
    now = fingerprint(scenario)
    given = _keys_off_default(scenario)
    changes = []
    for key in dict.fromkeys([*before, *now]):
        old, new = before.get(key), now.get(key)
        if old != new and (key in before or key in given):
            if isinstance(old, dict) or isinstance(new, dict):
                changes.append(f"{key}: the data in it has changed.")
            else:
                changes.append(f"{key}: it was {_shown(old)}, and is now {_shown(new)}.")
    return changes


def without_added_answers(before: Mapping[str, Any], scenario: Scenario) -> Scenario:
    """The scenario less the keys that say how to read a file, and that the fingerprint `before` lacks."""
    known = {key.rsplit(".", cut)[0] for key in before for cut in range(key.count(".") + 1)}

    def kept(value: Any, prefix: str) -> Any:
        if isinstance(value, list):
            return [kept(item, f"{prefix}{number}.") for number, item in enumerate(value, 1)]
        if not isinstance(value, Mapping):
            return value
        if "file" in value and prefix[:-1] in before:  # It was a bare path, which can hold no answer.
            return value["file"]
        keys = [key for key in value if prefix + key in known or not _ANSWER.fullmatch(prefix + key)]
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


def code_in_words(code: Any) -> str:
    """The name of a user's object, or the record of some plugins."""
    if code and isinstance(code, list):
        return " and ".join(f"--plugin {mark['file']} (SHA-256 {mark['sha256'][:12]})" for mark in code)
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
