"""Hand plans and runs to the workers, and take the runs back as they finish."""

import queue
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ces_sim.progress import Progress
from ces_sim.sweeps import tasks
from ces_sim.sweeps.backlog import Backlog, Task
from ces_sim.sweeps.executor import Executor, WorkersDied
from ces_sim.sweeps.jobs import Job

_SECONDS_BETWEEN_LOOKS = 0.2
_KILLS_WORKERS = "Each worker that took this run died. It may need more memory than a worker has."


def finished_runs(
    executor: Executor, jobs: Sequence[Job], progress: Progress, *, tables_only: bool = False
) -> Iterator[tuple[Job, tasks.RunFiles | str]]:
    """Each job with its run's files, or why it failed, in the order in which they end."""
    backlog = Backlog(jobs)
    under_way: dict[Any, Task] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    version = tasks.own_version()

    def submit(task: Task) -> None:
        call = (
            (tasks.make_plan, task.job.parcel, version, tables_only)
            if task.is_plan
            else (tasks.make_run, task.job.parcel, version, task.family.plan, tables_only)
        )
        future = executor.submit(task.worker, *call)
        under_way[future] = task
        future.add_done_callback(ended.put)

    def hand_out() -> None:
        slots = executor.slots()
        progress.status("" if slots else "waiting for a worker")
        # Dask never gives a waiting task to a new worker if it was meant for one that has died.
        for future, stranded in list(under_way.items()):
            if stranded.worker and stranded.worker not in slots and not future.done():
                del under_way[future]
                future.cancel()
                submit(replace(stranded, worker=""))
        # With no worker one task still waits at the scheduler, which tells an adaptive cluster to grow.
        free = Counter(slots or [""]) - Counter(task.worker for task in under_way.values())
        for worker in list(free.elements())[: max(max(len(slots), 1) - len(under_way), 0)]:
            if (task := backlog.next_for(worker)) is None:
                return
            submit(task)

    while backlog or under_way:
        with executor.explaining_trouble():
            hand_out()
            try:
                future = ended.get(timeout=_SECONDS_BETWEEN_LOOKS)
            except queue.Empty:
                continue
            if (task := under_way.pop(future, None)) is None:
                continue
            try:
                outcome = executor.result(future)
            except WorkersDied:
                outcome = None if task.is_plan else _KILLS_WORKERS
            if task.is_plan:
                task.family.plan, task.family.is_ready = outcome, True
                continue
            # No worker should wait for the client's disk.
            hand_out()
        yield task.job, outcome
