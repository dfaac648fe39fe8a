"""Progress on standard error: a bar in a terminal, and occasional lines anywhere else."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars

from ces_sim.study.progress import SILENT, Progress
from ces_sim.views.console import console

_SECONDS_BETWEEN_LINES = 5.0
_BAR_WIDTH = 20


class _Bar:
    def __init__(self, display: bars.Progress) -> None:
        self._display = display
        self._task: bars.TaskID | None = None

    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        if self._task is not None:
            self._display.remove_task(self._task)
        self._task = self._display.add_task(name, total=total, completed=done, status="")

    def advance(self) -> None:
        if self._task is not None:
            self._display.update(self._task, advance=1, status="")

    def status(self, text: str) -> None:
        if self._task is not None:
            self._display.update(self._task, status=text)


class _Lines:
    def __init__(self) -> None:
        self._name, self._done, self._printed = "", 0, 0.0
        self._total: int | None = None

    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        self._name, self._total, self._done = name, total, done
        self._print("")

    def advance(self) -> None:
        self._done += 1
        if self._done == self._total:
            self._print("")
        self.status("")

    def status(self, text: str) -> None:
        if time.monotonic() - self._printed >= _SECONDS_BETWEEN_LINES:
            self._print(text)

    def _print(self, text: str) -> None:
        self._printed = time.monotonic()
        bar = ""
        if self._total:
            bar = (
                f" [{'#' * (_BAR_WIDTH * self._done // self._total):{_BAR_WIDTH}}] {self._done}/{self._total}"
            )
        print(f"{self._name}{bar}{': ' if text else ''}{text}", file=sys.stderr, flush=True)


@contextmanager
def showing_progress(wanted: bool = True) -> Iterator[Progress]:
    terminal = console(stderr=True)
    if not wanted:
        yield SILENT
    elif not (sys.stderr.isatty() or terminal.is_jupyter):
        yield _Lines()
    else:
        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(_BAR_WIDTH),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.fields[status]}", markup=False),
        )
        with bars.Progress(*columns, console=terminal, transient=True, refresh_per_second=4) as display:
            yield _Bar(display)
