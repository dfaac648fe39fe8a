"""The workers of a sweep on a Dask cluster. The client connects to the scheduler, and listens on no port."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import cycle, islice
from typing import Any

from ces_sim.errors import CesSimError, InputError
from ces_sim.sweeps.executor import RUNS_ARE_KEPT, WorkersDied, cause_of

_SECONDS_TO_CONNECT = 5
_CLIENT_SETTINGS = {
    # Each run carries its own data, so that a worker's death loses nothing that another needs.
    "distributed.admin.large-graph-warning-threshold": "1TB",
    # Dask keeps each connection's last 1,000 messages for debugging, and here each holds a run's meter data.
    "distributed.admin.low-level-log-length": 10,
}


class DaskCluster:
    """An `Executor` on the scheduler at `address`, whose connection ends with `stack`."""

    def __init__(self, address: str, most_at_once: int | None, stack: ExitStack) -> None:
        self._most_at_once = most_at_once
        stack.enter_context(_quiet_dask())
        try:
            _greet(address)
            self._client = _connected(address, stack)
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

    def slots(self) -> list[str]:
        # Some waiting tasks hide the network's delay, and tell an adaptive cluster to grow.
        workers = list(self._client.nthreads())
        return list(islice(cycle(workers), self._most_at_once or 2 * len(workers)))

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        return self._client.submit(function, *arguments, pure=False, **place)

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise WorkersDied from None
        finally:
            future.release()

    @contextmanager
    def explaining_trouble(self) -> Iterator[None]:
        from distributed.comm.core import CommClosedError

        try:
            yield
        except (CancelledError, CommClosedError, ConnectionError, TimeoutError) as error:
            raise CesSimError(f"The connection to the scheduler was lost. {RUNS_ARE_KEPT}") from error
        except CesSimError:
            raise
        except Exception as error:
            raise CesSimError(
                f"The cluster cannot go on ({cause_of(error)}). The scheduler and every worker must be "
                f"running, with this version of ces-sim and room for temporary files. {RUNS_ARE_KEPT}"
            ) from error


def _greet(address: str) -> None:
    """A client would wait for ever at a port that accepts and then says nothing, as a dead tunnel does."""
    from distributed import Security
    from distributed.comm.core import connect

    async def shake_hands() -> None:
        options = Security().get_connection_args("client")
        comm = await asyncio.wait_for(connect(address, **options), _SECONDS_TO_CONNECT)
        await comm.close()

    # In a thread, because a notebook's own already runs an event loop.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, shake_hands()).result()


def _connected(address: str, stack: ExitStack) -> Any:
    import dask
    from distributed import Client

    stack.enter_context(dask.config.set(_CLIENT_SETTINGS))
    client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False, direct_to_workers=False)
    stack.callback(client.close)
    return client


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for much that it recovers from. What it cannot, the sweep reports."""
    import distributed

    # Dask gives the client's logger a level of its own.
    loggers = [logging.getLogger(module.__name__) for module in (distributed, distributed.client)]
    with ExitStack() as restoring:
        for logger in loggers:
            restoring.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
