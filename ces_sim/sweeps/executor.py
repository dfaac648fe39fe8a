"""What a sweep asks of its workers, be they processes on this machine or a Dask cluster."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

RUNS_ARE_KEPT = "The finished runs are kept: go on with --resume."


class WorkersDied(Exception):
    """Several workers took a task in turn, and each died."""


class Executor(Protocol):
    def slots(self) -> list[str]:
        """One worker's name per task that may be in flight. Polled often; it may warn or raise."""

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Schedule a call, preferably on `worker`, or on any worker if that is "".

        The call is retried if its worker dies, and in the end raises `WorkersDied`. The future is cancelled
        if the call waits for a worker that will not start it.
        """

    def explain(self, error: Exception) -> str:
        """A message for the user, with the cause of a worker's error and its remedy."""


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split()) or repr(error)
