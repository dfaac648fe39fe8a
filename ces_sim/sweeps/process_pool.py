"""The workers of a sweep on one machine. They are reached through pipes, so nobody else can reach them.

The libraries' pools do not fit. None can send a call to a chosen worker, each fails all its calls when one
worker dies, and each leaves its workers running when the sweep is killed. `ProcessPoolExecutor` also runs an
unguarded script again in every worker. loky does not, but it leaves two tracker processes behind, and
replaces a worker that has grown by 300 MB, which loses its cache of solves.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ces_sim.errors import CesSimError
from ces_sim.sweeps import pool_worker
from ces_sim.sweeps.executor import WorkersDied, cause_of

_ATTEMPTS = 3
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class ProcessPool:
    """An `Executor` of `count` processes, or one a core, but no more than `runs`. They end with `stack`."""

    def __init__(self, count: int | None, runs: int, stack: ExitStack) -> None:
        from ces_sim.optimisation.solvers.threads import available_cores

        self._workers: dict[str, _Worker] = {}
        try:
            for number in range(min(count or available_cores(), runs)):
                scratch = tempfile.TemporaryDirectory(prefix="ces-sim-sweep-", ignore_cleanup_errors=True)
                self._workers[str(number)] = worker = _Worker(stack.enter_context(scratch))
                stack.callback(worker.stop)
        except OSError as error:
            raise CesSimError(self.explain(error)) from error

    def slots(self) -> list[str]:
        # One each, so that no run waits behind another while a worker is idle.
        return list(self._workers)

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._workers[worker].submit(pickle.dumps((function, arguments)))

    def explain(self, error: Exception) -> str:
        return (
            f"The local workers cannot go on ({cause_of(error)}). Check the memory and the room for "
            "temporary files, or give fewer --workers."
        )


class _Worker:
    """One process, which is replaced if it dies, and a thread that waits for its replies."""

    _process: "subprocess.Popen[bytes]"
    _is_ready: bool

    def __init__(self, scratch: str) -> None:
        self._scratch, self._log = scratch, Path(scratch, "worker.log")
        self._thread = ThreadPoolExecutor(1)
        self._replacing = threading.Lock()
        self._is_stopped = False
        self._start()

    def submit(self, call: bytes) -> Future[Any]:
        return self._thread.submit(self._call, call)

    def stop(self) -> None:
        with self._replacing:
            self._is_stopped = True
            self._process.kill()
        self._thread.shutdown()
        self._reap()

    def _call(self, call: bytes) -> Any:
        """Send a pickled call and wait for its result, on a new process each time that one dies."""
        for attempt in range(_ATTEMPTS):
            if attempt or self._process.poll() is not None:
                self._replace()
            calls, replies = self._process.stdin, self._process.stdout
            assert calls and replies
            # Read up to that line, since Python's start-up may print lines of its own first.
            self._is_ready = self._is_ready or pool_worker.READY in replies
            try:
                pickle.dump(call, calls)
                calls.flush()
                value, error = pickle.load(replies)
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            if error:
                raise RuntimeError(error)
            return value
        self._reap()
        if self._is_ready:
            raise WorkersDied
        last_line = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise CesSimError(
            f"The local workers cannot start ({last_line or 'they end at once'}). "
            "Check the memory and the installation, and go on with --resume."
        )

    def _replace(self) -> None:
        with self._replacing:
            if self._is_stopped:
                raise WorkersDied
            self._reap()
            self._start()

    def _start(self) -> None:
        environment = {
            **os.environ,
            **dict.fromkeys(_THREAD_COUNTS, "1"),
            "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
            "TMPDIR": self._scratch,
        }
        self._is_ready = False
        with self._log.open("wb") as log:
            # In a session of its own, so that Ctrl-C reaches only the sweep, which then ends it.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", pool_worker.__name__, self._scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment,
                start_new_session=True,
            )

    def _reap(self) -> None:
        # Leaving the block closes the pipes, in which half a call may be stuck, and waits.
        with suppress(OSError), self._process:
            self._process.kill()
