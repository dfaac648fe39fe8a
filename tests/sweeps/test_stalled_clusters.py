"""Dask workers that pause for memory, leave or never come. Each step waits for an event, not for a time."""

from contextlib import nullcontext

import dask
import pytest
from distributed import get_worker

import ces_sim
from ces_sim import CesSimError, InputError
from ces_sim.commands import run
from ces_sim.progress import Progress
from ces_sim.sweeps import cluster, command
from tests.reports.samples import until
from tests.sweeps.processes import after_first_run
from tests.sweeps.samples import SMALL
from tests.sweeps.servers import cluster_in_this_process
from tests.sweeps.test_sweeping import counting

GRANTS = [0, 0.1, 0.2, 0.3]


class Listener(Progress):
    """Keeps the warnings, and calls `on[code]` at each."""

    def __init__(self):
        self.notes, self.on = [], {}

    def warn(self, text):
        self.notes.append(text)
        self.on.get(text.code, lambda: None)()

    @property
    def codes(self):
        return [note.code.removeprefix("execution.") for note in self.notes]


@pytest.fixture
def heard(monkeypatch):
    listener = Listener()
    monkeypatch.setattr(command, "showing_progress", lambda _: nullcontext(listener))
    return listener


@pytest.fixture
def sweep(site, tmp_path, heard, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_BETWEEN_POLLS", 0)

    def swept(there, grants=GRANTS, wait="10 minutes", **options):
        options |= {"out": tmp_path / "out", "scheduler": there.scheduler_address, "tables_only": True}
        with dask.config.set({"ces-sim.wait-for-workers": wait}):
            result = ces_sim.sweep(
                site, SMALL | {"planning.refine": False}, vary={"policy.grant": grants}, **options
            )
        assert result.results["status"].tolist() == ["ok"] * len(grants)

    return swept


def use_memory(there, worker, fraction):
    """Set what the worker measures, as a fraction of its limit, and wait until the scheduler knows of it."""
    used = int(fraction * worker.memory_manager.memory_limit)
    seen = there.scheduler.workers[worker.address]
    # The metrics arrive before Dask acts on them, so that the sweep may poll quickly.
    worker.memory_manager.memory_pause_fraction = False
    worker.monitor.get_process_memory = lambda: used
    until(lambda: seen.metrics["memory"] == used)
    worker.memory_manager.memory_pause_fraction = 0.8
    until(lambda: seen.status.name == ("paused" if fraction > 0.8 else "running"))


@pytest.mark.slow
def test_a_paused_worker_is_reported_and_its_waiting_runs_go_to_another(sweep, heard, monkeypatch):
    real, makers = run.summary_of_run, []
    with cluster_in_this_process(workers=2, threads=1) as there:
        full, other = there.workers.values()

        def running(*arguments):
            makers.append(get_worker())
            if get_worker() is full:
                until(lambda: full.state.ready)
                use_memory(there, full, 0.9)
            return real(*arguments)

        monkeypatch.setattr(run, "summary_of_run", running)
        sweep(there)
    assert (makers.count(full), makers.count(other)) == (1, 3)
    (note,) = heard.notes
    limit = full.memory_manager.memory_limit / 1e9
    assert note.values == {"worker": full.address, "used_gb": pytest.approx(0.9 * limit), "limit_gb": limit}
    assert full.address in note and "--memory-limit" in note


@pytest.mark.slow
def test_a_paused_worker_may_take_any_time_over_the_run_that_it_has_begun(sweep, heard, monkeypatch):
    real, polls, made = run.summary_of_run, counting(monkeypatch, cluster._WorkerWatch, "active"), []
    with cluster_in_this_process() as there:

        def running(*arguments):
            made.append(arguments)
            use_memory(there, get_worker(), 0.9)
            until(lambda: heard.notes)
            enough = len(polls) + 3
            until(lambda: len(polls) >= enough)
            use_memory(there, get_worker(), 0.1)
            return real(*arguments)

        monkeypatch.setattr(run, "summary_of_run", running)
        sweep(there, [0], wait=0)
    assert (heard.codes, len(made)) == (["worker_paused"], 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("codes", "cause"), [(["worker_paused", "all_paused"], "--memory-limit"), (["all_left"], "has left")]
)
def test_a_sweep_with_no_worker_to_run_ends_and_resumes(sweep, heard, monkeypatch, tmp_path, codes, cause):
    with cluster_in_this_process() as there:
        worker = there.workers[0]
        if "all_paused" in codes:
            after_first_run(monkeypatch, lambda: use_memory(there, worker, 0.9))
        else:
            after_first_run(monkeypatch, lambda: there.sync(worker.close))
        with pytest.raises(CesSimError, match=f"{cause}.*--resume") as failure:
            sweep(there, wait=0, workers=1)
        assert (set(heard.codes), isinstance(failure.value, InputError)) == (set(codes), False)

    kept = len((tmp_path / "out/summaries.jsonl").read_text().splitlines())
    made = counting(monkeypatch, run, "summary_of_run")
    with cluster_in_this_process() as there:
        sweep(there, resume=True)
    assert 0 < kept == len(GRANTS) - len(made)


@pytest.mark.slow
def test_the_first_worker_is_waited_for_and_so_is_a_successor(sweep, heard, monkeypatch):
    with cluster_in_this_process(workers=0) as there:
        heard.on = {
            "execution.no_worker_yet": lambda: there.scale(1),
            "execution.all_left": lambda: there.scale(2),
        }
        after_first_run(monkeypatch, lambda: there.sync(there.workers[0].close))
        sweep(there, workers=1)
    assert heard.codes == ["no_worker_yet", "all_left"]


def test_the_wait_for_the_first_worker_has_no_limit(heard):
    with dask.config.set({"ces-sim.wait-for-workers": 0}):
        watch = cluster._WorkerWatch(heard)
    assert [watch.active({}) for _ in range(3)] == [[], [], []]
    assert heard.codes == ["no_worker_yet"]


@pytest.mark.parametrize("wait", ["soon", "", None, [1]])
def test_a_wait_that_is_no_time_is_refused(heard, wait):
    with dask.config.set({"ces-sim.wait-for-workers": wait}), pytest.raises(InputError, match="Give a time"):
        cluster._WorkerWatch(heard)
