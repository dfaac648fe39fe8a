"""A name is the same whichever way its accents are stored."""

import datetime as dt
import itertools

import pandas as pd
import pytest

import ces_sim
from ces_sim.scenario.loading import load_scenario, parse_overrides

FORMS = ("Caf\u00e9", "Cafe\u0301")
STAMPS = pd.date_range("2024-01-01", periods=48, freq="h", name="time")


@pytest.mark.parametrize(("in_file", "in_keys"), list(itertools.product(FORMS, FORMS)))
def test_a_name_matches_in_every_key(tmp_path, in_file, in_keys):
    (folder := tmp_path / in_file).mkdir()
    pd.DataFrame({"use": 1000}, STAMPS).to_csv(folder / f"{in_file}.csv")
    pd.DataFrame({"kW": 2}, STAMPS).to_csv(folder / "School.csv")
    names, day = [in_keys, "School"], dt.date(2024, 1, 2)
    scenario = {
        "data": {"load": str(folder), "buildings": names, "recipes": {f"load/{in_keys}.csv": {"unit": "W"}}},
        "tariff": {"buy": 0.2, "buildings": {in_file: {"fixed_per_day": 1}}},
        "storage": {"energy_kwh": 2, "power_kw": 1, "ownership": dict.fromkeys(names, 0.5)},
        "limits": {"import_kw": {in_keys: 9}},
        "network": {"edges": [names]},
        "dynamics": {"start": [names]},
        "events": [{"date": day, "leave": [in_keys], "set": {f"tariff.buildings.{in_keys}.sell": 0.1}}],
    }
    checked = ces_sim.check(scenario, {f"tariff.buildings.{in_keys}.buy": 0.5})
    assert checked.buildings.loc[FORMS[0], "no_storage_cost"] == pytest.approx(48 * 0.5 + 2)


def test_both_forms_in_one_table_are_refused():
    with pytest.raises(ces_sim.InputError, match="twice"):
        load_scenario(None, {"tariff.buildings": {name: {"buy": 1} for name in FORMS}})


@pytest.mark.parametrize("name", ["St. Mary", "a=b", "Flat [1]", 'The "Hut"'])
def test_a_part_of_a_key_may_stand_in_quotes(name):
    for quoted in (f"'{name}'", '"' + name.replace('"', '\\"') + '"'):
        scenario = load_scenario(None, parse_overrides([f"tariff.buildings.{quoted}.buy=0.5"]))
        assert scenario.tariff.buildings[name].buy == 0.5
