"""Hand plans and runs to the workers, and take the runs back as they finish."""

import queue
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ces_sim.errors import CesSimError
from ces_sim.study.progress import Progress
from ces_sim.study.sweep import tasks
from ces_sim.study.sweep.cluster import Cluster
from ces_sim.study.sweep.jobs import Job

_SECONDS_BETWEEN_LOOKS = 0.2
_KILLS_WORKERS = "Each worker that took this run died. It may need more memory than a worker has."


@dataclass(frozen=True)
class _Task:
    jobs: Sequence[Job]
    """One to run, or several to make the plan for."""
    plan: tasks.Plan | None = None


def finished_runs(
    cluster: Cluster, jobs: Sequence[Job], progress: Progress
) -> Iterator[tuple[Job, tasks.RunFiles | str]]:
    """Each job with its run's files, or why it failed, in the order in which they end."""
    by_plan: dict[str, list[Job]] = {}
    for job in jobs:
        by_plan.setdefault(job.plan_key, []).append(job)
    # Shared plans go first, since other runs wait for them.
    waiting = deque(_Task(sharers) for sharers in sorted(by_plan.values(), key=len, reverse=True))
    under_way: dict[Any, _Task] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    version = tasks.own_version()

    def hand_out() -> None:
        capacity = cluster.capacity()
        progress.status("" if capacity else "waiting for a worker")
        while waiting and len(under_way) < max(capacity, 1):
            task = waiting.popleft()
            parcel = task.jobs[0].parcel
            call = (
                (tasks.make_plan, parcel, version)
                if len(task.jobs) > 1
                else (tasks.make_run, parcel, version, task.plan)
            )
            future = cluster.client.submit(*call, pure=False)
            under_way[future] = task
            future.add_done_callback(ended.put)

    while waiting or under_way:
        with _cluster_trouble():
            hand_out()
            try:
                future = ended.get(timeout=_SECONDS_BETWEEN_LOOKS)
            except queue.Empty:
                continue
            task = under_way.pop(future)
            outcome = _result(future, None if len(task.jobs) > 1 else _KILLS_WORKERS)
            if len(task.jobs) > 1:
                waiting.extend(_Task([job], outcome) for job in task.jobs)
                continue
            # No worker should wait for the client's disk.
            hand_out()
        yield task.jobs[0], outcome


def _result(future: Any, if_deadly: str | None) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return if_deadly
    finally:
        future.release()


@contextmanager
def _cluster_trouble() -> Iterator[None]:
    """A run's own failure comes back as a result, so whatever is raised is no fault of the variant."""
    from distributed.comm.core import CommClosedError

    kept = "The finished runs are kept: go on with --resume."
    try:
        yield
    except (CancelledError, CommClosedError, ConnectionError, TimeoutError) as error:
        raise CesSimError(f"The connection to the scheduler was lost. {kept}") from error
    except CesSimError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or repr(error)
        raise CesSimError(
            f"The cluster cannot go on ({cause}). The scheduler and every worker must be running, with this "
            f"version of ces-sim and room for temporary files. {kept}"
        ) from error
