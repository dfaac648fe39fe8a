"""The workers of a sweep on a Dask cluster. The client connects to the scheduler, and listens on no port.

Dask waits in silence for workers that have paused or left, so the client watches them itself.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import cycle, islice
from typing import Any

from ces_sim.errors import CesSimError, InputError
from ces_sim.notes import Note
from ces_sim.progress import Progress
from ces_sim.sweeps.executor import RUNS_ARE_KEPT, WorkersDied, cause_of

_SECONDS_TO_CONNECT = 5
_SECONDS_TO_REPLY = 120
_SECONDS_BETWEEN_POLLS = 1.0
_WAIT_SETTING, _DEFAULT_WAIT = "ces-sim.wait-for-workers", "10 minutes"
_CLIENT_SETTINGS = {
    # Each run carries its own data, so that a worker's death loses nothing that another needs.
    "distributed.admin.large-graph-warning-threshold": "1TB",
    # Dask keeps each connection's last 1,000 messages for debugging, and here each holds a run's meter data.
    "distributed.admin.low-level-log-length": 10,
}


class DaskCluster:
    """An `Executor` on the scheduler at `address`, whose connection ends with `stack`."""

    def __init__(self, address: str, max_tasks: int | None, progress: Progress, stack: ExitStack) -> None:
        self._max_tasks, self._watch = max_tasks, _WorkerWatch(progress)
        self._client = _connect(address, stack)
        self._pending: dict[Future[Any], tuple[str, Any]] = {}
        """The worker that each call was meant for, and Dask's own future of it."""
        self._active: list[str] = []
        self._next_poll = 0.0

    def slots(self) -> list[str]:
        if time.monotonic() >= self._next_poll:
            # `Client.scheduler_info` lists only a few workers, and hides a lost connection.
            workers = self._ask(self._client.scheduler.identity)["workers"]
            self._active = self._watch.active(workers)
            self._cancel_stranded(idle=workers.keys() - self._active)
            self._next_poll = time.monotonic() + _SECONDS_BETWEEN_POLLS
        # Some waiting tasks hide the network's delay, and tell an adaptive cluster to grow.
        return list(islice(cycle(self._active), self._max_tasks or 2 * len(self._active)))

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        task = self._client.submit(function, *arguments, pure=False, **place)
        future = asyncio.run_coroutine_threadsafe(_fetch(task), self._client.loop.asyncio_loop)
        self._pending[future] = worker, task
        future.add_done_callback(self._on_done)
        return future

    def explain(self, error: Exception) -> str:
        from distributed.comm.core import CommClosedError

        if isinstance(error, CommClosedError | ConnectionError | TimeoutError):
            return "The connection to the scheduler was lost."
        return (
            f"The cluster cannot go on ({cause_of(error)}). The scheduler and every worker must be "
            "running, with this version of ces-sim and room for temporary files."
        )

    def _on_done(self, future: Future[Any]) -> None:
        del self._pending[future]
        if not future.cancelled():
            self._watch.saw_result = True

    def _cancel_stranded(self, idle: set[str]) -> None:
        """Cancel tasks that Dask would never start: those on a paused worker, or meant for a lost one."""
        pending, usable = self._pending.copy(), {"", *self._active}
        if not idle and all(worker in usable for worker, _ in pending.values()):
            return
        assigned = self._ask(self._client.scheduler.processing)
        holders = {key: worker for worker, keys in assigned.items() for key in keys}
        for future, (meant_for, task) in pending.items():
            if not task.done() and holders.get(task.key, meant_for) not in usable:
                future.cancel()

    def _ask(self, request: Callable[..., Any]) -> Any:
        return self._client.sync(request, callback_timeout=_SECONDS_TO_REPLY)


