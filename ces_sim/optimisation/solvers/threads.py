"""Run independent solves in parallel.

Threads suffice, because HiGHS releases the GIL while it solves. They share the cuts without copying, and
cannot outlive the process.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import lru_cache
from typing import TypeVar

from ces_sim.errors import InputError
from ces_sim.game.highs import new_highs

Item = TypeVar("Item")
Result = TypeVar("Result")

# On Windows, Ctrl-C does not end a wait that has no time limit.
_WAIT_SECONDS = 0.2

_workers: ContextVar[int | None] = ContextVar("workers", default=None)
_cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)


def stop_if_cancelled() -> None:
    """Raise if this thread's map was cancelled. Long solves poll it: only the main thread gets Ctrl-C."""
    if (cancelled := _cancelled.get()) is not None and cancelled.is_set():
        raise CancelledError


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_workers(count: int | None) -> Iterator[None]:
    """Within this block, use `count` cores. `None` changes nothing, and all are used by default."""
    if count is not None and count < 1:
        raise InputError(f"workers is {count}. Give 1 or more.")
    token = _workers.set(count or _workers.get())
    try:
        yield
    finally:
        _workers.reset(token)


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in order. The calls must not depend on one another.

    If some fail, the first item's error is raised, on any number of workers.
    """
    workers = _workers.get() or available_cores()
    if min(workers, len(items)) < 2:
        return [function(item) for item in items]
    cancelled = threading.Event()

    def call(item: Item) -> Result:
        # A nested map runs in its own thread. If it waited for the pool, it could deadlock.
        _workers.set(1)
        _cancelled.set(cancelled)
        return function(item)

    pool, futures = _pool(os.getpid(), threading.get_ident(), workers), []
    try:
        for item in items:
            futures.append(pool.submit(copy_context().run, call, item))
        for future in futures:
            while not future.done():
                wait(futures, _WAIT_SECONDS)
            future.result()
    except BaseException:
        cancelled.set()
        wait([future for future in futures if not future.cancel()])
        raise
    return [future.result() for future in futures]


@lru_cache(maxsize=16)
def _pool(process: int, caller: int, workers: int) -> ThreadPoolExecutor:
    """A pool for each process and calling thread: a fork inherits no threads, and callers must not queue."""
    return ThreadPoolExecutor(workers, "ces-sim", initializer=_use_one_highs_thread)


def _use_one_highs_thread() -> None:
    """Stop HiGHS from starting its own thread pool, which it does at its first call in each thread."""
    new_highs(threads=1).run()
