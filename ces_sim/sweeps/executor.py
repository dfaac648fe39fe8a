"""What a sweep asks of its workers, be they processes on this machine or a Dask cluster."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

RUNS_ARE_KEPT = "The finished runs are kept: go on with --resume."


class WorkersDied(Exception):
    """Several workers took a task in turn, and each died."""


class Executor(Protocol):
    def slots(self) -> list[str]:
        """A worker's name for each task to have out at once. It is asked often, and may warn or give up."""

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Make a call, on `worker` if it can, or on any if that is "".

        The call is retried if its worker dies, and in the end raises `WorkersDied`. The future is cancelled
        if the call waits for a worker that will not start it.
        """

    def explain(self, error: Exception) -> str:
        """The cause and the way out, for an error from these workers."""


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split()) or repr(error)
