"""One home's readings, written as providers and devices write them, come back the same."""

import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from ces_sim.errors import InputError
from tests.meters.reading.homes import HOME, assert_flows, assert_gives, home, saved, written
from tests.meters.reading.layouts import DOUBTFUL, PLAIN
from tests.meters.reading.samples import read, read_kw, refusal, told, write


@pytest.mark.parametrize("name", PLAIN)
def test_a_download_is_read_with_no_keys_by_either_route(tmp_path, name):
    head, row, flows = PLAIN[name]
    path = saved(tmp_path, head, row, opening="total" in flows)
    assert_flows(meters := read(path), flows)
    assert_flows(read({"House": path}), flows)
    assert_flows(read({"file": path, **meters.recipes[0].keys}), flows)


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_download_is_asked_about_and_an_answer_reads_it(tmp_path, name):
    head, row, flows = DOUBTFUL[name]
    path = saved(tmp_path, head, row, opening="total" in flows)
    with pytest.raises(InputError) as caught:
        read(path)
    for answer in caught.value.problems[0].answers:
        with suppress(AssertionError, InputError):
            return assert_flows(read(path, **{answer.path[-1]: answer.value}), flows)
    pytest.fail(f"No answer reads it: {caught.value}")


def test_a_row_for_each_day_and_flow(tmp_path):
    clocks = ",".join(f"{t:%H:%M} - {t + pd.Timedelta(minutes=15):%H:%M}" for t in HOME.index[:96])
    rows = [
        f"6001,77,{label},{day:%d/%m/%Y},No,{','.join(map(str, own[flow]))}"
        for label, flow in (("Consumption", "i"), ("Generation", "e"))
        for day, own in HOME.groupby(HOME.index.date)
    ]
    meters = read(
        write(tmp_path / "home.csv", [f"NMI,METER SERIAL NUMBER,CON/GEN,DATE,ESTIMATED?,{clocks}", *rows])
    )
    np.testing.assert_allclose([meters.load[0] / 4, meters.generation[0] / 4], [HOME.i, HOME.e])


@pytest.mark.parametrize(
    "heading", ["{hour}", "HE{hour}", "{hour}:00", "{before:02}-{hour:02}", "{wrapped}:00"]
)
def test_a_column_for_each_hour(tmp_path, heading):
    hourly = home(minutes=60)
    clocks = ",".join(heading.format(hour=h, before=h - 1, wrapped=h % 24) for h in range(1, 25))
    rows = [f"{day},{','.join(map(str, own.u))}" for day, own in hourly.groupby(hourly.index.date)]
    meters = read_kw(write(tmp_path / "home.csv", [f"Date,{clocks}", *rows]))
    assert list(meters.stamps) == list(hourly.index)
    np.testing.assert_allclose(meters.load[0], hourly.u)


def test_a_column_for_each_day(tmp_path):
    week = home(days=7).u
    days = pd.DataFrame(week.to_numpy().reshape(-1, 96).T, week.index[:96].time, week.index[::96].date)
    meters = read(write(tmp_path / "home.csv", days.rename_axis("Time").to_csv()), unit="kWh")
    np.testing.assert_allclose(meters.load[0] / 4, week)


def test_a_row_for_each_sensor(tmp_path):
    sensors = {
        "low,grid_consumption,kWh": HOME.i * (1 - HOME.peak),
        "high,grid_consumption,kWh": HOME.i * HOME.peak,
        "cost,grid_consumption_cost,EUR": HOME.i / 4,
        "out,grid_return,kWh": HOME.e,
        "roof,solar_production,kWh": HOME.g,
        "boiler,gas_consumption,m³": HOME.u,
        ",calculated_consumed_solar,kWh": HOME.g - HOME.e,
    }
    head = "entity_id,type,unit," + ",".join(HOME.index.strftime("%Y-%m-%dT%H:%M:00.000Z"))
    rows = [f"{label},{','.join(map(str, values))}" for label, values in sensors.items()]
    meters = read(write(tmp_path / "home.csv", [head, *rows]))
    np.testing.assert_allclose([meters.load[0] / 4, meters.generation[0] / 4], [HOME.u, HOME.g], atol=1e-9)
    assert "gas_consumption" in " ".join(meters.recipes[0].left_out)


