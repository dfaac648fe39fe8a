"""Progress on standard error: a bar in a terminal, and occasional lines anywhere else."""

import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from rich import progress as bars

from ces_sim.progress import Progress, Silent, TimeLeft, spoken
from ces_sim.reports.terminal.console import console

_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BETWEEN_TICKS = 0.5
_BAR_WIDTH = 20


class _Quiet(Silent):
    def warn(self, text: str | None) -> None:
        if text:
            warnings.warn(text, stacklevel=2)


class _Lines:
    """A job's state, printed at each stage and then every few seconds."""

    def __init__(self) -> None:
        self._name, self._status, self._done, self._printed = "", "", 0, 0.0
        self._total: int | None = None
        self._expected: TimeLeft | None = None
        self._by_steps = TimeLeft(float("inf"))

    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        self._name, self._total, self._done, self._status = name, total, done, ""
        self._by_steps = TimeLeft(float("inf"))
        self._by_steps.pace((total or 0) - done)
        self._show()

    def advance(self) -> None:
        self._done, self._status = self._done + 1, ""
        self._by_steps.pace((self._total or 0) - self._done)
        if self._done == self._total:
            self._show()

    def status(self, text: str) -> None:
        self._status = text

    def expect(self, left: TimeLeft | None) -> None:
        self._expected = left

    def warn(self, text: str | None) -> None:
        if text:
            self._print(text)

    def tick(self) -> None:
        if self._name and time.monotonic() - self._printed >= _SECONDS_BETWEEN_LINES:
            self._show()

    @property
    def _detail(self) -> str:
        seconds = (self._expected or self._by_steps).seconds()
        left = f"about {spoken(seconds)} left" if seconds and self._done != self._total else ""
        return ", ".join(filter(None, [self._status, left]))

    def _show(self) -> None:
        self._printed, bar, total = time.monotonic(), "", self._total
        if total:
            bar = f" [{'#' * (_BAR_WIDTH * self._done // total):{_BAR_WIDTH}}] {self._done}/{total}"
        self._print(": ".join(filter(None, [self._name + bar, self._detail])))

    def _print(self, line: str) -> None:
        # Nobody may be reading any more, which is no reason to lose the work.
        with suppress(OSError, ValueError):
            print(line, file=sys.stderr, flush=True)


class _Bar(_Lines):
    def __init__(self, display: bars.Progress) -> None:
        super().__init__()
        self._display = display
        self._tasks: list[bars.TaskID] = []

    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        for task in self._tasks[-1:]:
            self._display.update(task, visible=False)
        self._tasks.append(self._display.add_task(name, total=total, status=""))
        super().stage(name, total, done)

    def tick(self) -> None:
        self._show()

    def _show(self) -> None:
        for task in self._tasks[-1:]:
            self._display.update(task, completed=self._done, status=self._detail)

    def _print(self, line: str) -> None:
        self._display.console.print(line, markup=False, highlight=False)


@contextmanager
def _ticking(shown: _Lines) -> Iterator[None]:
    """From a thread, so that the display moves during a long solve too."""
    ended = threading.Event()

    def tick() -> None:
        while not ended.wait(_SECONDS_BETWEEN_TICKS):
            shown.tick()

    thread = threading.Thread(target=tick, name="ces-sim progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


@contextmanager
def showing_progress(wanted: bool = True) -> Iterator[Progress]:
    if not wanted:
        yield _Quiet()
        return
    terminal, shown = console(stderr=True), _Lines()
    with ExitStack() as stack:
        if sys.stderr.isatty() or terminal.is_jupyter:
            columns = (
                bars.TextColumn("{task.description}", markup=False),
                bars.BarColumn(_BAR_WIDTH),
                bars.TaskProgressColumn(),
                bars.TimeElapsedColumn(),
                bars.TextColumn("{task.fields[status]}", markup=False),
            )
            display = bars.Progress(*columns, console=terminal, transient=True, refresh_per_second=4)
            shown = _Bar(stack.enter_context(display))
        stack.enter_context(_ticking(shown))
        yield shown
