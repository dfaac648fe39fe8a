"""Folders stored by earlier releases still open, whole. The files beside this test are never regenerated."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import ces_sim
from ces_sim.results.reading import read_table

FORMATS = sorted(Path(__file__).parent.glob("format-*"))


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_a_finished_run_opens_and_can_be_reported_and_audited(stored):
    run = ces_sim.load_run(stored / "finished")
    assert json.loads((run.folder / "summary.json").read_text()).items() <= run.summary.items()
    for file in run.folder.glob("[!i]*.parquet"):
        columns = pd.read_parquet(file).columns
        assert read_table(run.folder, file.stem)[columns].shape == pd.read_parquet(file).shape
    assert run.scenario.dynamics.memory == 2
    assert f"{run.summary['total_cost']:,.2f}" in ces_sim.report(run).read_text(encoding="utf-8")
    assert ces_sim.audit(run).to_dict()["charged"] == pytest.approx(run.summary["total_cost"])


def test_an_interrupted_run_resumes_to_the_finished_one(stored):
    resumed, finished = (
        ces_sim.run(out=stored / "interrupted", resume=True),
        ces_sim.load_run(stored / "finished"),
    )
    assert resumed.events["members"].tolist() == finished.events["members"].tolist() != []
    assert resumed.shares["share"].tolist() == pytest.approx(finished.shares["share"].tolist())
