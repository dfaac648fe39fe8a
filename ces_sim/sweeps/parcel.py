"""A scenario and its files, packed for a worker that shares no disk with the client."""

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
    origin: str
    """The path on the client."""
    name: str
    content: bytes | dict[str, bytes]
    """A file's, or that of each file in a folder."""


# The meters travel already read, so an empty file stands for each of theirs.
_READ_ALREADY = PackedPath("", "meters", b"")


@dataclass(frozen=True)
class Unpacked:
    scenario: Scenario
    meters: "Meters"
    origins: dict[str, str]
    """For each path on the worker, that on the client."""

    def in_clients_terms(self, text: str) -> str:
        for here, origin in self.origins.items():
            text = text.replace(here, origin)
        return text


@dataclass(frozen=True)
class Parcel:
    table: dict[str, Any]
    """The scenario, with a `PackedPath` for each path."""
    meters: bytes
    """Pickled, so that the scheduler passes them on unopened."""
    plugins: tuple[PluginFile, ...] = ()
    mark: str = ""
    """Equal for runs that would live and bill their days alike."""

    def unpack(self, folder: Path) -> Unpacked:
        """Write the files under `folder`, which is empty."""
        places: dict[str, Path] = {}

        def written(value: Any) -> Any:
            if not isinstance(value, PackedPath):
                return value
            if value.origin not in places:
                places[value.origin] = path = folder.resolve() / f"input-{len(places)}" / value.name
                _write(path, value.content)
            return places[value.origin]

        scenario = load_scenario(_mapped(self.table, written))
        origins = {str(path): origin for origin, path in places.items()}
        return Unpacked(scenario, pickle.loads(self.meters), origins)


class Packer:
    """Reads each file once, however many runs name it."""

    def __init__(self, plugins: tuple[PluginFile, ...] = ()) -> None:
        self._plugins = plugins
        self._paths: dict[Path, PackedPath] = {}

    def pack(self, scenario: Scenario, meters: bytes) -> Parcel:
        table = as_table(scenario)
        data = _mapped(table.pop("data"), lambda v: _READ_ALREADY if isinstance(v, Path | DataFrame) else v)
        return Parcel(_mapped(table, self._packed) | {"data": data}, meters, self._plugins)

    def _packed(self, value: Any) -> Any:
        if not isinstance(value, Path):
            return value
        if value not in self._paths:
            self._paths[value] = PackedPath(str(value), value.name, _content(value))
        return self._paths[value]


def _content(path: Path) -> bytes | dict[str, bytes]:
    try:
        if not path.is_dir():
            return path.read_bytes()
        return {f.name: f.read_bytes() for f in path.iterdir() if f.is_file() and not f.name.startswith(".")}
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _write(path: Path, content: bytes | dict[str, bytes]) -> None:
    if isinstance(content, bytes):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    else:
        path.mkdir(parents=True)
        for name, file_content in content.items():
            (path / name).write_bytes(file_content)


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, Mapping):
        return {key: _mapped(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_mapped(item, change) for item in value]
    return change(value)
