"""Stability experiments: draws, plugins, tables alone, and survival."""

import json

import pytest

import ces_sim
from ces_sim.commands import run
from ces_sim.reports.sweep.terminal import print_sweep
from ces_sim.results.sweep.reading import SWEEP_TABLES
from ces_sim.sweeps import tasks
from tests.simulation.test_plugins import PLUGIN
from tests.sweeps.test_jobs import jobs
from tests.sweeps.test_sweeping import counting

DRAWN = {"data.draw": 2, "data.end": "2024-06-02", "settlement.period": "day", "planning.days": 1}
ERRORS = {"dynamics.perception_error": [0, 30], "simulation.seed": [0, 1, 2]}


@pytest.fixture
def sweep(site, tmp_path, in_process):
    def swept(name, vary=ERRORS, overrides=DRAWN, **options):
        return ces_sim.sweep(site, overrides, vary=vary, out=tmp_path / name, **options)

    return swept


@pytest.mark.slow
def test_a_seed_gives_the_same_run_alone_in_any_order_and_with_tables_only(sweep, site, tmp_path, capsys):
    whole, short = sweep("whole"), sweep("short", tables_only=True)
    for name in SWEEP_TABLES:
        assert (short.folder / f"{name}.csv").read_text() == (whole.folder / f"{name}.csv").read_text()
    assert not (short.folder / "runs").exists()
    with pytest.raises(ces_sim.InputError, match="kept only its tables"):
        short.run(1)

    backwards = sweep("backwards", {key: values[::-1] for key, values in ERRORS.items()}, tables_only=True)
    assert backwards.results[::-1].reset_index(drop=True).iloc[:, 1:].equals(whole.results.iloc[:, 1:])
    number = whole.results.query("breakaways > 0").iloc[-1]
    changes = {key: number[key].item() for key in ERRORS}
    alone = ces_sim.run(site, DRAWN | changes, out=tmp_path / "alone")
    assert whole.run(number["run"]).summary == alone.summary

    drawn = whole.buildings.groupby(["seed", "variant"])["building"].agg(tuple)
    assert (drawn.groupby("seed").nunique() == 1).all()
    assert drawn.nunique() > 1
    lasting = whole.results.groupby("variant")["held_together"].mean()
    assert whole.survival.groupby("variant")["surviving"].last().tolist() == pytest.approx(lasting.tolist())
    assert whole.half_survival["value"].tolist() == [pytest.approx(30 * 0.5 / (1 - lasting.iloc[1]))]
    print_sweep(whole)
    assert "half of the communities last" in capsys.readouterr().out
    assert not whole.summary["warnings"]


def test_a_sweep_with_tables_only_resumes_from_its_whole_lines(sweep, monkeypatch):
    vary = {"settlement.rule": ["dual-price", "equal"]}
    folder = sweep("out", vary, tables_only=True).folder
    results, lines = (folder / "results.csv").read_bytes(), folder / "summaries.jsonl"
    lines.write_bytes(lines.read_bytes()[:-9])
    made = counting(monkeypatch, run, "summary_of_run")
    for _ in range(2):
        sweep("out", vary, tables_only=True, resume=True)
    assert (len(made), (folder / "results.csv").read_bytes()) == (1, results)
    assert sweep("out", vary, resume=True).run(2).scenario.settlement.rule == "equal"
    sweep("out", {"policy.grant": [0.1]}, overwrite=True)
    assert not lines.exists()


def test_a_sweep_records_its_plugin_and_a_faulty_rule_fails_alone(sweep, tmp_path):
    (plugin := tmp_path / "mine.py").write_text(PLUGIN)
    vary = {"settlement.rule": ["halves", "too_little"]}
    with pytest.raises(ces_sim.InputError, match='"halves" is not built in'):
        sweep("out", vary)
    result = sweep("out", vary, plugins=plugin)
    assert result.results["status"].tolist() == ["ok", "failed"]
    assert "too_little" in result.results["error"][1]
    assert result.run(1).summary["plugins"] == result.summary["plugins"] != []
    plugin.write_text(PLUGIN + "\n")
    with pytest.raises(ces_sim.InputError, match=r"mine\.py .* is changed or not given"):
        sweep("out", vary, plugins=plugin, resume=True)


def test_a_worker_needs_no_plugin_file(site, tmp_path):
    (plugin := tmp_path / "mine.py").write_text(PLUGIN)
    (job,) = jobs(site, {"settlement.rule": ["halves"]}, DRAWN | {"dynamics.building": "Rooted"}, plugin)
    plugin.unlink()
    summary = json.loads(tasks.make_run(job.payload, tasks.own_version(), None, True)["summary.json"])
    first, second = (building["share"] for building in summary["buildings"].values())
    assert (first, summary["stability"]["held_together"]) == (pytest.approx(second), True)


def test_a_draw_larger_than_the_data_is_refused_before_any_run(sweep, tmp_path):
    with pytest.raises(ces_sim.InputError, match="4 buildings cannot be drawn from 3"):
        sweep("out", {"data.draw": [2, 4]}, {})
    assert not (tmp_path / "out").exists()