@pytest.mark.parametrize(
    "blocks",
    [
        {"Bezug\nZeit;kWh": "{a};{i}", "Einspeisung\nZeit;kWh": "{a};{e}"},
        {"time,Delivered (kWh)": "{a},{i}", "time,Received (Wh)": "{a},{e*1000}"},
        {
            "Import T1\ntime,kWh": "{a},{i/2}",
            "Import T2\ntime,kWh": "{a},{i/2}",
            "Export\ntime,kWh": "{a},{e}",
            "Gas\ntime,m3": "{a},{u}",
        },
    ],
)
def test_a_block_for_each_channel(tmp_path, blocks):
    lines = [line for head, row in blocks.items() for line in (head, *written(row), "")]
    meters = read(write(tmp_path / "home.csv", ["Customer,77", "", *lines] if ";" not in lines[0] else lines))
    np.testing.assert_allclose([meters.load[0] / 4, meters.generation[0] / 4], [HOME.i, HOME.e], atol=1e-9)


def test_a_wide_table_with_both_directions_of_each_building(tmp_path):
    head = "time,Shop import (kWh),Shop export (kWh),Mill import (kWh),Mill export (kWh)"
    meters = read(write(tmp_path / "load.csv", [head, *written("{a},{i},{e},{u},{g}")]))
    assert meters.names == ("Shop", "Mill")
    np.testing.assert_allclose([meters.load / 4, meters.generation / 4], [[HOME.i, HOME.u], [HOME.e, HOME.g]])


def test_a_total_that_starts_again_each_day(tmp_path):
    today = HOME.g.groupby(HOME.index.date).cumsum().round(3)
    table = pd.DataFrame({"Yield today (kWh)": [0, *today]}, [HOME.index[0], *HOME.b]).rename_axis("time")
    meters = read(HOME[["u"]], unit="kWh", generation=write(tmp_path / "roof.csv", table))
    np.testing.assert_allclose(meters.generation[0] / 4, HOME.g, atol=1e-9)


@pytest.mark.parametrize(
    ("head", "row", "zone"),
    [
        ("epoch,kWh,dateTime", "{a.value // 10**9},{u},{a}", "UTC"),
        ("Lastgang, Zeit: MEZ ohne Sommerzeit\nZeit;kWh", "{a};{u}", "Etc/GMT-1"),
    ],
)
def test_a_zone_that_stands_beside_the_times_is_believed(tmp_path, head, row, zone):
    path = saved(tmp_path, head, row)
    meters = read(path, timezone="Europe/Berlin")
    assert meters.stamps[0] == pd.Timestamp(HOME.index[0], tz=zone) and "stamp_timezone" in told(meters)
    assert read(path, timezone="Europe/Berlin", stamp_timezone="Europe/Berlin").stamps[0].hour == 0


def test_filling_one_phase_with_zero_keeps_the_others(tmp_path):
    path = saved(
        tmp_path, "time,Import L1 (kWh),Import L2 (kWh)", "{a},{u},{'' if n == 9 and a.day == 14 else 1}"
    )
    assert "missing" in refusal(path)
    meters = read(path, gaps="zero")
    assert_gives(meters, HOME.u + ((HOME.n != 9) | (HOME.a.dt.day != 14)), 0)
    assert "a blank counts as 0" in told(meters)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,Inverter 1 (kWh),Inverter 2 (kWh),Total (kWh)", "{a},{g / 4},{g * 0.75},{g}"),
        ("Zeit;DC-Leistung (kW);AC-Leistung (kW)", "{a};{g * 4.2};{g * 4}"),
    ],
)
def test_a_plant_is_one_generator(tmp_path, head, row):
    meters = read(HOME[["u"]].set_axis(["House (kWh)"], axis=1), generation=saved(tmp_path, head, row))
    assert_gives(meters, HOME.u, HOME.g)


def test_apparent_power_is_no_building_beside_registers(tmp_path):
    path = saved(
        tmp_path, "Date;Index HC (kWh);Index HP (kWh);PAPP (VA)", "{b};{I / 2};{I / 2};{n}", opening=True
    )
    assert_gives(read(path), HOME.i, 0)


def test_a_downloads_file_in_cubic_metres_is_left_out(tmp_path):
    with zipfile.ZipFile(tmp_path / "home.zip", "w") as archive:
        for name, unit in (("a.csv", "kWh"), ("b.csv", "m3")):
            archive.writestr(name, "\n".join([f"time,Consumption ({unit})", *written("{a},{u}")]))
    meters = read({"House": tmp_path / "home.zip"})
    assert_gives(meters, HOME.u)
    assert "b.csv" in meters.warnings[0]


def test_cells_in_another_unit_than_their_heading_are_refused(tmp_path):
    assert "in Wh and in kWh" in refusal(saved(tmp_path, "time,Import (Wh),Export (Wh)", "{a},{i} kWh,{e}"))


