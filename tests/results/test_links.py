"""A folder may come from someone else. No command changes a file that a link in it leads to."""

import os
import shutil
import stat
import sys

import pytest

import ces_sim
from ces_sim import InputError
from ces_sim.cli import app
from ces_sim.results import folder as run_folder
from ces_sim.results.files import write_json
from tests.cli.running import invoke
from tests.communities import write_community
from tests.results.test_folder import Interrupted, interrupt_after
from tests.sweeps.in_process import sweeping_in_process

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
either_link = pytest.mark.parametrize("link", [os.symlink, os.link], ids=["symbolic", "hard"])
GRANTS = {"policy.grant": [0, 0.3]}


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A scenario, and beside it a finished run, an interrupted one, and sweeps with and without runs."""
    home = tmp_path_factory.mktemp("stored")
    site = write_community(home, 2, extra='[settlement]\nperiod = "day"\n')
    ces_sim.run(site, out=home / "finished")
    ces_sim.statements(home / "finished")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Interrupted):
        interrupt_after(patch, 1)
        ces_sim.run(site, out=home / "interrupted")
    with sweeping_in_process():
        for name in ("sweep", "tables"):
            ces_sim.sweep(site, vary={"policy.grant": [0]}, out=home / name, tables_only=name == "tables")
    return site


@pytest.fixture
def received(stored, tmp_path):
    with sweeping_in_process():
        yield lambda name: shutil.copytree(stored.with_name(name), tmp_path / "received")


@pytest.fixture
def elsewhere(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    return tmp_path / "elsewhere"


def move_and_link(path, elsewhere, link=os.symlink):
    target = path.rename(elsewhere / str(len(list(elsewhere.iterdir()))))
    link(target, path)


def link_everything(folder, elsewhere, link):
    """Each file becomes a link, and so does each draft that a command may write."""
    for path in [path for path in folder.rglob("*") if path.is_file()]:
        move_and_link(path, elsewhere, link)
    for place in [folder, *(path for path in folder.rglob("*") if path.is_dir())]:
        for name in {*run_folder.RUN_FILES, *(path.name for path in place.iterdir())}:
            (draft := place / f".{name}.partial").write_text("mine")
            move_and_link(draft, elsewhere, link)


@either_link
@pytest.mark.parametrize(
    ("name", "commands"),
    [
        (
            "finished",
            [
                "report OUT",
                "statements OUT --overwrite",
                "audit OUT",
                "audit OUT --lived",
                "contract STORED",
                "run SITE --out OUT --overwrite",
            ],
        ),
        ("interrupted", ["run SITE --out OUT --overwrite"]),
        ("sweep", ["report OUT", "sweep SITE --vary policy.grant=0,0.3 --out OUT --resume"]),
        ("sweep", ["sweep SITE --vary policy.grant=0.3 --out OUT --overwrite"]),
        ("tables", ["sweep SITE --vary policy.grant=0.3 --out OUT --overwrite --tables-only"]),
    ],
)
def test_commands_replace_links_to_files_and_leave_the_files(
    stored, received, elsewhere, link, name, commands
):
    out = received(name)
    link_everything(out, elsewhere, link)
    before = contents(elsewhere)
    paths = {"OUT": out, "SITE": stored, "STORED": out / "scenario.resolved.toml"}
    for command in commands:
        done = invoke(app, *(paths.get(word, word) for word in command.split()))
        assert (done.exit_code, "not kept" in done.stdout) == (0, False)
        assert contents(elsewhere) == before, command
    assert not any((out / "report.html").samefile(path) for path in elsewhere.iterdir())


def test_a_draft_that_leads_nowhere_makes_no_file_there(received, elsewhere):
    (out := received("finished")).joinpath(".report.html.partial").symlink_to(elsewhere / "new")
    ces_sim.report(out)
    assert not contents(elsewhere)


@either_link
@pytest.mark.parametrize(("name", "file"), [("interrupted", "journal.bin"), ("tables", "summaries.jsonl")])
def test_resuming_adds_nothing_to_a_linked_file(stored, received, elsewhere, link, name, file):
    out = received(name)

    def resume():
        if name == "tables":
            assert (
                len(ces_sim.sweep(stored, vary=GRANTS, out=out, resume=True, tables_only=True).results) == 2
            )
        else:
            summary = ces_sim.run(stored, out=out, resume=True).summary
            assert summary == ces_sim.load_run(stored.with_name("finished")).summary

    move_and_link(out / file, elsewhere, link)
    before = contents(elsewhere)
    if link is os.symlink:
        with pytest.raises(InputError, match=f"{file}: this is a link.*Put a copy"):
            resume()
        (out / file).unlink()
        shutil.copy(elsewhere / "0", out / file)
    resume()
    assert contents(elsewhere) == before


@pytest.mark.parametrize("option", ["resume", "overwrite"])
@pytest.mark.parametrize("inner", ["runs", "runs/1", "runs/2"])
def test_a_sweep_refuses_a_linked_folder_before_it_changes_anything(
    stored, received, elsewhere, tmp_path, inner, option
):
    out = received("sweep")
    shutil.copytree(out / "runs/1", out / "runs/2")
    move_and_link(out / inner, elsewhere)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{inner}: this is a link"):
        ces_sim.sweep(stored, vary=GRANTS, out=out, **{option: True})
    assert contents(tmp_path) == before


def test_statements_go_through_a_link_only_if_the_user_names_it(stored, received, elsewhere):
    out = received("finished")
    shutil.rmtree(out / "statements")
    (out / "statements").symlink_to(elsewhere)
    with pytest.raises(InputError, match="statements: this is a link"):
        ces_sim.statements(out, overwrite=True)
    assert not contents(elsewhere)
    ces_sim.statements(out, out=out / "statements")
    assert len(before := contents(elsewhere)) == 4
    (out / "statements-of-replaced-run-1").symlink_to(elsewhere / "nothing")
    ces_sim.run(stored, out=out, overwrite=True)
    assert contents(elsewhere) == before


def test_the_folder_that_the_user_names_may_be_a_link(stored, received, tmp_path):
    (named := tmp_path / "named").symlink_to(out := received("sweep"))
    ces_sim.sweep(stored, vary=GRANTS, out=named, resume=True)
    ces_sim.statements(named / "runs/2")
    assert len(contents(out / "runs/2/statements")) == 4


@either_link
def test_the_lock_file_is_no_way_out(tmp_path, elsewhere, link):
    (tmp_path / ".lock").write_text("mine")
    move_and_link(tmp_path / ".lock", elsewhere, link)
    with run_folder.RunFolder(tmp_path).locked():
        assert not (tmp_path / ".lock").samefile(elsewhere / "0")
    assert (elsewhere / "0").read_text() == "mine"


def test_a_file_gets_the_permissions_of_any_other(tmp_path):
    (tmp_path / "plain").touch()
    write_json(tmp_path / "ours", {})
    assert len({stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()}) == 1
