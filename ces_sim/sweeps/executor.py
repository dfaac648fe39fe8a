"""What a sweep asks of its workers, be they processes on this machine or a Dask cluster."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

RUNS_ARE_KEPT = "The finished runs are kept: go on with --resume."


class WorkersDied(Exception):
    """Several workers took a task in turn, and each died."""


class Executor(Protocol):
    def slots(self) -> list[str]:
        """A worker's name for each task to have out at once. There are none while there is no worker."""

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """The future of a call, which `worker` makes if it can. It is made again if the worker dies."""

    def result(self, future: Any) -> Any:
        """What a finished call returned, or `WorkersDied`. Ask once only."""

    def explaining_trouble(self) -> AbstractContextManager[None]:
        """A run's own failure comes back as a result, so whatever is raised is no fault of the variant."""


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split()) or repr(error)
