"""Buildings whose names sound like one meter's channels."""

import numpy as np
import pandas as pd
import pytest

from ces_sim.errors import InputError
from tests.meters.reading.homes import HOME, assert_flows, assert_gives, home, saved
from tests.meters.reading.samples import frame, read, read_kw, refusal, write

LIKE_CHANNELS = [
    ("Imp", "Exp"),
    ("Buy", "Sell"),
    ("Peak", "Shoulder"),
    ("L1", "L2", "L3"),
    ("Mains", "School"),
    ("Gas", "Battery", "School"),
    ("Daily", "School"),
]
MERELY_WORDS = [
    ("Ponta", "Vazio"),
    ("High", "Low"),
    ("Fran", "Till", "Anna"),
    ("Stream", "Flow"),
    ("L1", "L2", "L3", "L4"),
]


def loads(names):
    index = pd.date_range("2025-06-13", periods=48, freq="h", name="time")
    return pd.DataFrame(np.random.default_rng(0).integers(200, 9000, (48, len(names))) / 1000, index, names)


def assert_buildings(meters, table):
    assert meters.names == tuple(table) and not meters.generation.any()
    np.testing.assert_allclose(meters.load, table.T)


@pytest.mark.parametrize("names", LIKE_CHANNELS + MERELY_WORDS)
def test_a_list_of_buildings_keeps_every_name(tmp_path, names):
    table = loads(names)
    wide, long = write(tmp_path / "wide.csv", table), tmp_path / "long.csv"
    table.rename_axis(columns="location").stack().rename("kW").to_csv(long)
    for load in (wide, long, table):
        assert_buildings(read_kw(load, buildings=names), table)
        assert_buildings(read_kw(load, buildings=names[:1]), table[[names[0]]])


@pytest.mark.parametrize("names", LIKE_CHANNELS[2:] + MERELY_WORDS)
def test_names_that_may_be_channels_are_asked_about_and_an_answer_keeps_them_all(tmp_path, names):
    with pytest.raises(InputError) as caught:
        read_kw(write(tmp_path / "load.csv", loads(names)))
    answers = caught.value.problems[0].answers
    assert any(a.path == ("data", "buildings") and sorted(a.value) == sorted(names) for a in answers)


def test_doubtful_tariffs_that_take_turns_are_one_meter(tmp_path):
    assert_gives(
        read(saved(tmp_path, "time,High (kWh),Low (kWh)", "{a},{u * peak},{u * (1 - peak)}")), HOME.u, 0
    )


def test_made_up_buildings_may_add_up_to_one_of_them():
    table = loads(("A", "B", "C", "D")) * 0 + [1, 2, 3, 6]
    assert_buildings(read(table.add_suffix(" (kW)")), table)


def test_generation_follows_the_names_of_the_loads():
    table = loads(("L1", "L2", "L3", "School"))
    meters = read(table, generation=table.iloc[:, :3] / 2, buildings=list(table))
    np.testing.assert_allclose(meters.generation[:3], table.T[:3] / 2)
    meters = read(table, generation=table.iloc[:, :3] / 2, buildings=["L2", "School"])
    np.testing.assert_allclose(meters.generation, [table.L2 / 2, table.School * 0])


@pytest.mark.parametrize("names", LIKE_CHANNELS)
def test_listed_labels_are_buildings_beside_a_named_column(names):
    table = loads(names)
    long = table.rename_axis(columns="location").stack().rename("kW").reset_index()
    for keys in ({"column": "kW"}, {"building_column": "location"}):
        assert_buildings(read(long, buildings=names, **keys), table)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,Import (kWh),Export (kWh)", "{a},{i},{e}"),
        ("time,Flow,kWh", "{a},Import,{i}\n{a},Export,{e}"),
        ("time,Register,kWh", "{a},1.8.0,{i}\n{a},2.8.0,{e}"),
    ],
)
def test_plain_words_of_quantity_are_never_names(tmp_path, head, row):
    path = saved(tmp_path, head, row)
    assert_gives(read(path, buildings=[path.stem]), HOME.i, HOME.e)


