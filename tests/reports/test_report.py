import base64
import json
import shutil
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

import ces_sim
from ces_sim.cli import app, main
from ces_sim.reports.run import page as run_report
from ces_sim.reports.terminal.results import print_run
from tests.cli.running import invoke
from tests.reports.samples import HOSTILE, embedded, site, stretched, words


def edit_summary(folder, change):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    change(summary)
    (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")


def cut(path):
    path.write_bytes(path.read_bytes()[:200])


def test_the_command_writes_the_runs_report_again(spare):
    first = (spare / "report.html").read_bytes()
    (spare / "report.html").unlink()
    assert json.loads(invoke(app, "report", spare, "--json").stdout) == {"report": str(spare / "report.html")}
    assert (spare / "report.html").read_bytes() == first


def test_it_holds_no_markup_from_names_and_no_path(splitting):
    page = (splitting.folder / "report.html").read_text(encoding="utf-8")
    assert HOSTILE[0] not in page
    assert str(splitting.folder) not in page


@pytest.mark.parametrize(
    ("names", "terms", "expected"),
    [
        (["A"], {}, "<h1>With perfect foresight, storage saves"),
        (["A", "B", "C"], {"storage.energy_cost": 1e6}, "<h1>No battery is installed"),
        (
            ["A", "B"],
            {"storage.energy_kwh": 5000, "storage.power_kw": 5000},
            "both members pay more than they would alone</h1>",
        ),
        (["A", "B"], {"dynamics.start": "alone", "dynamics.enabled": False}, "Nobody is better or worse off"),
        (["A", "B"], {"operation.forecast": "persistence"}, "include an operating gap"),
        (["A", "B"], {"storage.energy_sharing": True, "currency": ""}, "over 3 days.</p>"),
        (["A", "B", "C"], {"events": [{"date": "2021-03-02", "join": ["C"]}]}, "C joined."),
    ],
)
def test_unusual_runs_have_a_report_and_statements(tmp_path, names, terms, expected):
    run = ces_sim.run(site(names, days=3), terms, out=tmp_path, workers=1)
    assert expected in words(tmp_path / "report.html")
    for name, figure in embedded(tmp_path / "report.html").items():
        assert len(getattr(run, f"plot_{name}")().data) == len(figure["data"])
    assert len(ces_sim.statements(run)) == 2 * len(names)


def test_what_is_not_exact_says_so_at_the_top(spare):
    assert "Not exact" not in words(spare / "report.html")

    def bound(summary):
        summary["exact"] = False
        summary["settlements"][0] |= {
            "rule": "sampled-shapley",
            "exact": False,
            "dsat_bounds": [-9, 1],
            "dsat": 1,
        }

    edit_summary(spare, bound)
    page = words(ces_sim.report(spare))
    assert "Not exact: Shares, DSAT." in page.partition("<nav>")[0]
    assert "-9.00 to 1.00" in page


def test_a_saving_that_loses_money_as_an_investment_is_flagged(long_run, tmp_path):
    folder = shutil.copytree(long_run.folder, tmp_path / "run")
    edit_summary(folder, lambda summary: summary["finance"]["community"].update(npv=-12.5))
    assert "the batteries lose 12.50 EUR in present value" in words(ces_sim.report(folder))


def test_a_chosen_day_is_embedded_however_little_room_there_is(spare, holding, monkeypatch):
    assert len(embedded(spare / "report.html", "days")) == 14
    monkeypatch.setattr(run_report, "_MOST_BYTES_FOR_DAYS", 600)
    report = ces_sim.report(spare, day="2021-03-05")
    days = embedded(report, "days")
    assert list(days) == ["2021-03-01", "2021-03-05", "2021-03-14"]
    assert "holds 3 of the 14 days" in words(report)
    lines = np.frombuffer(base64.b64decode(days["2021-03-05"]), "<f4").reshape(-1, 6)
    assert lines == pytest.approx(np.array([t.y for t in holding.plot_dispatch("2021-03-05").data]), abs=1e-3)


@pytest.mark.parametrize(("day", "cause"), [("2020-01-01", "outside the run"), ("5 March", "not a date")])
def test_a_bad_day_is_refused(spare, day, cause):
    with pytest.raises(ces_sim.InputError, match=cause):
        ces_sim.report(spare, day=day)


def without_last_rows(folder, count):
    table = pq.read_table(folder / "dispatch.parquet")
    pq.write_table(table.slice(0, len(table) - count), folder / "dispatch.parquet")


@pytest.mark.parametrize(
    ("harm", "verdict"),
    [
        (lambda f: (f / "summary.json").unlink(), "unfinished"),
        (lambda f: edit_summary(f, lambda s: s.update(format_version=99)), "newer"),
        (lambda f: cut(f / "summary.json"), "damaged. summary.json"),
        (lambda f: cut(f / "dispatch.parquet"), "damaged. dispatch.parquet"),
        (lambda f: (f / "bills.parquet").unlink(), "damaged. bills.parquet"),
        (lambda f: (f / "scenario.resolved.toml").write_text("["), "damaged. scenario.resolved.toml"),
        (lambda f: shutil.copy(f / "days.parquet", f / "dispatch.parquet"), "damaged. dispatch.parquet"),
        (lambda f: without_last_rows(f, 1), "damaged. dispatch.parquet"),
        (lambda f: without_last_rows(f, 24), "13 of the run's 14 days"),
        (lambda f: edit_summary(f, lambda s: s["buildings"]["A"].pop("share")), "buildings.A.share"),
        (lambda f: edit_summary(f, lambda s: s["buildings"].pop("A")), "damaged. summary.json"),
        (lambda f: edit_summary(f, lambda s: s.update(total_cost="twelve")), "damaged. summary.json"),
    ],
)
def test_a_bad_folder_says_which_it_is_and_keeps_its_report(spare, harm, verdict):
    before = (spare / "report.html").read_bytes()
    harm(spare)
    with pytest.raises(ces_sim.InputError, match=verdict):
        ces_sim.report(spare)
    assert (spare / "report.html").read_bytes() == before


def test_a_folder_that_is_no_run_exits_with_2(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["ces-sim", "report", str(tmp_path)])
    with pytest.raises(SystemExit) as stop:
        main()
    errors = capsys.readouterr().err
    assert (stop.value.code, "Traceback" in errors) == (2, False)
    assert "not a run folder" in errors


@pytest.mark.slow
def test_twenty_buildings_over_ten_years_stay_small(tmp_path):
    pytest.importorskip("resource")
    # One more than twenty, where dual prices need no search.
    scenario = site([f"Building {number}" for number in range(21)], days=7, step_minutes=30)
    week = ces_sim.run(scenario, {"planning.days": 1}, rule="dual-price", out=tmp_path / "week")
    # A process starts with its parent's peak, so a small one stands between this and the one measured.
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peaks = []
    for weeks in (52, 522):
        folder = stretched(week.folder, tmp_path / str(weeks), weeks)
        command = [sys.executable, "-c", script, sys.executable, "-m", "ces_sim", "report", folder]
        peaks.append(int(subprocess.check_output(command)))
        assert (folder / "report.html").stat().st_size < 10_000_000
    assert peaks[1] < 1.5 * peaks[0]


def test_the_terminal_shows_names_as_text_and_ends_with_the_report(splitting, capsys):
    print_run(splitting)
    printed = capsys.readouterr().out
    assert all(name in printed for name in HOSTILE)
    assert printed.splitlines()[-1] == f"Report: {splitting.folder / 'report.html'}"
