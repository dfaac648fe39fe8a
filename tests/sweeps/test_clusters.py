"""Dask: the same tables as on one machine, whatever becomes of the workers."""

import gc
import json
import socket
import time
import tracemalloc
from contextlib import ExitStack

import psutil
import pytest
from distributed import get_worker

import ces_sim
from ces_sim import CesSimError, InputError
from ces_sim.cli import app
from ces_sim.commands import run
from ces_sim.progress import SILENT
from ces_sim.sweeps.cluster import DaskCluster
from tests.cli.running import invoke
from tests.simulation.test_plugins import PLUGIN
from tests.sweeps import servers
from tests.sweeps.processes import after_first_run, started
from tests.sweeps.samples import tables

GRANTS = {"policy.grant": [0.3, 0]}


def listening():
    return {each.laddr for each in psutil.Process().net_connections("all") if each.status == "LISTEN"}


def lose_the_worker_of(monkeypatch, is_deadly):
    """Cut a worker off from its scheduler in the middle of such a run, as its death would."""
    real = run.run_scenario

    def running(scenario, *arguments, **options):
        if not is_deadly(scenario):
            return real(scenario, *arguments, **options)
        worker = get_worker()
        worker.loop.add_callback(worker.batched_stream.comm.abort)
        while worker.status.name == "running":
            time.sleep(0.01)

    monkeypatch.setattr(run, "run_scenario", running)


@pytest.mark.slow
def test_a_worker_lost_midway_changes_nothing(grid, grid_tables, tmp_path, monkeypatch):
    turns = iter(range(99))
    lose_the_worker_of(monkeypatch, lambda _: next(turns) == 1)
    with servers.cluster_in_this_process(workers=2) as cluster:
        done = invoke(app, *grid, "--out", tmp_path, "--scheduler", cluster.scheduler_address)
        assert (done.exit_code, len(cluster.scheduler.workers)) == (0, 1)
    assert tables(tmp_path) == grid_tables


@pytest.mark.slow
def test_a_run_that_kills_every_worker_fails_alone(site, tmp_path, monkeypatch):
    lose_the_worker_of(monkeypatch, lambda scenario: scenario.policy.grant)
    with servers.cluster_in_this_process(workers=2, allowed_failures=0) as cluster:
        options = {"out": tmp_path / "out", "scheduler": cluster.scheduler_address, "workers": 1}
        results = ces_sim.sweep(site, {"data.end": "2024-06-01"}, vary=GRANTS, **options).results
    assert "memory" in results["error"][0]
    assert results["status"].tolist() == ["failed", "ok"]


@pytest.mark.slow
def test_a_cluster_elsewhere_from_its_first_sweep_to_its_loss(grid, grid_tables, site, tmp_path, monkeypatch):
    """One test, since the cluster takes longer to start than all of this."""
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with started(servers.__file__, cwd=elsewhere) as cluster:
        there = ("--scheduler", cluster.stdout.readline().strip())

        # It gives the same tables, and the client listens on nothing.
        before, during = listening(), []
        after_first_run(monkeypatch, lambda: during.append(listening() - before))
        assert invoke(app, *grid, *there, "--out", tmp_path / "grid").exit_code == 0
        assert (tables(tmp_path / "grid"), during, cluster.poll()) == (grid_tables, [set()], None)

        # It runs a plugin on draws as a run alone does.
        monkeypatch.chdir(tmp_path)
        (tmp_path / "mine.py").write_text(PLUGIN)
        changes = "data.draw=2 settlement.period=day settlement.rule=halves dynamics.perception_error=9"
        given = (site, *(f"--set={change}" for change in changes.split()), "--plugin", "mine.py", "--json")
        swept = invoke(app, "sweep", *given, "--vary", "simulation.seed=1,2", *there, "--out", "all")
        alone = invoke(app, "run", *given, "--set", "simulation.seed=2", "--workers", 1, "--out", "one")
        summary, in_sweep = json.loads(alone.stdout), ces_sim.Sweep("all").run(2).summary
        assert swept.exit_code == 0 and summary["events"] and summary["plugins"]
        assert all(summary[key] == in_sweep[key] for key in ("events", "buildings", "plugins"))

        after_first_run(monkeypatch, cluster.kill)
        with pytest.raises(CesSimError, match="--resume") as failure:
            invoke(app, *grid, *there, "--out", "lost")
        assert not isinstance(failure.value, InputError)


@pytest.mark.slow
def test_the_client_forgets_what_it_sent():
    """Each run travels with its meter data. The scheduler here is set as the manual advises."""
    size, count = 500_000, 60
    with ExitStack() as stack:
        address = stack.enter_context(servers.cluster_in_this_process()).scheduler_address
        cluster = DaskCluster(address, None, SILENT, stack)
        assert cluster.submit("", len, b"").result() == 0
        tracemalloc.start()
        try:
            for _ in range(count):
                assert cluster.submit("", len, bytes(size)).result() == size
            gc.collect()
            held = tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
    assert held < size * count / 2


def test_an_unreachable_scheduler_is_refused(site, tmp_path, monkeypatch):
    monkeypatch.setattr("ces_sim.sweeps.cluster._SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        port = silent.getsockname()[1]
        silent.listen()
        with pytest.raises(InputError, match="no answer"):
            ces_sim.sweep(site, vary=GRANTS, out=tmp_path / "out", scheduler=f"tcp://127.0.0.1:{port}")
    with pytest.raises(InputError, match="no Dask scheduler can be reached"):
        ces_sim.sweep(site, vary=GRANTS, out=tmp_path / "out", scheduler=f"tcp://127.0.0.1:{port}")
    with pytest.raises(InputError, match="cannot be used"):
        ces_sim.sweep(site, vary=GRANTS, out=tmp_path / "out", scheduler=f"tpc://127.0.0.1:{port}")
    assert not (tmp_path / "out").exists()
