"""Locate a run's input files after they or the run folder have moved. Files are matched by SHA-256."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from ces_sim.errors import InputError
from ces_sim.results.provenance import digest
from ces_sim.results.reading import MANIFEST, SCENARIO, read_json, stored_defaults
from ces_sim.scenario.bundled import bundled_folder
from ces_sim.scenario.loading import as_table, leaves, load_scenario, load_with_defaults
from ces_sim.scenario.schema import Scenario


def relative_paths(scenario: Scenario, folder: Path) -> dict[str, str]:
    """Each input file's path relative to `folder`, by dotted key. Files on another drive are omitted."""
    base = folder.resolve()
    return {
        key: Path(os.path.relpath(value, base)).as_posix()
        for key, value in leaves(as_table(scenario, defaults=True))
        if isinstance(value, Path) and value.drive == base.drive
    }


def stored_scenario(folder: Path, data: Path | None = None) -> Scenario:
    """The run's scenario, with each file where it is now. `data` is one more folder to look in."""
    if data is not None and not data.exists():
        raise InputError(
            f"{data}: there is no such folder. Give --data the folder that holds the run's data."
        )
    manifest = read_json(folder / MANIFEST)
    scenario = load_with_defaults(folder / SCENARIO, {}, stored_defaults(manifest, folder))
    lost: dict[str, None] = {}

    def relocated(value: Any, key: str) -> Any:
        if isinstance(value, Mapping):
            return {name: relocated(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
        if isinstance(value, list):
            return [relocated(item, f"{key}.{number}") for number, item in enumerate(value, 1)]
        if not isinstance(value, Path):
            return value
        relative = manifest.get("relative_paths", {}).get(key)
        places = [p for p in _places(value, folder / relative if relative else None, data) if p.exists()]
        matching = (
            p
            for p in [*places, *_fallbacks(value, data)]
            if {"sha256": digest(p)} == manifest["inputs"].get(key)
        )
        # A file that is there but differs is returned too, so that the caller can say that it changed.
        if place := next(matching, None) or next(iter(places), None):
            return place.resolve()
        lost[f"{key}: {_parts(value)[-1]} is not at {value}{f', nor in {data}' if data else ''}."] = None
        return value

    table = as_table(scenario)
    moved = relocated(table, "")
    if lost:
        way_out = "Give --data the folder that holds the data now."
        raise InputError(f"{folder}: the run's data cannot be found.", *lost, way_out)
    return scenario if moved == table else load_scenario(moved)


def _places(path: Path, beside_the_run: Path | None, data: Path | None) -> Iterator[Path]:
    if data:
        yield from _under(data, path)
    if beside_the_run:
        yield beside_the_run
    yield path


def _fallbacks(path: Path, data: Path | None) -> list[Path]:
    """Fallback locations, accepted only if the hash matches: `data` itself, and the bundled files."""
    return [place for place in (*filter(None, [data]), *_under(bundled_folder(), path)) if place.exists()]


def _under(folder: Path, path: Path) -> Iterator[Path]:
    """Candidates for a path a/b/c: folder/c, then folder/b/c, and so on."""
    parts = _parts(path)
    return (folder.joinpath(*parts[-count:]) for count in range(1, len(parts)))


def _parts(path: Path) -> tuple[str, ...]:
    """Split a path at either kind of slash, since the run may come from another operating system."""
    return PurePosixPath(PureWindowsPath(path).as_posix()).parts
