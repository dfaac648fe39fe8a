"""Buildings, their flows, gaps and warnings."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ces_sim.errors import InputError
from ces_sim.scenario.loading import load_scenario
from tests.meters.reading.samples import frame, lines_of, read, read_kw, refusal, refusal_kw, told, write


def test_a_missing_file_names_the_key_and_the_nearest_file(tmp_path):
    write(tmp_path / "load.csv", frame())
    message = refusal(tmp_path / "laod.csv")
    assert (
        message.startswith("data.load:") and "laod.csv" in message and 'Did you mean "load.csv"?' in message
    )


def test_a_missing_building_or_column_names_the_file_and_the_nearest(tmp_path):
    path = write(tmp_path / "load.csv", frame(names=["Hotel", "School"]))
    assert 'in data.load. Did you mean "Hotel"?' in refusal(path, buildings=["Hotle"], unit="kW")
    message = refusal(path, column="Hotle")
    assert str(path) in message and 'Did you mean "Hotel"?' in message


def test_a_gap_names_the_line_the_column_and_the_way_out(tmp_path):
    lines = lines_of(frame(names=["Hotel (kW)"]))
    del lines[2:5]
    assert refusal(write(tmp_path / "load.csv", lines)) == (
        f'{tmp_path / "load.csv"}, line 3, column "Hotel (kW)": readings are missing for 3 hours from '
        '2024-03-13 01:00. Fill the gap, or set data.gaps = "interpolate" or "estimate".'
    )


def test_a_duplicate_names_both_lines(tmp_path):
    lines = lines_of(frame())
    lines.insert(9, lines[5] + "1")
    assert "load.csv, line 10: 2024-03-13 04:00 is a duplicate of line 6" in refusal_kw(
        write(tmp_path / "load.csv", lines), gaps="zero"
    )


@pytest.mark.parametrize(("gaps", "expected"), [("interpolate", [1, 2, 3, 4, 5]), ("zero", [1, 0, 0, 0, 5])])
def test_what_is_filled_is_reported(gaps, expected):
    table = frame()
    table.iloc[:5, 0] = [1, np.nan, np.nan, np.nan, 5]
    meters = read(table, gaps=gaps)
    assert meters.load[0, :5].tolist() == expected
    assert [source.filled_steps for source in meters.sources] == [3, 0]
    assert 'column "A": 3 hours filled' in told(meters)


def test_all_problems_are_reported_at_once(tmp_path):
    lines = lines_of(frame(names=["Usage"]))
    write(tmp_path / "gap.csv", lines[:9] + lines[10:])
    write(tmp_path / "twice.csv", [*lines, lines[-1]])
    write(tmp_path / "word.csv", [*lines[:-1], lines[-1] + "x"])
    write(tmp_path / "empty.csv", "")
    with pytest.raises(InputError) as caught:
        read(tmp_path, generation=tmp_path / "absent.csv")
    assert len(caught.value.problems) == 5
    assert all(f"{name}.csv" in str(caught.value) for name in ("gap", "twice", "word", "empty", "absent"))


def test_a_folder_has_a_building_for_each_meter_file(tmp_path):
    write(tmp_path / "St. Mary's.CSV", frame(names=["Usage"]))
    (2 * frame(names=["Verbrauch"])).to_csv(tmp_path / "Bäckerei.csv.gz")
    for other in ("README.txt", "scenario.toml", "bill.pdf", ".DS_Store", "~$open.xlsx"):
        write(tmp_path / other, "not readings")
    meters = read_kw(tmp_path)
    assert meters.names == ("Bäckerei", "St. Mary's") and "bill.pdf" in told(meters)
    np.testing.assert_array_equal(meters.load, frame().T[::-1])


def test_a_buildings_downloads_are_joined_where_they_agree(tmp_path):
    table = frame(steps=72, names=["Usage"])
    write(tmp_path / "second.csv", table[24:])
    write(tmp_path / "first.csv", table[:48])
    np.testing.assert_array_equal(read_kw({"Shop": tmp_path}).load, table.T)
    write(tmp_path / "first.csv", table[:48] + 1)
    assert "second.csv, line 2: 2024-03-14 00:00 is also in" in refusal_kw({"Shop": tmp_path})


def test_a_table_of_files_has_options_and_paths_from_the_scenarios_folder(tmp_path):
    write(tmp_path / "both.csv", frame(minutes=30))
    toml = '[tariff]\nbuy = 0.2\n[data.load]\nShop = { file = "both.csv", column = "B", unit = "kwh" }\n'
    data = load_scenario(write(tmp_path / "scenario.toml", toml)).data
    np.testing.assert_array_equal(read(data.load).load, [2 * frame().B])


def test_generation_is_matched_by_name_and_a_building_without_has_none():
    meters = read(
        frame(names=["Hotel", "Café"]), generation=frame(names=["CAFE\u0301 "]), buildings=["Café", "Hotel"]
    )
    np.testing.assert_array_equal(meters.generation, [frame().A, np.zeros(48)])
    assert "Hotel: not in data.generation" in told(meters)


def test_a_misspelt_generator_is_not_dropped():
    assert 'Did you mean "Hotel"?' in refusal(
        frame(names=["Hotel", "Shop"]), generation=frame(names=["Hotle"])
    )


def steady(**columns):
    return pd.DataFrame({name: np.resize(values, 48) for name, values in columns.items()}, frame().index)


@pytest.mark.parametrize(
    ("load", "options", "expected"),
    [
        (steady(Consumption=[3, 1], Solar=[0, 4]), {}, ([3, 1], [0, 4])),
        (steady(Import=[3, 0], Export=[0, 2]), {}, ([3, 0], [0, 2])),
        (steady(Bezug=[3, 0], Einspeisung=[0, -2]), {}, ([3, 0], [0, 2])),
        (steady(Net=[3, -2]), {}, ([3, 0], [0, 2])),
        (steady(A=[3, -2]), {"net": True}, ([3, 0], [0, 2])),
        (steady(Import=[3, 0], Export=[0, 2]), {"generation": steady(PV=[1, 6])}, ([4, 4], [1, 6])),
        (steady(Import=[3, 0], Export=[0, 2], PV=[1, 6]), {}, ([4, 4], [1, 6])),
        (steady(A=[3, 1]), {"generation": steady(A=[-0.125, 6])}, ([3.125, 1], [0, 6])),
    ],
)
def test_gross_or_net_readings(tmp_path, load, options, expected):
    meters = read_kw(write(tmp_path / "A.csv", load), **options)
    assert (meters.load[0, :2].tolist(), meters.generation[0, :2].tolist()) == expected


def test_a_negative_load_is_refused_until_it_is_called_net():
    message = refusal(steady(A=[3, -2]))
    assert 'line 3, column "A"' in message and "net = true" in message


def test_warnings_of_zeros_and_of_generation_at_night():
    load = frame(steps=240, names=["Sound", "Dead", "Flickering"])
    load.iloc[48:100, 1] = 0
    load.iloc[::2, 2] = 0
    sun = frame(steps=240, names=["Sound", "Dead"]).mul(load.index.hour == 12, axis=0)
    sun["Dead"] = np.roll(sun["Dead"], 12)
    zeros, often, night = read(load, generation=sun).warnings
    assert zeros.startswith("Dead (2 days from 2024-03-15):")
    assert often.startswith("Flickering (50%):") and night.startswith("Dead: there is generation at night")
    assert len(read(load, generation=sun, wind=True).warnings) == 2


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"timezone": "Europe/Viena"}, 'Did you mean "Europe/Vienna"'),
        ({"timezone": "Europe"}, "time zone"),
        ({"step_minutes": 7}, "divide the day"),
        ({"encoding": "zip"}, "text encoding"),
        ({"solar": {"A": 5}}, "data.weather"),
        (
            {"load": {"A": {"file": "a.csv", "colum": "x"}}},
            'data.load.A.colum: unknown key. Did you mean "column"',
        ),
    ],
)
def test_bad_keys(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario({"data": {"load": "load.csv"} | keys, "tariff": {"buy": 0.2}})


def test_a_plain_file_loads_no_library_that_it_does_not_need(tmp_path):
    script = (
        "import sys; from ces_sim.scenario.data import Data; assert 'pandas' not in sys.modules;"
        "from ces_sim.meters.read import read_meters; read_meters(Data(load=sys.argv[1], unit='kW'));"
        "assert not {'pvlib', 'openpyxl', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, write(tmp_path / "load.csv", frame())], check=True)
