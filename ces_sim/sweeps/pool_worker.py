"""One process of the pool: `python -m ces_sim.sweeps.pool_worker SCRATCH`.

Pickled calls come on standard input, and their replies go to standard output. The process ends when its
input closes, as it does however the sweep's process ends.
"""

import gc
import os
import pickle
import queue
import shutil
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from ces_sim.sweeps.executor import cause_of

READY = b"ces-sim worker ready\n"
_REMOVAL_ATTEMPTS = 20


def _read_calls(pipe: IO[bytes], calls: queue.SimpleQueue[bytes], scratch: str) -> None:
    """Queue the calls. When the pipe closes, clear up and end the process, even in the middle of a run."""
    try:
        while True:
            calls.put(pickle.load(pipe))
    finally:
        # The run under way may add a file while its folder is being emptied.
        for _ in range(_REMOVAL_ATTEMPTS):
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


def _load_libraries() -> None:
    """Import while the sweep checks its input. The garbage collector need never scan what is imported."""
    gc.disable()
    import_module("pyomo.core")
    import_module("ces_sim.commands.run")
    import_module("ces_sim.sweeps.tasks")
    gc.freeze()
    # A full collection would walk every cached solve.
    gc.set_threshold(50_000, 20, 100)
    gc.enable()


def _reply(call: bytes) -> tuple[Any, str]:
    """The call's result, and the text of its error."""
    try:
        function, arguments = pickle.loads(call)
        return function(*arguments), ""
    except Exception as error:
        return None, cause_of(error)


def main() -> None:
    # Move the pipes off descriptors 0 and 1, so that a plugin that reads or prints cannot corrupt them.
    pipe, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if sys.platform != "win32":
        # A process that a plugin forks would hold the pipe open, and so hide this one's death.
        os.register_at_fork(after_in_child=lambda: os.dup2(2, replies.fileno()))
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    reader = threading.Thread(target=_read_calls, args=(pipe, calls, sys.argv[1]), daemon=True)
    reader.start()
    _load_libraries()
    with suppress(OSError):
        replies.write(b"\n" + READY)
        while True:
            replies.flush()
            pickle.dump(_reply(calls.get()), replies)
    # The sweep has gone, and the reader is clearing up.
    reader.join()


if __name__ == "__main__":
    main()
