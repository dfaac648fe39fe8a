"""A run folder that has been moved, or sent to a colleague."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import ces_sim
from ces_sim.results.folder import RunFolder
from tests.communities import meters

SCENARIO = """
[data]
load = "data/load.csv"
generation = "data/solar/generation.csv"
unit = "kW"
wind = true
[tariff]
buy = 0.1
periods = [{ hours = "08:00-20:00", buy = 0.3 }]
[storage]
energy_cost = 150
power_cost = 450
day_boundary = "empty"
[settlement]
period = "day"
"""


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "ann" / "project"
    (folder / "data" / "solar").mkdir(parents=True)
    for table, name in zip(meters(2, 3), ("load.csv", "solar/generation.csv"), strict=True):
        table.rename_axis("time").to_csv(folder / "data" / name)
    (folder / "site.toml").write_text(SCENARIO)
    return folder


def run_in(project, name="first"):
    return ces_sim.run(project / "site.toml", out=project / "runs" / name, workers=1)


def test_a_moved_project_audits_and_resumes(project, tmp_path, monkeypatch):
    whole = run_in(project)
    dsat = ces_sim.audit(whole, workers=1).dsat
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunFolder, "write_tables", lambda _: (_ for _ in ()).throw(KeyboardInterrupt))
        run_in(project, "cut")
    runs = project.rename(tmp_path / "elsewhere") / "runs"
    assert ces_sim.audit(runs / "first", workers=1).dsat == dsat
    assert ces_sim.audit(runs / "first", lived=True, workers=1).exact
    resumed = ces_sim.run(out=runs / "cut", resume=True, workers=1)
    assert resumed.summary["buildings"] == whole.summary["buildings"]
    assert resumed.summary["name"] == "site"


def test_a_folder_that_knows_no_relative_paths_is_shown_its_data(project, tmp_path):
    folder = run_in(project).folder
    dsat = ces_sim.audit(folder, workers=1).dsat
    manifest = json.loads((folder / "run.json").read_text())
    del manifest["relative_paths"]
    (folder / "run.json").write_text(json.dumps(manifest))
    moved = project.rename(tmp_path / "elsewhere")
    folder = moved / "runs" / "first"
    assert ces_sim.report(folder).exists()
    with pytest.raises(ces_sim.InputError, match=r"(?s)load\.csv is not at.*--data"):
        ces_sim.audit(folder)
    with pytest.raises(ces_sim.InputError, match="no such folder"):
        ces_sim.audit(folder, data=tmp_path / "nowhere")
    for data in (moved, moved / "data"):
        assert ces_sim.audit(folder, data=data, workers=1).dsat == dsat
    assert ces_sim.run(out=folder, resume=True, data=moved, audit=True, workers=1).folder == folder


def test_another_file_of_the_same_name_is_not_taken_for_the_data(project, tmp_path):
    folder = run_in(project).folder
    other = shutil.copytree(project / "data", tmp_path / "other")
    (2 * meters(2, 3)[0]).rename_axis("time").to_csv(other / "load.csv")
    assert ces_sim.audit(folder, data=other, workers=1).dsat == ces_sim.audit(folder, workers=1).dsat
    shutil.rmtree(project / "data")
    with pytest.raises(ces_sim.InputError, match=r"data\.load: the data in it has changed"):
        ces_sim.audit(folder, data=other)


@pytest.mark.slow
def test_a_closed_pipe_on_standard_error_loses_no_run(project):
    reading, writing = os.pipe()
    os.close(reading)
    # It writes to standard error first, as a warning or the progress of a long run would.
    script = (
        "import sys; from ces_sim import cli; import ces_sim; run = ces_sim.run\n"
        "ces_sim.run = lambda *a, **k: print('Solving', file=sys.stderr, flush=True) or run(*a, **k)\n"
        "cli.main()"
    )
    command = [sys.executable, "-c", script, "run", project / "site.toml", "--out", project / "run", "--json"]
    with os.fdopen(writing, "wb") as closed:
        result = subprocess.run(command, stdout=subprocess.PIPE, stderr=closed, check=True, timeout=300)
    assert json.loads(result.stdout)["days"] == 3
    assert (project / "run" / "report.html").exists()
