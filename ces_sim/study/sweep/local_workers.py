"""The local cluster's processes.

Dask's own come from `multiprocessing`, which runs the user's script again in each unless it is guarded.
"""

import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self

from ces_sim.errors import CesSimError

_MOST_FAILED_STARTS = 3
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class LocalWorkers:
    """Processes that start at once, join a scheduler when there is one, and are replaced if they die."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._changing = threading.Lock()
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._address = ""
        self._closing = False

    def __enter__(self) -> Self:
        self._scratch = tempfile.TemporaryDirectory(prefix="ces-sim-sweep-", ignore_cleanup_errors=True)
        self._log = Path(self._scratch.name, "workers.log")
        self._log.touch()
        self._keepers = [
            threading.Thread(target=self._keep_one_alive, daemon=True) for _ in range(self._count)
        ]
        for keeper in self._keepers:
            keeper.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        self._scratch.cleanup()

    @property
    def scratch(self) -> str:
        """A folder that goes with the workers."""
        return self._scratch.name

    def join(self, address: str) -> None:
        with self._changing:
            self._address = address
            for process in self._processes:
                self._tell_address(process)

    def stop(self) -> None:
        with self._changing:
            self._closing = True
            for process in self._processes:
                process.kill()
        for keeper in self._keepers:
            keeper.join()

    def require_alive(self) -> None:
        if not any(keeper.is_alive() for keeper in self._keepers):
            last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise CesSimError(
                f"The local workers cannot start ({last_words or 'they end at once'}). "
                "Check the memory and the installation, and go on with --resume."
            )

    def _keep_one_alive(self) -> None:
        failed_starts = 0
        while failed_starts < _MOST_FAILED_STARTS:
            with self._changing:
                if self._closing:
                    return
                process = self._started()
                self._processes.add(process)
                if self._address:
                    self._tell_address(process)
            assert process.stdin and process.stdout
            failed_starts = 0 if b"joined" in process.stdout.read() else failed_starts + 1
            process.wait()
            with self._changing:
                self._processes.remove(process)
            process.stdin.close()
            process.stdout.close()

    def _started(self) -> "subprocess.Popen[bytes]":
        scratch = self.scratch
        environment = {
            **os.environ,
            **dict.fromkeys(_THREAD_COUNTS, "1"),
            "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
            "TMPDIR": scratch,
            "DASK_TEMPORARY_DIRECTORY": scratch,
        }
        with self._log.open("ab") as log:
            # In a session of its own, so that Ctrl-C reaches only the sweep, which then ends it.
            return subprocess.Popen(
                [sys.executable, "-P", "-m", "ces_sim.study.sweep.local_worker", scratch],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment,
                start_new_session=True,
            )

    def _tell_address(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin
        with suppress(OSError):
            process.stdin.write(f"{self._address}\n".encode())
