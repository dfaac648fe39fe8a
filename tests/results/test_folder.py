"""The run folder: never half-finished in disguise, never lost, and resumable."""

import errno
import json
import random
import subprocess
import sys
import time

import pandas as pd
import pytest

import ces_sim
from ces_sim.results import journal
from ces_sim.results.folder import RunFolder
from ces_sim.results.reading import read_table
from ces_sim.results.tables import SCHEMAS
from tests.communities import community, write_community

BUSY = {
    "settlement.period": "day",
    "settlement.rule": "equal",
    "dynamics.memory": 2,
    "dynamics.patience": 2,
    "dynamics.exit_fee": 0.02,
    "storage.day_boundary": "carry",
    "tariff.demand_period": "month",
    "operation.forecast": "noisy",
    "ageing.enabled": True,
    "ageing.cycle_life": 4,
    "dynamics.search": "local",
    "events": [{"date": "2021-03-06", "leave": ["B2"]}],
}


class Interrupted(BaseException):
    pass


def interrupt_after(monkeypatch, periods, error=Interrupted):
    """Fail in the middle of the append that follows so many good ones."""
    real, calls = journal.append, iter(range(10**6))

    def append(path, length, tables):
        end = real(path, length, tables)
        if next(calls) == periods:
            with path.open("r+b") as file:
                file.truncate(end - 20)
            raise error
        return end

    monkeypatch.setattr(journal, "append", append)


def assert_same(first, second):
    assert first.summary == second.summary
    for table in SCHEMAS.keys() - {"cuts"}:
        pd.testing.assert_frame_equal(
            read_table(first.folder, table), read_table(second.folder, table), check_exact=True
        )


@pytest.mark.parametrize(
    "overrides",
    [
        pytest.param(BUSY, marks=pytest.mark.slow),
        {"settlement.period": "day", "settlement.outside_option": "rebuild"},
    ],
    ids=["busy", "rebuild"],
)
def test_a_run_interrupted_again_and_again_equals_the_unbroken_one(tmp_path, monkeypatch, overrides):
    scenario = community(4, 10, 1, overrides)
    unbroken = ces_sim.run(scenario, out=tmp_path / "unbroken")
    assert "breakaway" in unbroken.events["kind"].tolist()
    for periods in (0, 1, 3, 2, 1):
        with monkeypatch.context() as patch, pytest.raises(Interrupted):
            interrupt_after(patch, periods)
            ces_sim.run(scenario, out=tmp_path / "broken", resume=True)
        with pytest.raises(ces_sim.InputError, match="unfinished"):
            ces_sim.load_run(tmp_path / "broken")
    assert_same(ces_sim.run(out=tmp_path / "broken", resume=True), unbroken)


@pytest.mark.slow
def test_a_run_killed_at_random_moments_equals_the_unbroken_one(tmp_path):
    scenario = write_community(tmp_path, 4, 60, extra='[settlement]\nperiod = "day"\nrule = "equal"\n')
    out, generator = tmp_path / "killed", random.Random(0)
    command = [sys.executable, "-m", "ces_sim", "run", scenario, "--out", out, "--resume"]
    for _ in range(3):
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            assert any(line.startswith("Simulating") for line in process.stderr)
            time.sleep(generator.uniform(0, 0.15))
            process.kill()
        assert not (out / "summary.json").exists()
    assert_same(ces_sim.run(scenario, out=out, resume=True), ces_sim.run(scenario, out=tmp_path / "unbroken"))


def test_a_full_disk_is_a_clear_error_and_leaves_the_checkpoint_usable(tmp_path, monkeypatch):
    scenario = community(3, 4, overrides={"settlement.period": "day"})
    with monkeypatch.context() as patch, pytest.raises(ces_sim.CesSimError, match=r"No space left.*--resume"):
        interrupt_after(patch, 2, OSError(errno.ENOSPC, "full"))
        ces_sim.run(scenario, out=tmp_path / "a")
    assert json.loads((tmp_path / "a" / "checkpoint.json").read_text())["model"]["today"] == 2
    assert_same(
        ces_sim.run(scenario, out=tmp_path / "a", resume=True), ces_sim.run(scenario, out=tmp_path / "b")
    )


def test_resuming_with_changed_inputs_is_refused_with_what_changed(tmp_path, monkeypatch):
    scenario, out = write_community(tmp_path, extra='[settlement]\nperiod = "day"\n'), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        interrupt_after(patch, 1)
        ces_sim.run(scenario, out=out)
    with pytest.raises(ces_sim.InputError, match=r"storage.energy_cost: it was 150.0, and is now 90.0"):
        ces_sim.run(scenario, {"storage.energy_cost": 90}, out=out, resume=True)
    with pytest.raises(ces_sim.InputError, match="rule: it was None"):
        ces_sim.run(scenario, out=out, resume=True, rule=lambda problem: problem.bills)
    with pytest.raises(ces_sim.InputError, match=r"unfinished run.*--resume"):
        ces_sim.run(scenario, out=out)
    write_community(tmp_path, seed=1, extra='[settlement]\nperiod = "day"\n')
    with pytest.raises(ces_sim.InputError, match=r"data.load: the data in it has changed"):
        ces_sim.run(scenario, out=out, resume=True)


def test_nothing_is_overwritten_unasked(tmp_path):
    scenario = write_community(tmp_path)
    first = ces_sim.run(scenario, out=tmp_path).summary
    with pytest.raises(ces_sim.InputError, match=r"finished run.*--overwrite"):
        ces_sim.run(scenario, {"tariff.buy": 0.1}, out=tmp_path)
    with pytest.raises(ces_sim.InputError, match="infeasible"):
        ces_sim.run(scenario, {"limits.import_kw": 1}, out=tmp_path, overwrite=True)
    assert ces_sim.run(scenario, out=tmp_path, resume=True).summary == first
    ces_sim.statements(tmp_path)
    assert (
        ces_sim.run(scenario, {"tariff.buy": 0.1}, out=tmp_path, overwrite=True).summary["total_cost"]
        < first["total_cost"]
    )
    assert (tmp_path / "load.csv").exists()
    assert [folder.name for folder in tmp_path.glob("statements*")] == ["statements-of-replaced-run-1"]
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "summary.json").write_text("mine")
    with pytest.raises(ces_sim.InputError, match="not a run folder"):
        ces_sim.run(scenario, out=tmp_path / "other", overwrite=True)


def test_two_runs_cannot_write_one_folder(tmp_path):
    with RunFolder(tmp_path).locked(), pytest.raises(ces_sim.InputError, match="another run is writing"):
        ces_sim.run(community(2), out=tmp_path)
    with RunFolder(tmp_path).locked():
        assert not (tmp_path / "run.json").exists()


@pytest.mark.parametrize(
    ("file", "content", "state"),
    [
        ("summary.json", '{"format_version": 99}', "newer"),
        ("summary.json", "{", "damaged"),
        ("bills.parquet", "x", "damaged"),
    ],
)
def test_a_folder_that_cannot_be_opened_says_why(tmp_path, file, content, state):
    ces_sim.run(community(2), out=tmp_path)
    (tmp_path / file).write_text(content)
    with pytest.raises(ces_sim.InputError, match=state):
        ces_sim.load_run(tmp_path)


def test_the_resolved_scenario_repeats_the_run(tmp_path):
    first = ces_sim.run(community(3, overrides={"limits.export_kw": {"B1": 2}}), out=tmp_path / "a")
    assert_same(ces_sim.run(first.folder / "scenario.resolved.toml", out=tmp_path / "b"), first)
