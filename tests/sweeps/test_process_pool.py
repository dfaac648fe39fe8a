"""Real processes on this machine: the same tables, no socket, and nothing left behind."""

import os
import signal
import subprocess
import sys
import tracemalloc
from contextlib import ExitStack

import psutil
import pytest

import ces_sim
from ces_sim.cli import app
from ces_sim.sweeps.executor import WorkersDied
from ces_sim.sweeps.process_pool import ProcessPool
from tests.cli.running import invoke
from tests.reports.samples import until
from tests.sweeps.processes import after_first_run, have_ended, started
from tests.sweeps.samples import SMALL, tables

SHORT = SMALL | {"planning.refine": False}


@pytest.fixture
def at_start_up(tmp_path, monkeypatch):
    """Give each worker code to run before its own."""
    monkeypatch.syspath_prepend(tmp_path)
    return (tmp_path / "sitecustomize.py").write_text


@pytest.fixture
def bare_pool(at_start_up):
    """One worker that loads no library, in a Python that prints as it starts."""
    at_start_up(
        "import sys\n"
        "print('hello', end='', flush=True)\n"
        "for name in 'pyomo.core', 'ces_sim.commands.run', 'ces_sim.sweeps.tasks':\n"
        "    sys.modules[name] = sys\n"
    )
    with ExitStack() as stack:
        pool = ProcessPool(1, 1, stack)

        def call(*called):
            return pool.submit("0", *called).result()

        yield pool, call


def test_a_call_that_prints_reads_fails_or_dies_leaves_the_pool_usable(bare_pool):
    _, call = bare_pool
    assert (call(os.write, 1, b"noise"), call(os.read, 0, 9)) == (5, b"")
    with pytest.raises(RuntimeError, match="invalid literal"):
        call(int, "x")
    with pytest.raises(WorkersDied):
        call(os._exit, 1)
    assert call(abs, -2) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="there is no fork")
def test_a_process_that_a_plugin_forked_does_not_hide_its_workers_death(bare_pool):
    _, call = bare_pool
    worker = psutil.Process(call(os.getpid))
    call(exec, "import os, time\nif not os.fork():\n    time.sleep(600)\n    os._exit(0)")
    (forked,) = worker.children()
    try:
        future = bare_pool[0].submit(
            "0", eval, f"(os := __import__('os')).getpid() != {worker.pid} or os._exit(1)"
        )
        assert future.result(timeout=120)
    finally:
        forked.kill()


def test_the_pool_forgets_what_it_sent(bare_pool):
    size, count, (_, call) = 500_000, 120, bare_pool
    tracemalloc.start()
    try:
        assert all(call(len, bytes(size)) == size for _ in range(count))
        assert tracemalloc.get_traced_memory()[1] < 10 * size
    finally:
        tracemalloc.stop()


def test_a_fault_of_a_worker_ends_the_sweep_and_is_blamed_on_no_variant(site, tmp_path, bare_pool):
    """This worker has no function to make a run."""
    with pytest.raises(ces_sim.CesSimError, match=r"local workers cannot go on \(.*make_run.*--resume"):
        ces_sim.sweep(site, SHORT, vary={"policy.grant": [0]}, out=tmp_path / "out")


def test_workers_that_cannot_start_give_a_clear_error(site, tmp_path, at_start_up):
    at_start_up("import sys\nsys.modules['pyomo.core'] = None\n")
    with pytest.raises(ces_sim.CesSimError, match=r"workers cannot start \(ModuleNotFoundError") as failure:
        ces_sim.sweep(site, vary={"policy.grant": [0.3, 0]}, out=tmp_path / "out", workers=1)
    assert not isinstance(failure.value, ces_sim.InputError)


@pytest.mark.slow
def test_a_run_that_kills_every_worker_fails_alone(site, tmp_path, at_start_up, monkeypatch):
    monkeypatch.setattr("ces_sim.sweeps.process_pool._ATTEMPTS", 1)
    at_start_up(
        "import os, ces_sim.commands.run as run\n"
        "real = run.run_scenario\n"
        "run.run_scenario = lambda s, *a, **k: os._exit(1) if s.policy.grant else real(s, *a, **k)\n"
    )
    results = ces_sim.sweep(
        site, SHORT, vary={"policy.grant": [0.3, 0]}, out=tmp_path / "out", workers=1
    ).results
    assert "memory" in results["error"][0]
    assert results["status"].tolist() == ["failed", "ok"]


@pytest.mark.slow
def test_a_plain_script_sweeps_and_loads_no_dask(site, tmp_path):
    script = tmp_path / "analysis.py"
    script.write_text(
        "import ces_sim, psutil, sys\n"
        "print('start')\n"
        f"result = ces_sim.sweep({str(site)!r}, {SHORT}, vary={{'policy.grant': [0, 0.3]}}, workers=1)\n"
        "print(list(result.results['status']), result.folder.parent, psutil.Process().children())\n"
        "assert 'distributed' not in sys.modules\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("start\n['ok', 'ok'] runs []\n", "")


@pytest.mark.slow
def test_a_worker_killed_midway_changes_nothing(grid, grid_tables, tmp_path, monkeypatch):
    others, workers = psutil.Process().children(), []

    def kill_one():
        workers.extend(child for child in psutil.Process().children() if child not in others)
        workers[0].kill()

    after_first_run(monkeypatch, kill_one)
    done = invoke(app, *grid, "--out", tmp_path, "--workers", 2)
    assert (done.exit_code, "Traceback" in done.stderr, len(workers)) == (0, False, 2)
    assert set(psutil.Process().children()) <= set(others)
    assert tables(tmp_path) == grid_tables


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize(("ending", "count"), [("SIGINT", 1), ("SIGKILL", 2)])
def test_a_sweep_opens_no_socket_and_if_stopped_leaves_no_worker_and_resumes(
    grid, grid_tables, in_process, tmp_path, ending, count
):
    out, scratch = tmp_path / "out", tmp_path / "scratch"
    scratch.mkdir()
    command = ("-m", "ces_sim", *grid, "--out", out, "--workers", count)
    with started(*command, env=os.environ | {"TMPDIR": str(scratch)}) as sweep:
        until(lambda: any(out.glob("runs/*/summary.json")) or sweep.poll() is not None)
        sweep.suspend()
        workers = sweep.children(recursive=True)
        assert len(workers) == count
        assert [process.net_connections("all") for process in (sweep, *workers)] == [[]] * (count + 1)
        sweep.send_signal(getattr(signal, ending))
        os.kill(sweep.pid, signal.SIGCONT)
        assert "Traceback" not in sweep.communicate()[1]
        assert sweep.returncode != 0
    until(lambda: have_ended(workers))
    assert not list(scratch.iterdir())
    kept = {path: path.stat().st_mtime_ns for path in out.glob("runs/*/summary.json")}
    assert invoke(app, *grid, "--out", out, "--resume").exit_code == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert tables(out) == grid_tables
