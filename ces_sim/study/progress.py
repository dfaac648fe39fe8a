"""How a long job tells of its progress."""

from typing import Protocol


class Progress(Protocol):
    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        """A new part of the job begins, with `total` steps if that is known."""

    def advance(self) -> None: ...

    def status(self, text: str) -> None:
        """What the present step is busy with."""


class Silent:
    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        pass

    def advance(self) -> None:
        pass

    def status(self, text: str) -> None:
        pass


SILENT = Silent()