@pytest.mark.parametrize(
    "names", [("Flat 181", "Flat 281"), ("Rec Centre", "Del Monte"), ("Super Market", "Inn"), ("D", "R")]
)
def test_buildings_are_not_taken_for_opposites(tmp_path, names):
    meters = read(write(tmp_path / "load.csv", frame(names=names).add_suffix(" (kW)")))
    assert meters.names == names


def test_a_building_that_is_open_by_day_is_no_export(tmp_path):
    path = saved(tmp_path, "time;Mill (kWh);Kiosk (kWh)", "{a};{u};{(1 + g) * (8 <= a.hour < 18)}")
    assert read(path).names == ("Mill", "Kiosk")


def test_a_day_shop_and_a_night_shop_are_no_tariffs(tmp_path):
    path = saved(tmp_path, "time,Day shop (kWh),Night shop (kWh)", "{a},{u * peak},{u * (1 - peak)}")
    assert read(path).names == ("Day shop", "Night shop")


def test_a_shop_that_closes_at_night_is_no_export(tmp_path):
    path = saved(tmp_path, "time,Bar (kWh),Shop (kWh)", "{a},{u * (1 - peak)},{u * peak}")
    assert read(path).names == ("Bar", "Shop")


@pytest.mark.parametrize(
    "names",
    [
        ("Office", "Production Hall", "Warehouse"),
        ("Gas Station", "Water Works"),
        ("Daily Bread", "Zip Ltd"),
        ("Load 1", "Load 2"),
        ("load_A", "load_B", "load_C"),
        ("Day Care", "Night Club", "Solar House"),
    ],
)
def test_buildings_may_have_names_that_sound_like_channels(tmp_path, names):
    table = frame(names=names)
    long = table.reset_index().melt("time", var_name="category", value_name="kWh").set_index("time")
    for form in (table, long):
        path = write(tmp_path / "load.csv", form)
        try:
            meters = read_kw(path)
        except InputError as error:
            ((key, value),) = (
                (a.path[-1], a.value) for a in error.problems[0].answers if a.meaning == "each is a building"
            )
            meters = read_kw(path, **{key: value})
        assert meters.names == names
        np.testing.assert_array_equal(meters.load, table.T)


def test_a_circuit_beside_its_whole_is_no_building(tmp_path):
    assert "not clear" in refusal(saved(tmp_path, "time,Total (kWh),Sauna (kWh)", "{a},{u},{u / 4}"))


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ("", ("Easter Mains", "Wester Mains")),
        ("", tuple(f"B{number}" for number in range(1, 49))),
        ("Meter,40012345,40012346\n", ("Mill", "School")),
        ("Account 40012345\n", ("Mill", "School")),
    ],
)
def test_buildings_stay_buildings(tmp_path, above, names):
    assert read_kw(write(tmp_path / "all.csv", above + frame(names=names).to_csv())).names == names


@pytest.mark.parametrize(
    ("head", "number"),
    [
        ("Meter number: 40012345\ntime,Alfa (kWh),Beta (kWh)", ""),
        ("NMI,time,Alfa (kWh),Beta (kWh)", "40012345,"),
    ],
)
def test_unknown_columns_under_one_meters_number_are_asked_about(tmp_path, head, number):
    path = saved(tmp_path, head, number + "{a},{u * 0.75},{u / 4}")
    assert 'buildings = ["Alfa", "Beta"]' in refusal(path)
    assert_flows(read({"file": path, "column": ["Alfa", "Beta"]}), "u")
    assert read(path, buildings=["Alfa", "Beta"]).names == ("Alfa", "Beta")


@pytest.mark.parametrize("count", [2, 3, 6, 12])
@pytest.mark.parametrize("minutes", [15, 60])
def test_ordinary_buildings_stay_quiet(tmp_path, count, minutes):
    homes = [home(seed, minutes=minutes) for seed in range(count)]
    kinds = [lambda t: t.u, lambda t: 0.3 + t.g + t.u / 9, lambda t: 2 * t.peak + t.u / 4]
    table = pd.DataFrame({f"Mill {n}": kinds[n % 3](own) for n, own in enumerate(homes)}).round(3)
    meters = read(write(tmp_path / "all.csv", table), unit="kW")
    assert meters.names == tuple(table)
    assert not meters.warnings
