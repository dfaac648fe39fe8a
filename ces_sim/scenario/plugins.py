"""Plugins: Python files whose functions and classes a scenario may name. Only the user can give one."""

import hashlib
import os
import sys
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import Field

from ces_sim.errors import CesSimError, InputError
from ces_sim.scenario.base import nearest

CUSTOM_PREFIX = "custom:"
"""A prefix that picks a plugin's function or class over a built-in one of the same name."""
PluginName = Annotated[str, Field(min_length=1)]
PluginPaths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None


@dataclass(frozen=True)
class PluginFile:
    """A plugin's path and source code, in the form that is sent to workers."""

    path: str
    source: bytes

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    @contextmanager
    def blamed(self, doing: str) -> Iterator[None]:
        """Turn an exception of the plugin's code into an error that names the file and the line."""
        try:
            yield
        except CesSimError:
            raise
        except (Exception, SystemExit) as error:
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == self.path]
            cause = str(error)
            if isinstance(error, SyntaxError) and error.filename == self.path:
                lines, cause = [error.lineno], error.msg
            place = f"{self.path}, line {lines[-1]}" if lines else self.path
            raise InputError(
                f"{place}: {doing} failed ({type(error).__name__}: {cause}). Correct the plugin."
            ) from error


@dataclass(frozen=True)
class PluginObject:
    """A function or class of a plugin."""

    name: str
    value: Any
    file: PluginFile


class Plugins:
    """The loaded plugins. Each instance executes the files anew, so that runs share no module state."""

    def __init__(self, files: Sequence[PluginFile] = ()) -> None:
        self.files = tuple(files)
        self._modules = [_executed(file) for file in files]

    @property
    def record(self) -> list[dict[str, str]]:
        """Each file's name and hash, as runs and sweeps keep them."""
        hashes = sorted((Path(file.path).name, file.sha256) for file in self.files)
        return [{"file": name, "sha256": sha256} for name, sha256 in hashes]

    @contextmanager
    def blamed(self, doing: str) -> Iterator[None]:
        """As `PluginFile.blamed`, for an exception with a plugin in its traceback. Others pass through."""
        try:
            yield
        except (Exception, SystemExit) as error:
            files = {file.path: file for file in self.files}
            for frame in reversed(traceback.extract_tb(error.__traceback__)):
                if frame.filename in files:
                    with files[frame.filename].blamed(doing):
                        raise
            raise

    def find(self, key: str, name: str, built_in: Sequence[str] = ()) -> PluginObject | None:
        """Look up `name`, the value of the scenario's `key`, in the plugins. None if it is `built_in`."""
        bare = name.removeprefix(CUSTOM_PREFIX)
        matches = [
            (module, PluginObject(bare, vars(module)[bare], file))
            for file, module in zip(self.files, self._modules, strict=True)
            if callable(vars(module).get(bare))
        ]
        if name in built_in:
            if rival := next((found for module, found in matches if bare in _defined_in(module)), None):
                raise InputError(
                    f'{key}: "{name}" is built in, and {rival.file.path} defines it too. '
                    f'Rename yours, or write "{CUSTOM_PREFIX}{name}" to mean it.'
                )
            return None
        if not matches:
            known = [*built_in, *(each for module in self._modules for each in _defined_in(module))]
            searched = ", ".join(file.path for file in self.files) or "none was given"
            raise InputError(
                f'{key}: "{name}" is not built in, and no plugin gives it ({searched}). '
                f"{nearest(bare, known) if known else ''} For your own, add --plugin FILE.".replace("  ", " ")
            )
        if len({id(found.value) for _, found in matches}) > 1:
            paths = " and ".join(found.file.path for _, found in matches)
            raise InputError(f'{key}: "{bare}" is in {paths}. Rename one, or leave out a plugin.')
        return matches[0][1]


def read_plugins(paths: PluginPaths) -> Plugins:
    """Read and run one Python file or several."""
    files: dict[bytes, PluginFile] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths or ():
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"plugins: {path!r} is not a path. Give the Python file that defines it.")
        try:
            source = Path(path).expanduser().read_bytes()
        except OSError as error:
            raise InputError(
                f"{path}: the plugin cannot be read ({error.strerror}). Give the path of a Python file."
            ) from None
        files.setdefault(source, PluginFile(str(path), source))
    return Plugins(list(files.values()))


def _executed(file: PluginFile) -> ModuleType:
    module = ModuleType(f"ces_sim_plugin_{file.sha256[:12]}")
    module.__file__ = file.path
    # Dataclasses and pickle look a class's module up by its name.
    sys.modules[module.__name__] = module
    try:
        with file.blamed("loading the plugin"):
            exec(compile(file.source, file.path, "exec", dont_inherit=True), vars(module))
    except CesSimError as error:
        if file.path in str(error):
            raise
        raise InputError(f"{file.path}: loading the plugin failed. {error}") from error
    return module


def _defined_in(module: ModuleType) -> list[str]:
    return [
        name
        for name, value in vars(module).items()
        if callable(value) and getattr(value, "__module__", None) == module.__name__
    ]


NO_PLUGINS = Plugins()
