"""Progress on standard error: a bar in a terminal, and occasional lines anywhere else."""

import datetime as dt
import math
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich import progress as bars

from ces_sim.progress import Progress
from ces_sim.reports.terminal.console import console

_SECONDS_BETWEEN_LINES = 5.0
_BAR_WIDTH = 20
_SLOW_RUN_ADVICE = (
    "At this pace it will take over an hour. These settings are quicker: settlement.rule=dual-price, "
    "settlement.period=month, data.step_minutes=60, or a settlement.time_limit. Ctrl-C stops it."
)


class _Quiet(Progress):
    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)


class _Display(Progress):
    """Rich keeps the count, and estimates the time left from the pace so far."""

    def __init__(self, tasks: bars.Progress) -> None:
        self._tasks, self._advised = tasks, False

    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        earlier = self._tasks.task_ids
        self._tasks.add_task(name, total=total, completed=done, status="")
        for task in earlier:
            self._tasks.remove_task(task)
        self.print_line()

    def advance(self) -> None:
        for task in self._tasks.tasks[-1:]:
            self._tasks.update(task.id, advance=1, status="")
            if task.finished:
                self.print_line()

    def status(self, text: str) -> None:
        for task in self._tasks.tasks[-1:]:
            self._tasks.update(task.id, status=text)

    def warn(self, text: str) -> None:
        # A closed stderr must not abort the run.
        with suppress(OSError, ValueError):
            print(text, file=sys.stderr, flush=True)

    def print_line(self) -> None:
        """Print the progress as a line if there is no live bar. Warn once if over an hour remains."""
        for task in self._tasks.tasks[-1:]:
            left = task.time_remaining or 0
            if left > 3600 and task.percentage >= 1 and not self._advised:
                self._advised = True
                self.warn(_SLOW_RUN_ADVICE)
            if not self._tasks.disable:
                return
            filled = "#" * int(_BAR_WIDTH * task.percentage / 100)
            bar = f" [{filled:{_BAR_WIDTH}}] {task.completed}/{task.total}" if task.total else ""
            detail = [task.fields["status"], f"about {dt.timedelta(seconds=left)} left" if left else ""]
            self.warn(": ".join(filter(None, [task.description + bar, ", ".join(filter(None, detail))])))


@contextmanager
def showing_progress(wanted: bool = True) -> Iterator[Progress]:
    """Yield a command's progress display. If not `wanted`, it shows nothing and uses `warnings.warn`."""
    if not wanted:
        yield _Quiet()
        return
    terminal = console(stderr=True)
    tasks = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(_BAR_WIDTH),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("{task.fields[status]}", markup=False),
        console=terminal,
        transient=True,
        refresh_per_second=4,
        # Days are quick and settlements slow, so average the speed over the whole stage.
        speed_estimate_period=math.inf,
        disable=not (sys.stderr.isatty() or terminal.is_jupyter),
    )
    display, ended = _Display(tasks), threading.Event()

    def keep_printing() -> None:
        while not ended.wait(_SECONDS_BETWEEN_LINES):
            display.print_line()

    # A thread prints the lines, so that they continue during a long solve.
    thread = threading.Thread(target=keep_printing, name="ces-sim progress", daemon=True)
    with tasks:
        thread.start()
        try:
            yield display
        finally:
            ended.set()
            thread.join()
