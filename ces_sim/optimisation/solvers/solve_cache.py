"""A cache of solves, for a sweep's other variants and a run's later years.

Each entry is a function of its key alone, down to the last bit, so no result depends on what is cached.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from cachetools import LRUCache, cached

from ces_sim.optimisation.formulation.digests import parts_in

Result = TypeVar("Result")

_MOST_BYTES = 200 << 20
# Python's overhead beside the numbers.
_ENTRY_BYTES, _ARRAY_BYTES = 1000, 150


class SolveCache:
    """Keeps the most recently used results, up to a fixed size in bytes."""

    def __init__(self) -> None:
        results: LRUCache[Hashable, Any] = LRUCache(_MOST_BYTES, getsizeof=_bytes_of)
        by_key = cached(results, key=lambda key, solve: key, lock=threading.Lock())
        self.get_or_solve: Callable[[Hashable, Callable[[], Any]], Any] = by_key(lambda key, solve: solve())


def _bytes_of(result: Any) -> int:
    arrays = (part for part in parts_in(result) if isinstance(part, np.ndarray))
    return _ENTRY_BYTES + sum(array.nbytes + _ARRAY_BYTES for array in arrays)


_cache: ContextVar[SolveCache | None] = ContextVar("solve_cache", default=None)


@contextmanager
def using_cache(cache: SolveCache | None) -> Iterator[None]:
    """Within this block, solves are cached in `cache`, unless an outer block has set one already."""
    token = _cache.set(_cache.get() or cache)
    try:
        yield
    finally:
        _cache.reset(token)


def cached_solve(make_key: Callable[[], Hashable], solve: Callable[[], Result]) -> Result:
    """The result of `solve`, from the cache if it is there. Callers must not modify it.

    Keys are costly, so one is made only if there is a cache. A key of None is never cached.
    """
    cache = _cache.get()
    if cache is None or (key := make_key()) is None:
        return solve()
    result: Result = cache.get_or_solve(key, solve)
    return result
