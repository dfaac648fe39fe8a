import csv
import errno
import json
import shutil

import pandas as pd
import pytest

import ces_sim
from ces_sim import CesSimError, InputError
from ces_sim.commands import run
from ces_sim.meters import participants
from ces_sim.reports.sweep.terminal import print_sweep, sweep_json
from ces_sim.results.sweep.folder import SweepFolder
from ces_sim.simulation import plans
from tests.communities import BATTERY

RULES = {"settlement.rule": ["dual-price", "equal"]}
SHORT = {
    "data.buildings": ["Mill", "School"],
    "data.end": "2024-06-02",
    "planning.days": 1,
    "planning.refine": False,
}


def counting(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(a) or original(*a, **k))
    return calls


@pytest.fixture
def sweep(site, tmp_path, in_process):
    def swept(vary=RULES, overrides=SHORT, source=site, **options):
        return ces_sim.sweep(source, overrides, vary=vary, out=tmp_path / "out", **options)

    return swept


def test_a_run_of_a_sweep_is_the_run_made_alone(sweep, site, tmp_path):
    overrides = {
        "operation.forecast": "noisy",
        "data.step_minutes": 240,
        "planning.days": 1,
        "planning.refine": False,
        "events": [{"date": "2024-06-03", "set": {"tariff.buy": {"file": "prices.csv"}}}],
    }
    result = sweep({"simulation.seed": [1, 2]}, overrides)
    alone = ces_sim.run(site, overrides | {"simulation.seed": 2}, out=tmp_path / "alone")
    swept = result.run(2)
    assert swept.summary == alone.summary
    assert swept.scenario == alone.scenario
    pd.testing.assert_frame_equal(swept.dispatch, alone.dispatch)
    pd.testing.assert_frame_equal(swept.events, alone.events)
    manifests = [json.loads((each.folder / "run.json").read_text()) for each in (swept, alone)]
    for manifest, each in zip(manifests, (swept, alone), strict=True):
        assert (each.folder / manifest.pop("relative_paths")["data.load"]).samefile(site.parent / "load.csv")
    assert manifests[0] == manifests[1]

    _, row = csv.DictReader((result.folder / "results.csv").read_text().splitlines())
    assert (row["simulation.seed"], row["total_cost"]) == ("2", str(alone.summary["total_cost"]))
    for key, value in alone.summary["outcomes"].items():
        assert row[key] == ("" if value is None else str(value))
    assert result.buildings.query("run == 2")["saving"].tolist() == alone.buildings["saving"].tolist()


def test_data_and_plans_are_made_once_for_those_who_share_them(sweep, monkeypatch):
    reads = counting(monkeypatch, participants, "read_meters")
    shared, own = counting(monkeypatch, plans, "plan_start"), counting(monkeypatch, run, "plan_start")
    result = sweep(RULES | {"policy.grant": [0, 0.3]})
    assert (len(reads), len(shared), len(own)) == (1, 2, 0)
    assert (result.results["grants"] > 0).tolist() == [False, True, False, True]


def test_a_variant_that_fails_is_recorded_and_the_rest_go_on(sweep, capsys):
    result = sweep({"limits.import_kw": [100, 0.1]} | RULES)
    assert result.results["status"].tolist() == ["ok", "ok", "failed", "failed"]
    assert "infeasible" in result.results["error"][2]
    assert result.results["total_cost"].isna().tolist() == [False, False, True, True]
    assert set(result.differences["variant"]) == {"limits.import_kw=100, settlement.rule=equal"}
    with pytest.raises(InputError, match="run 3 failed"):
        result.run(3)
    print_sweep(result)
    assert "Runs 3, 4 failed" in capsys.readouterr().out
    rows = json.loads(json.dumps(sweep_json(result), allow_nan=False))["results"]
    assert [row["exact"] for row in rows] == [True, True, None, None]