class _WorkerWatch:
    """Warns of workers that pause or leave, and ends a sweep that has had none to work for too long."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._seconds_to_wait = progress, _seconds_to_wait()
        self._paused_before: set[str] = set()
        self._reported: set[str] = set()
        self.saw_result = False
        """Whether a result came since the last poll. A worker may join, finish a run and leave in between."""
        self._had_workers = False
        self._stalled_since: float | None = None

    def active(self, workers: dict[str, Any]) -> list[str]:
        """Of the workers that the scheduler lists, those that take tasks or are still busy with one."""
        paused = {address for address, worker in workers.items() if worker["status"] == "paused"}
        # A worker's metrics lag behind its status, so a pause counts from the second poll that shows it.
        lasting, self._paused_before = paused & self._paused_before, paused
        for address in sorted(lasting - self._reported):
            used, limit = workers[address]["metrics"]["memory"], workers[address]["memory_limit"] or 0
            self._progress.warn(
                Note("execution.worker_paused", worker=address, used_gb=used / 1e9, limit_gb=limit / 1e9)
            )
        self._reported |= lasting
        # A paused worker finishes the run that it has begun, which often frees the memory.
        idle = {
            address for address in lasting if not workers[address]["metrics"]["task_counts"].get("executing")
        }
        active = [a for a, worker in workers.items() if worker["status"] == "running" or a in paused - idle]
        if active or self.saw_result:
            self._had_workers, self._stalled_since, self.saw_result = True, None, False
        if not active:
            self._wait_or_give_up(all_paused=bool(idle))
        return active

    def _wait_or_give_up(self, *, all_paused: bool) -> None:
        minutes = self._seconds_to_wait / 60
        if self._stalled_since is None:
            self._stalled_since = time.monotonic()
            stalled = Note("execution.all_paused" if all_paused else "execution.all_left", minutes=minutes)
            self._progress.warn(stalled if self._had_workers else Note("execution.no_worker_yet"))
        # The first worker may wait for hours in a batch queue.
        elif self._had_workers and time.monotonic() - self._stalled_since >= self._seconds_to_wait:
            cause = (
                "Every worker is paused for memory. Restart them with a higher --memory-limit."
                if all_paused
                else "Every worker has left. Start new ones."
            )
            raise CesSimError(f"The cluster has made no run for {minutes:g} minutes. {cause} {RUNS_ARE_KEPT}")


def _seconds_to_wait() -> float:
    import dask.utils

    given = dask.config.get(_WAIT_SETTING, _DEFAULT_WAIT)
    try:
        return float(dask.utils.parse_timedelta(str(given)))
    except (KeyError, IndexError, ValueError):
        raise InputError(
            f'Dask\'s setting {_WAIT_SETTING} is "{given}". Give a time, such as "2h".'
        ) from None


async def _fetch(task: Any) -> Any:
    """Await a task's result on the client. Its worker may be lost between finishing and sending it."""
    from distributed import KilledWorker

    try:
        return await task
    except KilledWorker:
        raise WorkersDied from None
    except CancelledError as error:
        # Dask cancels every task when it loses the scheduler.
        raise ConnectionError from error
    finally:
        task.release()


def _connect(address: str, stack: ExitStack) -> Any:
    import dask
    from distributed import Client

    stack.enter_context(_quiet_dask())
    stack.enter_context(dask.config.set(_CLIENT_SETTINGS))
    try:
        _require_handshake(address)
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False, direct_to_workers=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f'--scheduler "{address}": this address cannot be used ({error}). Give the one that the '
            "scheduler printed when it started, such as tcp://127.0.0.1:8786."
        ) from None
    except Exception as error:
        cause = str(error) or f"no answer in {_SECONDS_TO_CONNECT} s"
        raise InputError(
            f"--scheduler {address}: no Dask scheduler can be reached there ({cause}). "
            "Check the address and that it is running, or leave --scheduler out to run on this machine."
        ) from None
    stack.callback(client.close)
    return client


def _require_handshake(address: str) -> None:
    """Raise unless a scheduler answers. `Client` would hang on a silent port, such as a dead tunnel."""
    from distributed import Security
    from distributed.comm.core import connect

    async def shake_hands() -> None:
        options = Security().get_connection_args("client")
        comm = await asyncio.wait_for(connect(address, **options), _SECONDS_TO_CONNECT)
        await comm.close()

    # In a thread, because a notebook's own already runs an event loop.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, shake_hands()).result()


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence Dask's logging of errors that it recovers from. The sweep reports the others itself."""
    import distributed

    # Dask gives the client's logger a level of its own.
    loggers = [logging.getLogger(module.__name__) for module in (distributed, distributed.client)]
    with ExitStack() as restoring:
        for logger in loggers:
            restoring.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
