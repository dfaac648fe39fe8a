"""Find a run's input files again after its folder has moved. A file is known by its content."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from ces_sim.errors import InputError
from ces_sim.results.provenance import digest
from ces_sim.results.reading import MANIFEST, SCENARIO, defaults_to_go_on, read_json
from ces_sim.scenario.bundled import bundled_folder
from ces_sim.scenario.loading import as_table, leaves, load_scenario, load_with_defaults
from ces_sim.scenario.schema import Scenario


def relative_paths(scenario: Scenario, folder: Path) -> dict[str, str]:
    """The way from a run's folder to each input file, by dotted key. There is none to another drive."""
    here = folder.resolve()
    return {
        key: Path(os.path.relpath(value, here)).as_posix()
        for key, value in leaves(as_table(scenario, defaults=True))
        if isinstance(value, Path) and value.drive == here.drive
    }


def stored_scenario(folder: Path, data: Path | None = None) -> Scenario:
    """The run's scenario, with each file where it is now. `data` is one more folder to look in."""
    if data is not None and not data.exists():
        raise InputError(
            f"{data}: there is no such folder. Give --data the folder that holds the run's data."
        )
    manifest = read_json(folder / MANIFEST)
    scenario = load_with_defaults(folder / SCENARIO, {}, defaults_to_go_on(manifest, folder))
    lost: dict[str, None] = {}

    def found(value: Any, key: str) -> Any:
        if isinstance(value, Mapping):
            return {name: found(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
        if isinstance(value, list):
            return [found(item, f"{key}.{number}") for number, item in enumerate(value, 1)]
        if not isinstance(value, Path):
            return value
        relative = manifest.get("relative_paths", {}).get(key)
        places = [p for p in _places(value, folder / relative if relative else None, data) if p.exists()]
        same = (
            p
            for p in [*places, *_others(value, data)]
            if {"sha256": digest(p)} == manifest["inputs"].get(key)
        )
        # A file that is there but differs is returned too, so that the caller can say that it changed.
        if place := next(same, None) or next(iter(places), None):
            return place.resolve()
        lost[f"{key}: {_parts(value)[-1]} is not at {value}{f', nor in {data}' if data else ''}."] = None
        return value

    table = as_table(scenario)
    moved = found(table, "")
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


def _others(path: Path, data: Path | None) -> list[Path]:
    """Places that count only if the content is right: `data` itself, and this installation's own files."""
    return [place for place in (*filter(None, [data]), *_under(bundled_folder(), path)) if place.exists()]


def _under(folder: Path, path: Path) -> Iterator[Path]:
    """The file's name in `folder`, and then with more and more of the folders that it was in."""
    parts = _parts(path)
    return (folder.joinpath(*parts[-count:]) for count in range(1, len(parts)))


def _parts(path: Path) -> tuple[str, ...]:
    """The run may come from another operating system."""
    return PurePosixPath(PureWindowsPath(path).as_posix()).parts
