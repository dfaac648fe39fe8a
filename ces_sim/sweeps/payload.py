"""A scenario with its meters and files, packed for a worker that shares no disk with the client."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ces_sim.errors import InputError
from ces_sim.scenario.data import DataFrame
from ces_sim.scenario.loading import as_table, load_scenario
from ces_sim.scenario.plugins import PluginFile
from ces_sim.scenario.schema import Scenario

if TYPE_CHECKING:
    from ces_sim.timeseries.series import Meters


@dataclass(frozen=True)
class PackedPath:
    """A file or a folder that a scenario names."""

    client_path: str
    name: str
    files: dict[str, bytes]
    """File contents by name within the folder. A single file has the name "."."""


# The meters travel already read, so an empty file stands for each meter file.
_PLACEHOLDER = PackedPath("", "meters", {".": b""})


@dataclass(frozen=True)
class Unpacked:
    """A payload on the worker's disk."""

    scenario: Scenario
    meters: "Meters"
    client_paths: dict[str, str]
    """The client's path for each path on the worker."""

    def with_client_paths(self, value: Any) -> Any:
        """Replace the worker's paths with the client's, in a string or in nested tables and lists."""

        def renamed(leaf: Any) -> Any:
            if isinstance(leaf, str):
                for copy, original in self.client_paths.items():
                    leaf = leaf.replace(copy, original)
            return leaf

        return _map_leaves(renamed, value)


@dataclass(frozen=True)
class Payload:
    """All that a worker needs for one run."""

    table: dict[str, Any]
    """The scenario, with a `PackedPath` for each path."""
    meters: bytes
    """The `Meters`, pickled so that a scheduler forwards them without unpickling."""
    plugins: tuple[PluginFile, ...]
    cache_key: str
    """Equal for runs that dispatch and bill the same battery alike, and so may share cached results."""

    def unpack(self, folder: Path) -> Unpacked:
        """Write the files under `folder`, which is empty."""
        copies: dict[str, Path] = {}

        def written(leaf: Any) -> Any:
            if not isinstance(leaf, PackedPath):
                return leaf
            if leaf.client_path not in copies:
                copies[leaf.client_path] = copy = folder.resolve() / f"input-{len(copies)}" / leaf.name
                (copy.parent if "." in leaf.files else copy).mkdir(parents=True)
                for name, content in leaf.files.items():
                    (copy / name).write_bytes(content)
            return copies[leaf.client_path]

        scenario = load_scenario(_map_leaves(written, self.table))
        client_paths = {str(copy): original for original, copy in copies.items()}
        return Unpacked(scenario, pickle.loads(self.meters), client_paths)


def packed_table(scenario: Scenario, pack: Callable[[Path], PackedPath]) -> dict[str, Any]:
    """A `Payload.table`. `pack` is `pack_path`, which the caller may cache."""
    table = as_table(scenario)
    data = _map_leaves(lambda v: _PLACEHOLDER if isinstance(v, Path | DataFrame) else v, table.pop("data"))
    return {**_map_leaves(lambda v: pack(v) if isinstance(v, Path) else v, table), "data": data}


def pack_path(path: Path) -> PackedPath:
    """Read a file, or the visible files in a folder."""
    try:
        if not path.is_dir():
            return PackedPath(str(path), path.name, {".": path.read_bytes()})
        visible = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
        return PackedPath(str(path), path.name, {file.name: file.read_bytes() for file in visible})
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _map_leaves(change: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _map_leaves(change, item) for key, item in value.items()}
    if isinstance(value, list):
        return [_map_leaves(change, item) for item in value]
    return change(value)
