"""Spread independent solves over the cores.

Threads suffice, because HiGHS lets go of the interpreter while it solves. They share the cuts without
copying, and cannot outlive the process.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from ces_sim.errors import InputError
from ces_sim.game.highs import new_highs

Item = TypeVar("Item")
Result = TypeVar("Result")

_workers: ContextVar[int | None] = ContextVar("workers", default=None)
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


class _AbandonedError(Exception):
    """The thread that asked for this work has stopped."""


def stop_if_abandoned() -> None:
    """For long solves to call now and then, since Ctrl-C reaches only the main thread."""
    if (abandoned := _abandoned.get()) is not None and abandoned.is_set():
        raise _AbandonedError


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
    """`function` of each item, in order. The calls must not depend on one another."""
    others = min(_workers.get() or available_cores(), len(items)) - 1
    if others < 1:
        return [function(item) for item in items]
    queue = deque(enumerate(items))
    results: dict[int, Result] = {}

    def drain() -> None:
        with using_workers(1):
            try:
                while (task := _take(queue)) is not None:
                    results[task[0]] = function(task[1])
            finally:
                queue.clear()

    def drain_beside() -> None:
        _abandoned.set(abandoned)
        drain()

    abandoned = threading.Event()
    futures = [_pool(os.getpid()).submit(copy_context().run, drain_beside) for _ in range(others)]
    try:
        drain()
        started = [future for future in futures if not future.cancel()]
        wait(started)
    except BaseException:
        abandoned.set()
        wait([future for future in futures if not future.cancel()])
        raise
    for future in started:
        future.result()
    return [results[position] for position in range(len(items))]


def _take(queue: deque[Item]) -> Item | None:
    try:
        return queue.popleft()
    except IndexError:
        return None


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(max(available_cores(), 4), "ces-sim", initializer=_one_highs_thread)


def _one_highs_thread() -> None:
    """HiGHS starts a pool of its own in each thread that first calls it, unless that call asks for none."""
    new_highs(threads=1).run()
