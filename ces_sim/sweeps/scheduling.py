"""Hand plans and runs to the workers, and collect the runs as they finish.

Runs with the same plan share most solves, so they stay on one worker unless another would be idle.
"""

import queue
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

from ces_sim.errors import CesSimError
from ces_sim.progress import Progress
from ces_sim.sweeps import tasks
from ces_sim.sweeps.executor import RUNS_ARE_KEPT, Executor, WorkersDied
from ces_sim.sweeps.jobs import Job

_POLL_SECONDS = 0.2
_KILLS_WORKERS = "Each worker that took this run died. It may need more memory than a worker has."


@dataclass(eq=False)
class _PlanGroup:
    """The runs that start from one plan, and are not yet handed out."""

    jobs: deque[Job]
    owner: str = ""
    """The worker that was asked for the plan."""
    is_planned: bool = False
    plan: tasks.Plan | None = None


@dataclass(frozen=True)
class _Task:
    worker: str
    group: _PlanGroup
    job: Job
    is_plan: bool = False
    """Whether to make the job's plan, for its whole group, in place of its run."""


class _RunQueue:
    """The runs that are not yet handed out. It is true while there are any."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        groups: dict[str, _PlanGroup] = {}
        for job in jobs:
            groups.setdefault(job.plan_key, _PlanGroup(deque())).jobs.append(job)
        # Large groups go first, so that the sweep does not end on one.
        self._unstarted = deque(sorted(groups.values(), key=lambda group: len(group.jobs), reverse=True))
        self._started: list[_PlanGroup] = []

    def __bool__(self) -> bool:
        return bool(self._unstarted) or any(group.jobs for group in self._started)

    def next_for(self, worker: str) -> _Task | None:
        """A run of the worker's own group, or else a new group, or else the last run of the largest group."""
        self._started = [group for group in self._started if group.jobs]
        planned = [group for group in self._started if group.is_planned]
        if own := next((group for group in planned if group.owner == worker), None):
            return _Task(worker, own, own.jobs.popleft())
        if self._unstarted:
            group = self._unstarted.popleft()
            if len(group.jobs) == 1:
                return _Task(worker, group, group.jobs[0])
            group.owner = worker
            self._started.append(group)
            return _Task(worker, group, group.jobs[0], is_plan=True)
        largest = max(planned, key=lambda group: len(group.jobs), default=None)
        return _Task(worker, largest, largest.jobs.pop()) if largest else None


def finished_runs(
    executor: Executor, jobs: Sequence[Job], progress: Progress, *, tables_only: bool = False
) -> Iterator[tuple[Job, tasks.RunFiles | str]]:
    """Each job with its run's files, or why it failed, in the order in which they end."""
    waiting = _RunQueue(jobs)
    under_way: dict[Future[Any], _Task] = {}
    ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    version = tasks.own_version()

    def submit(task: _Task) -> None:
        payload = task.job.payload
        if task.is_plan:
            future = executor.submit(task.worker, tasks.make_plan, payload, version, tables_only)
        else:
            future = executor.submit(
                task.worker, tasks.make_run, payload, version, task.group.plan, tables_only
            )
        under_way[future] = task
        future.add_done_callback(ended.put)

    def fill(slots: list[str]) -> None:
        free = Counter(slots) - Counter(task.worker for task in under_way.values())
        for worker in free.elements():
            if len(under_way) >= len(slots) or (task := waiting.next_for(worker)) is None:
                return
            submit(task)

    try:
        while waiting or under_way:
            # With no worker one task still waits at the scheduler, which tells an adaptive cluster to grow.
            slots = executor.slots() or [""]
            progress.status("" if any(slots) else "waiting for a worker")
            fill(slots)
            try:
                future = ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            task = under_way.pop(future)
            if future.cancelled():
                submit(replace(task, worker=""))
                continue
            died = isinstance(future.exception(), WorkersDied)
            if task.is_plan:
                task.group.plan, task.group.is_planned = None if died else future.result(), True
                continue
            outcome = _KILLS_WORKERS if died else future.result()
            # No worker should wait while the client stores this run.
            fill(slots)
            yield task.job, outcome
    except CesSimError:
        raise
    except Exception as error:
        # A run's own failure comes back as its outcome, so this is no fault of a variant.
        raise CesSimError(f"{executor.explain(error)} {RUNS_ARE_KEPT}") from error
