import errno
import json
import shutil
from pathlib import Path

import pytest

import ces_sim
from ces_sim.cli import app
from ces_sim.cli.storing_verdicts import store_verdict
from ces_sim.notes import Note
from ces_sim.results.stored_audits import read_audits
from tests.cli.running import invoke
from tests.reports.samples import site, words

TERMS = {"operation.controller": "self-consumption", "planning.for_controller": False}
FILES = {"audit.json": [], "lived_audit.json": ["--lived"]}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return ces_sim.run(site(["A", "B", "C"], days=2), TERMS, out=tmp_path_factory.mktemp("run"), workers=1)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "run")


def audit(folder, *flags):
    result = invoke(app, "audit", str(folder), "--workers", "1", *flags)
    assert result.exit_code == 0
    return result


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_both_verdicts_are_kept_and_lead_the_report(folder):
    before = contents(folder)
    assert "has not been audited" in words(folder / "report.html")
    for name, flags in FILES.items():
        printed = json.loads(audit(folder, "--json", *flags).stdout)
        kept = read_audits(ces_sim.load_run(folder))[name.removesuffix(".json")].to_dict()
        assert kept == printed
    page = words(folder / "report.html")
    assert "audit" in page.partition("<h1>")[2].partition("</h1>")[0]
    assert "<h3>The audit" in page and "<h3>The lived audit" in page and "not been audited" not in page
    changed = {name for name, content in contents(folder).items() if content != before.get(name)}
    assert changed == {"report.html", *FILES}
    ces_sim.run(site(["A"], days=1), out=folder, overwrite=True, workers=1)
    assert not FILES.keys() & contents(folder).keys()


def test_python_a_time_limit_and_other_plugins_keep_nothing(folder):
    before = contents(folder)
    ces_sim.audit(folder, workers=1)
    verdict = ces_sim.audit(folder, lived=True, workers=1).result
    assert "not kept" in audit(folder, "--time-limit", "60").stdout
    verdict = verdict.model_copy(update={"notes": [Note("audit.other_plugins", plugins="mine.py")]})
    assert "not kept" in store_verdict(folder, verdict, None)
    assert contents(folder) == before


def test_a_folder_that_cannot_be_written_is_audited_all_the_same(folder, monkeypatch):
    def refuse(path):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("ces_sim.results.files.replacing", refuse)
    printed = audit(folder, "--lived").stdout
    assert "the lived audit" in printed and "not kept" in printed


def test_the_verdict_on_other_charges_is_ignored(folder, tmp_path):
    audit(folder, "--lived")
    other = ces_sim.run(site(["A", "B"], days=1), out=tmp_path / "other", workers=1)
    shutil.copy(folder / "lived_audit.json", other.folder)
    assert not read_audits(other)


def test_a_folder_of_the_first_release_takes_a_verdict(folder, tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "results/format-1/finished", tmp_path / "old")
    ces_sim.report(old)
    assert "now leads" in store_verdict(old, ces_sim.audit(folder, workers=1).result, None)
    assert "<h3>The audit" in words(old / "report.html")
