import datetime as dt
import json
import re
import shutil

import pandas as pd
import pytest

import ces_sim
from ces_sim.commands.check import check
from ces_sim.commands.init import init
from ces_sim.errors import InputError
from ces_sim.migration import FORMAT
from ces_sim.scenario.loading import as_table, load_scenario

STAMPS = pd.date_range("2024-01-01", periods=48, freq="h", name="time")


@pytest.fixture
def meter_folder(tmp_path):
    folder = tmp_path / "site" / "the members' meters"
    folder.mkdir(parents=True)
    for name, load in (("Café", 3.0), ("School", 8.0)):
        pd.DataFrame({"load (kW)": load}, index=STAMPS).to_csv(folder / f"{name}.csv")
    return folder


def test_a_bundled_scenario_is_copied_whole_and_can_be_moved(tmp_path):
    init("sharing", tmp_path / "first")
    shutil.move(tmp_path / "first", tmp_path / "moved")
    copy, original = load_scenario(tmp_path / "moved/scenario.toml"), load_scenario("sharing")
    assert copy.data.load.is_relative_to(tmp_path.resolve() / "moved")
    assert copy.data.load.read_bytes() == original.data.load.read_bytes()
    assert "Attribution" in (copy.data.load.parent / "README.md").read_text(encoding="utf-8")
    assert copy.model_dump(exclude={"name", "data"}) == original.model_dump(exclude={"name", "data"})


def test_a_folder_of_meter_files_gives_a_scenario_that_reads_them(tmp_path, meter_folder):
    written = init(meter_folder, tmp_path / "site/study/plan.toml")
    assert "fill in" in written.notes[-1]
    shutil.move(tmp_path / "site", tmp_path / "moved")
    loads = check(tmp_path / "moved/study/plan.toml").buildings["load_kwh"]
    assert loads.to_dict() == {"Café": 144, "School": 384}


def test_nothing_runs_until_every_price_is_filled_in(tmp_path, meter_folder):
    path = init(meter_folder, tmp_path / "s.toml", {"tariff.sell": 0.05}).path
    assert f"format_version = {FORMAT}\n" in path.read_text(encoding="utf-8")
    prices = {"tariff.buy": 0.3, "storage.energy_cost": 400, "storage.power_cost": 100}
    for key, price in list(prices.items()):
        checked = check(path)
        assert (checked.to_fill_in, checked.warnings) == (tuple(prices), ())
        school = json.loads(json.dumps(checked.to_dict(), allow_nan=False))["buildings"]["School"]
        assert school["no_storage_cost"] == (None if "tariff.buy" in prices else pytest.approx(384 * 0.3))
        with pytest.raises(InputError) as refusal:
            ces_sim.run(path, out=tmp_path / "run")
        assert all(blank in str(refusal.value) for blank in prices)
        name, text = key.split(".")[1], path.read_text(encoding="utf-8")
        path.write_text(text.replace(f'{name} = "fill in"', f"{name} = {price}"), encoding="utf-8")
        del prices[key]
    assert check(path).to_fill_in == ()
    assert not load_scenario(path).tariff.allow_sell_above_buy


def test_times_in_utc_bring_a_request_for_the_zone(tmp_path):
    pd.DataFrame({"load (kW)": 1.0}, index=STAMPS.tz_localize("UTC")).to_csv(tmp_path / "home.csv")
    assert "data.timezone" in init(tmp_path / "home.csv", tmp_path).notes[0]


def test_the_scenario_may_lie_among_the_meter_files(meter_folder, monkeypatch):
    monkeypatch.chdir(meter_folder)
    assert list(check(init(".").path).buildings.index) == ["Café", "School"]


def test_tables_named_load_and_generation_are_not_taken_for_buildings(tmp_path):
    pd.DataFrame({"A": 2.0, "B": 3.0}, index=STAMPS).to_csv(tmp_path / "Load.csv.gz")
    pd.DataFrame({"A": 1.0, "B": 0.0}, index=STAMPS).to_csv(tmp_path / "generation.csv")
    buildings = check(init(tmp_path, tmp_path, {"data.unit": "kW"}).path).buildings
    assert buildings["generation_kwh"].to_dict() == {"A": 48, "B": 0}


def test_overrides_are_written_as_given(tmp_path, meter_folder):
    overrides = {
        "name": 'a "b"\n[c]\\',
        "tariff.buy": 0.3,
        "storage": {"energy_cost": 400, "power_cost": 0},
        "tariff.holidays": [dt.date(2024, 1, 1), "25 Dec"],
        "tariff.buildings": {"Café": {"periods": [{"hours": "8-9", "buy": 1.0}]}},
        "events": [{"date": dt.date(2024, 1, 2), "set": {"tariff.sell": 0.1}}],
    }
    written = init(meter_folder, tmp_path / "s.toml", overrides)
    expected = load_scenario(
        {"data": {"load": meter_folder}, "operation": {"forecast": "learned"}}, overrides
    )
    assert as_table(load_scenario(written.path), defaults=True) == as_table(expected, defaults=True)
    assert written.notes == ()


def test_every_key_that_is_commented_out_is_a_valid_key(tmp_path, meter_folder):
    path = init(meter_folder, tmp_path / "s.toml", {"tariff.buy": 0.3}).path
    text, count = re.subn(r"(?m)^# (?=\w+ = )", "", path.read_text(encoding="utf-8"))
    path.write_text(text, encoding="utf-8")
    assert count > 20
    assert load_scenario(path).tariff.periods[0].days == "weekdays"


@pytest.mark.parametrize("mine", ["scenario.toml", "scenario-data/load.csv.gz"])
def test_nothing_is_replaced_unasked(tmp_path, mine):
    (tmp_path / mine).parent.mkdir(exist_ok=True)
    (tmp_path / mine).write_text("mine")
    with pytest.raises(InputError, match=r"exists.*--overwrite"):
        init(out=tmp_path)
    assert [file.read_text() for file in tmp_path.rglob("*") if file.is_file()] == ["mine"]
    init(out=tmp_path, overwrite=True)
    assert (tmp_path / mine).read_bytes() != b"mine"


@pytest.mark.parametrize(
    ("source", "message"), [("sharng", 'mean "sharing"'), ("new.toml", "--out"), (".", "Nothing was written")]
)
def test_a_source_that_cannot_be_read_writes_nothing(tmp_path, monkeypatch, source, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        init(source)
    assert not list(tmp_path.iterdir())