def test_resuming_makes_only_what_is_missing(sweep, monkeypatch):
    folder = sweep().folder
    whole = (folder / "results.csv").read_bytes()
    runs = counting(monkeypatch, run, "run_scenario")
    (folder / "runs/2/bills.parquet").write_bytes(b"cut short")
    sweep(resume=True)
    assert [scenario.settlement.rule for scenario, *_ in runs] == ["equal"]
    assert (folder / "results.csv").read_bytes() == whole

    wider = sweep({"settlement.rule": ["ownership", "dual-price", "equal"]}, resume=True)
    assert [scenario.settlement.rule for scenario, *_ in runs] == ["equal", "ownership"]
    assert wider.results["run"].tolist() == [3, 1, 2]
    assert wider.run(3).scenario.settlement.rule == "ownership"


def test_a_full_disk_leaves_a_sweep_that_can_be_resumed(sweep, monkeypatch, tmp_path):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "")

    with monkeypatch.context() as patch:
        patch.setattr("ces_sim.results.sweep.folder.csv_bytes", full)
        with pytest.raises(CesSimError, match=r"No space left.*--resume"):
            sweep()
    with pytest.raises(InputError, match="unfinished"):
        ces_sim.Sweep(tmp_path / "out")
    stored = counting(monkeypatch, SweepFolder, "store")
    assert sweep(resume=True).results["status"].tolist() == ["ok", "ok"]
    assert not stored


def test_nothing_is_replaced_unasked_and_changed_inputs_are_named(sweep, site):
    folder = sweep().folder
    (folder / "runs/2/notes.txt").write_text("mine")
    before = (folder / "results.csv").read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        sweep()
    with pytest.raises(InputError, match=r"tariff\.sell: it was 0\.02, and is now 0\.03"):
        sweep(overrides=SHORT | {"tariff.sell": 0.03}, resume=True)
    with pytest.raises(InputError, match=r"Run 2.*no longer asked for"):
        sweep({"settlement.rule": ["dual-price"]}, resume=True)
    shutil.copy(site.parent / "load.csv", site.parent / "generation.csv")
    with pytest.raises(InputError, match=r"data\.generation: the data in it has changed"):
        sweep(resume=True)
    assert (folder / "results.csv").read_bytes() == before

    assert len(sweep({"policy.grant": [0.1]}, overwrite=True).results) == 1
    assert [path.name for path in (folder / "runs/2").iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("name", ["results.csv", "run.json", "runs/1/summary.json"])
def test_a_folder_of_something_else_is_left_alone(sweep, tmp_path, name):
    path = tmp_path / "out" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(InputError, match="not a sweep folder"):
        sweep(overwrite=True)
    assert path.read_text() == "mine"


def test_a_study_from_python_takes_dataframes_and_any_name(sweep, site, tmp_path):
    load = pd.read_csv(site.parent / "load.csv", index_col="time", parse_dates=True)
    scenario = {"data": {"load": load, "unit": "kW"}, "tariff": {"buy": 0.2}, "storage": BATTERY}
    variants = {"../today": {}, "=doubled": {"data.load": 2 * load}}
    result = sweep(None, source={"scenario": scenario, "variants": variants})
    bill = 0.2 * load[["Mill", "School"]][:48].to_numpy().sum()
    assert result.differences.set_index("outcome")["difference"]["total_cost"] == pytest.approx(bill)
    assert result.results["variant"].tolist() == list(variants)
    assert pd.read_csv(result.folder / "results.csv")["variant"].tolist() == ["../today", "'=doubled"]
    assert sorted(path.name for path in (result.folder / "runs").iterdir()) == ["1", "2"]
    assert ces_sim.check(result.run(2).scenario).to_dict()["days"] == 2


def test_a_folder_says_that_it_is_damaged_or_newer(sweep):
    folder = sweep({"policy.grant": [0]}).folder
    (folder / "results.parquet").write_bytes(b"")
    with pytest.raises(InputError, match=r"damaged\. results\.parquet"):
        ces_sim.Sweep(folder)
    (folder / "sweep.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="newer"):
        ces_sim.Sweep(folder)


def test_a_refusal_comes_before_any_run_and_leaves_no_folder(sweep, tmp_path):
    with pytest.raises(InputError, match="outside the run"):
        sweep({"events": [[], [{"year": 2, "leave": ["Mill"]}]]})
    assert not (tmp_path / "out").exists()
