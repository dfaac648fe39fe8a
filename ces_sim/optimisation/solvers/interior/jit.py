"""Compile the solver's inner loops with numba, into a cache on disk that repairs itself."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def jit(function: Function) -> Function:
    """Compile on first use, and cache the machine code if there is a folder to write to.

    The function releases the GIL and may not allocate. It may reorder sums and assume finite numbers,
    since its results are certified elsewhere.
    """
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
        # numba has no public way to check its files. If this private one goes, nothing is cached.
        dispatcher._cache._cache_file.__class__ = _CheckedCacheFiles  # noqa: SLF001
    except (RuntimeError, AttributeError):
        dispatcher = numba.njit(**_OPTIONS)(function)
    return cast(Function, dispatcher)


class _CheckedCacheFiles(IndexDataCacheFile):
    """Each file ends in a checksum. One that fails it counts as absent, so numba compiles and rewrites it.

    Catching the errors of unpickling would not do: damaged machine code unpickles well, and then crashes.
    """

    def _load_index(self) -> Any:
        return super()._load_index() if _is_intact(self._index_path) else {}  # type: ignore[no-untyped-call]

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None  # type: ignore[no-untyped-call]

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[BytesIO]:
        yield (buffer := BytesIO())
        # A full disk costs only the cache.
        with suppress(OSError), super()._open_for_write(filepath) as file:
            file.write(buffer.getvalue() + _checksum(filepath, buffer.getvalue()))


def _is_intact(path: str) -> bool:
    try:
        stored = Path(path).read_bytes()
    except OSError:
        return False
    return stored[-_CHECKSUM_BYTES:] == _checksum(path, stored[:-_CHECKSUM_BYTES])


def _checksum(path: str, content: bytes) -> bytes:
    return hashlib.sha256(_solver_source() + Path(path).name.encode() + content).digest()


@cache
def _solver_source() -> bytes:
    """numba watches only a function's own file, but its machine code includes the functions that it calls."""
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
