"""Which run a worker gets next. Runs that share a plan share most of their solves, so they stay together."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ces_sim.sweeps.jobs import Job
from ces_sim.sweeps.tasks import Plan


@dataclass(eq=False)
class Family:
    """The runs that start from one plan, and are not yet handed out."""

    jobs: deque[Job]
    owner: str = ""
    plan: Plan | None = None
    is_ready: bool = False
    """Whether its runs need wait for no plan."""


@dataclass(frozen=True)
class Task:
    worker: str
    family: Family
    job: Job
    is_plan: bool = False
    """Whether to make the job's plan, for its whole family, in place of its run."""


class Backlog:
    def __init__(self, jobs: Sequence[Job]) -> None:
        by_plan: dict[str, Family] = {}
        for job in jobs:
            by_plan.setdefault(job.plan_key, Family(deque())).jobs.append(job)
        # Large families go first, so that the sweep does not end on one.
        self._untouched = deque(sorted(by_plan.values(), key=lambda family: len(family.jobs), reverse=True))
        self._begun: list[Family] = []

    def __bool__(self) -> bool:
        return bool(self._untouched) or any(family.jobs for family in self._begun)

    def next_for(self, worker: str) -> Task | None:
        """A run of its own family, or else a new family, or else a run from the far end of another's."""
        self._begun = [family for family in self._begun if family.jobs]
        ready = [family for family in self._begun if family.is_ready]
        if own := next((family for family in ready if family.owner == worker), None):
            return Task(worker, own, own.jobs.popleft())
        if self._untouched:
            family = self._untouched.popleft()
            if len(family.jobs) == 1:
                return Task(worker, family, family.jobs[0])
            family.owner = worker
            self._begun.append(family)
            return Task(worker, family, family.jobs[0], is_plan=True)
        longest = max(ready, key=lambda family: len(family.jobs), default=None)
        return Task(worker, longest, longest.jobs.pop()) if longest else None