@pytest.mark.parametrize(
    ("head", "total", "row"),
    [
        ("Date,Time,kWh", "{day},,{kwh}", "{a:%Y-%m-%d,%H:%M},{u}"),
        ("Time,kWh", "{day},{kwh}", "{a},{u}"),
        ("Time,kWh", "Tagessumme,{kwh}", "{a},{u}"),
        ("Time,kWh", "{day},", "{a:%H:%M},{u}"),
    ],
)
def test_a_row_above_each_day(tmp_path, head, total, row):
    days = HOME.groupby(HOME.index.date)
    lines = [x for day, own in days for x in (total.format(day=day, kwh=own.u.sum()), *written(row, own))]
    meters = read(write(tmp_path / "home.csv", [head, *lines]))
    assert_gives(meters, HOME.u)
    assert "kwh" not in total or "totals" in told(meters)


def test_a_repeated_midnight_that_is_no_total_is_refused(tmp_path):
    lines = [f"{day},0.5" for day in HOME.index[::96]] + written("{a},{u}")
    assert "duplicate" in refusal(write(tmp_path / "home.csv", ["Time,kWh", *lines]))


def test_blocks_that_each_have_a_preamble(tmp_path):
    lines = [
        line
        for channel, row in (("Import", "{a},{i}"), ("Export", "{a},{e}"))
        for line in ("Meter,123", f"Channel,{channel}", "Unit,kWh", "Time,Value", *written(row))
    ]
    assert_gives(read(write(tmp_path / "home.csv", lines)), HOME.i, HOME.e)


def test_the_names_of_a_downloads_files_say_what_they_hold(tmp_path):
    daily = HOME.i.resample("D").sum().rename("kWh").to_frame()
    files = {"7_Bezug": "{a},{i}", "8_Einspeisung": "{a},{e}", "9_Gas": "{a},{u}"}
    with zipfile.ZipFile(tmp_path / "home.zip", "w") as archive:
        archive.writestr("7_daily.csv", daily.to_csv())
        for name, row in files.items():
            archive.writestr(f"{name}.csv", "\n".join(["time,kWh", *written(row)]))
    for load in (tmp_path / "home.zip", {"House": tmp_path / "home.zip"}):
        assert_gives(meters := read(load), HOME.i, HOME.e)
        assert "9_Gas" in told(meters) and "7_daily" in told(meters)


def test_a_sheet_of_gas_is_left_out(tmp_path):
    with pd.ExcelWriter(tmp_path / "home.xlsx") as writer:
        HOME.g.rename("kWh").to_excel(writer, sheet_name="Gas")
        HOME.u.rename("kWh").to_excel(writer, sheet_name="Electricity")
    assert_gives(meters := read(tmp_path / "home.xlsx"), HOME.u)
    assert '"Gas"' in told(meters)


@pytest.mark.parametrize(
    ("step", "runs", "flows"),
    [
        ("[{b:%R}]", {"": "u"}, "u"),
        ("ea{n}", {"": "u"}, "u"),
        ("_{n}", {"kWh": "u", "kVArh": "g"}, "u"),
        (" {a:%I:%M %p}", {"Import": "i", "Export": "e"}, "ie"),
    ],
)
def test_a_days_steps_may_be_headed_with_more_than_their_time(tmp_path, step, runs, flows):
    heads = [head for said in runs for head in written(said + step, HOME[:96])]
    days = np.hstack([HOME[flow].to_numpy().reshape(3, 96) for flow in runs.values()])
    table = pd.DataFrame(days, pd.date_range("2025-06-13", periods=3, name="Date"), heads)
    assert_flows(read(write(tmp_path / "home.csv", table.to_csv()), unit="kWh"), flows)


def test_a_total_below_the_days_is_no_building(tmp_path):
    days = HOME.u.to_numpy().reshape(3, 96)
    rows = [["Site", "Date", *written("kWh_{n}", HOME[:96])]]
    rows += [["Mill", f"2025-06-{13 + at}", *day] for at, day in enumerate(days)]
    rows += [["Total", "", *days.sum(axis=0)]]
    meters = read(write(tmp_path / "home.csv", [",".join(map(str, row)) for row in rows]))
    assert_flows(meters, "u")
    assert meters.names == ("Mill",)


def test_a_date_may_stand_above_its_times_which_run_back_from_midnight(tmp_path):
    lines = written("{f'{a:%d/%m/%Y};' + chr(10) if n == 96 else ''}{b:%T};{u}")[::-1]
    assert_flows(read(write(tmp_path / "home.csv", ["Date et heure de relève;kWh", *lines])), "u")


def test_use_written_as_negative_numbers_is_not_taken_for_a_net_meter(tmp_path):
    message = refusal(saved(tmp_path, "time,kWh", "{a},{-u}"))
    assert "minus signs" in message
    assert "net = true" not in message
