"""Shapes, headings, numbers and dates in tables."""

import datetime as dt
import string
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.meters.reading.samples import (
    frame,
    kwh,
    lines_of,
    read,
    read_kw,
    refusal,
    refusal_kw,
    told,
    wave,
    write,
)


def hourly(header, *cells, delimiter=","):
    """Two days in which the cells after the time repeat."""
    stamps = frame().index.strftime("%Y-%m-%d %H:%M")
    return [header, *(f"{stamp}{delimiter}{cells[i % len(cells)]}" for i, stamp in enumerate(stamps))]


@pytest.mark.parametrize(
    ("unit", "kw"), [("W", 0.002), ("kW", 2), ("MW", 2000), ("Wh", 0.008), ("kWh", 8), ("MWh", 8000)]
)
@pytest.mark.parametrize("header", ["A ({})", "A [{}]", "A_{}", "Usage {}", "{}", None])
def test_a_reading_of_2_at_15_minutes_in_each_unit(tmp_path, unit, kw, header):
    table = frame(minutes=15, names=[header.format(unit) if header else "A"]) * 0 + 2
    meters = read(write(tmp_path / "A.csv", table), unit=None if header else unit)
    assert meters.names == ("A",)
    np.testing.assert_allclose(meters.load, kw)


@pytest.mark.parametrize(
    "header", ["Usage (K Wh)", "k_wh", "A [kW h]", "A (kW·h)", "A (kilowatt-hours)", "A (kWh/15min)"]
)
def test_other_spellings_of_kwh(tmp_path, header):
    np.testing.assert_allclose(
        read(write(tmp_path / "A.csv", frame(minutes=15, names=[header]) * 0 + 2)).load, 8
    )


def test_a_semicolon_in_a_note_is_no_delimiter(tmp_path):
    lines = hourly("time,Notes,A", ",1")
    lines[1] = lines[1].replace(",,1", ",swapped;,1")
    assert read_kw(write(tmp_path / "load.csv", lines)).load.sum() == 48


def test_dashes_in_a_row_of_units_are_no_part_of_the_names(tmp_path):
    assert read_kw(write(tmp_path / "load.csv", ["time,A,B", ",-,-", *lines_of(frame())[1:]])).names == (
        "A",
        "B",
    )


def test_kw_or_kwh_is_asked_where_they_differ(tmp_path):
    assert "Set data.unit" in refusal(write(tmp_path / "load.csv", frame(minutes=15)))


def test_a_file_that_states_its_unit_is_overruled_only_by_its_own_option(tmp_path):
    path = write(tmp_path / "load.csv", hourly("time,A (W)", "500"))
    assert read(path, unit="kW").load[0, 0] == 0.5
    assert "read in W" in told(read(path, unit="kW"))
    assert read({"file": path, "unit": "kW"}).load[0, 0] == 500


@pytest.mark.parametrize(
    "head",
    [["time,A,B", ",Wh,Wh"], [",A,B", "time,Wh,Wh"], ["Unit: Wh", "time,A,B"], ["when,A,B", "-,[Wh],[Wh]"]],
)
def test_the_unit_may_stand_in_a_row_of_its_own(tmp_path, head):
    meters = read(write(tmp_path / "load.csv", [*head, *lines_of(frame())[1:]]))
    assert meters.names == ("A", "B")
    np.testing.assert_allclose(meters.load, frame().T / 1000)


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (";", ["1.234", "987,5"], [1234, 987.5]),
        (";", ["1,234", "0,2"], [1.234, 0.2]),
        (";", ["1.234", "0.500"], [1.234, 0.5]),
        (",", ['"1,234"', "987.5"], [1234, 987.5]),
        (",", ["1.234", "2"], [1.234, 2]),
        ("\t", ["1\u202f234,5", "1,5e2"], [1234.5, 150]),
    ],
)
def test_the_decimal_mark_is_told_from_the_whole_file(tmp_path, delimiter, cells, expected):
    path = write(tmp_path / "load.csv", hourly(f"time{delimiter}A", *cells, delimiter=delimiter))
    assert read_kw(path).load[0, :2].tolist() == expected


def test_a_column_that_is_not_read_still_shows_the_decimal_mark(tmp_path):
    path = write(tmp_path / "load.csv", hourly("time;A;B", "1.234;0,5", delimiter=";"))
    assert read_kw(path, buildings=["A"]).load[0, 0] == 1234


@pytest.mark.parametrize(("delimiter", "cell"), [(";", "1.234"), (",", '"1,234"'), ("\t", "1,234")])
def test_a_mark_that_reads_both_ways_is_asked(tmp_path, delimiter, cell):
    path = write(tmp_path / "load.csv", hourly(f"time{delimiter}A", cell, "987", delimiter=delimiter))
    assert "2 | 2024-03-13 00:00" in refusal(path) and "data.decimal" in refusal(path)
    assert {read_kw(path, decimal=mark).load[0, 0] for mark in ".,"} == {1.234, 1234}


def test_decimal_commas_among_bare_commas_are_refused(tmp_path):
    assert "line 2: 3 cells" in refusal(write(tmp_path / "load.csv", hourly("time,A", "1,5")))


def test_day_or_month_first_is_asked_where_nothing_tells(tmp_path):
    path = write(tmp_path / "load.csv", lines_of(frame("2024-02-01", 24), "%d/%m/%Y %H:%M"))
    assert "data.date_order" in refusal_kw(path)
    assert read_kw(path, date_order="day-first").days[0].date == dt.date(2024, 2, 1)
    assert read_kw(path, date_order="month-first").days[0].date == dt.date(2024, 1, 2)


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: str((t - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1))[:13],
        lambda t: f"{t.timestamp():.0f}",
        lambda t: f"{t.timestamp() * 1000:.0f}",
        lambda t: f"{t:%Y%m%d%H%M}",
        lambda t: f"{t:%Y%m%dT%H%M%S}Z",
        lambda t: f"{t:%d.%m.%Y %H.%M}",
        lambda t: f"{t:%d}. März {t:%Y %H:%M} Uhr",
        lambda t: f"{t:%m/%d/%Y %I %p}",
        lambda t: f"{t:%Y-%m-%d %H:%M} to {t + pd.Timedelta(hours=1):%Y-%m-%d %H:%M}",
        lambda t: f"{t:%Y-%m-%d %H:%M}-{t + pd.Timedelta(hours=1):%H:%M}",
        lambda t: f"{t - pd.Timedelta(seconds=t.hour % 2)}",
    ],
)
def test_other_spellings_of_the_time(tmp_path, spell):
    table = frame()
    meters = read_kw(write(tmp_path / "load.csv", table.rename(index=spell)))
    assert list(meters.stamps.tz_localize(None)) == list(table.index)
    np.testing.assert_array_equal(meters.load, table.T)


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Year,Month,Day,Hour,Minute", lambda t: f"{t.year},{t.month},{t.day},{t.hour},{t.minute}"),
        ("Date,Hour", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}"),
        ("Date,Time", lambda t: f"{t:%Y%m%d},{t:%H%M}"),
        ("Date,Time", lambda t: f"{t:%Y-%m-%d} 00:00:00,{t:%H:%M}"),
        ("End,Start", lambda t: f"{t + pd.Timedelta(hours=1)},{t}"),
        (",time", lambda t: f"{(t.day - 13) * 24 + t.hour},{t}"),
    ],
)
def test_the_time_in_several_columns(tmp_path, header, spell):
    table = frame(names=["A"])
    meters = read_kw(
        write(tmp_path / "load.csv", [f"{header},A", *(f"{spell(t)},{kw}" for t, kw in table.A.items())])
    )
    assert meters.names == ("A",) and list(meters.stamps) == list(table.index)
    np.testing.assert_array_equal(meters.load, table.T)


def test_a_row_for_each_day_with_a_column_for_each_time(tmp_path):
    clocks = ",".join(f"{hour:02}:00" for hour in range(1, 25))
    days = [f"2024-03-{13 + i},{','.join(map(str, day))},99" for i, day in enumerate(wave(48).reshape(2, 24))]
    meters = read_kw(write(tmp_path / "shop.csv", [f"Date,{clocks},Total", *days]))
    assert meters.names == ("shop",) and list(meters.stamps) == list(frame().index)
    np.testing.assert_array_equal(meters.load[0], wave(48))


def test_a_file_without_headings_loses_no_row(tmp_path):
    meters = read_kw(write(tmp_path / "shop.csv", lines_of(frame(names=["A"]))[1:]))
    np.testing.assert_array_equal(meters.load[0], wave(48))


def test_totals_notes_and_costs_are_not_buildings(tmp_path):
    meters = read_kw(
        write(tmp_path / "load.csv", hourly("time,A,B,Total,Notes,Spend (€),Air temp", "1,2,3,ok,4,9"))
    )
    assert meters.names == ("A", "B")
    assert all(f'"{heading}"' in told(meters) for heading in ("Total", "Notes", "Spend (€)"))


@pytest.mark.parametrize(
    "header", ["time,Usage,Baseline", "time,Shop consumption,Mill generation", "time,Power,Energy"]
)
def test_quantities_are_not_mistaken_for_buildings(tmp_path, header):
    path = write(tmp_path / "load.csv", hourly(header, "1,2"))
    assert "data.channels" in refusal(path)
    assert read_kw(path, column=header.split(",")[1]).load.tolist() == [[1] * 48]


@pytest.mark.parametrize(
    "names",
    [
        [*string.ascii_uppercase, "AB", "AC", "HR"],
        ["Net Zero House", "MW Hall", "Block W", "Roof (50 kW)", "Day Care", "End House", "Meter 1", "Home"],
        ["1", "2", "30"],
    ],
)
def test_odd_names_are_buildings_all_the_same(tmp_path, names):
    table = frame(names=names)
    meters = read_kw(write(tmp_path / "load.csv", table), generation=table)
    assert list(meters.names) == names
    np.testing.assert_array_equal(meters.load, table.T)


def test_two_columns_with_one_name_are_refused(tmp_path):
    assert "columns 2 and 3" in refusal(write(tmp_path / "load.csv", hourly("time,A,a", "1,2")))


def test_a_long_table_with_numbered_meters_and_a_column_of_directions(tmp_path):
    rows = [
        f"{t},{meter},{way},{meter + extra}"
        for t in frame().index
        for meter in (7, 9)
        for way, extra in (("consumption", 0), ("generation", 0.5))
    ]
    meters = read(write(tmp_path / "load.csv", ["time,meter_id,type,kWh", *rows]))
    assert meters.names == ("7", "9")
    assert meters.load[:, 0].tolist() == [7, 9] and meters.generation[:, 0].tolist() == [7.5, 9.5]


def test_another_code_page_is_named_by_a_key(tmp_path):
    path = write(tmp_path / "load.csv", frame(names=["Łódź"]), "cp1250")
    assert "data.encoding" in told(read_kw(path))
    assert read_kw(path, encoding="cp1250").names == ("Łódź",)


def test_a_workbook_with_titles_dates_and_times_in_their_own_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Readings")
    for row in (["Usage report"], [], ["Date", "Time", "A", 12]):
        sheet.append(row)
    for t, row in frame().iterrows():
        sheet.append([t.date(), dt.time(t.hour + 1) if t.hour < 23 else dt.timedelta(days=1), *row])
    sheet.append(["Sum", None, 1, 2])
    book.save(tmp_path / "load.xlsx")
    meters = read_kw(tmp_path / "load.xlsx")
    assert meters.names == ("A", "12") and list(meters.stamps) == list(frame().index)
    np.testing.assert_array_equal(meters.load, frame().T)


def test_which_sheet_is_asked(tmp_path):
    with pd.ExcelWriter(tmp_path / "load.xlsx") as writer:
        frame().to_excel(writer, sheet_name="Plan")
        (2 * frame()).to_excel(writer, sheet_name="Metered")
    assert "data.sheet" in refusal_kw(tmp_path / "load.xlsx")
    np.testing.assert_array_equal(read_kw(tmp_path / "load.xlsx", sheet="metered").load, 2 * frame().T)


@pytest.mark.parametrize("zone", [None, "Europe/Vienna"])
@pytest.mark.parametrize(
    "reshape",
    [
        lambda table: table,
        lambda table: table.rename_axis(None),
        lambda table: table.reset_index(),
        lambda table: table.astype("float32").iloc[::-1],
        lambda table: table.astype(str).rename(index=str),
        lambda table: table.melt(ignore_index=False, var_name="building").astype({"building": "category"}),
    ],
)
def test_dataframes_and_parquet_files(tmp_path, zone, reshape):
    table = frame("2024-10-26", 73, zone=zone)
    reshape(table).to_parquet(tmp_path / "load.parquet")
    for source in (reshape(table), tmp_path / "load.parquet"):
        meters = read_kw(source)
        assert meters.names == ("A", "B") and list(meters.stamps) == list(table.index)
        np.testing.assert_array_equal(meters.load, table.T)


def test_a_dataframe_is_left_as_it_was_and_its_faults_name_the_row():
    table = frame()
    read({"Shop": table.A}, generation={"Shop": table.B}).load[:] = 0
    assert table.equals(frame())
    table.iloc[4, 1] = np.nan
    assert 'data.load, line 6, column "B": readings are missing for 1 hour' in refusal(table)
    assert "no rows with a time" in refusal(table.reset_index(drop=True))


def test_an_archive_of_several_files_is_read_like_a_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "members.zip", "w") as archive:
        for name in "AB":
            archive.writestr(f"downloads/{name}.csv", frame()[[name]].to_csv())
        archive.writestr("__MACOSX/downloads/._A.csv", b"\0\5")
    meters = read_kw(tmp_path / "members.zip")
    assert meters.names == ("A", "B")
    np.testing.assert_allclose(kwh(meters), frame().sum())


def test_a_building_with_an_empty_column_is_warned_of(tmp_path):
    meters = read(write(tmp_path / "load.csv", hourly("time,Shop（kW）,School (kW),Mill (kW)", "1,,2")))
    assert meters.names == ("Shop", "Mill") and '"School (kW)" is empty' in meters.warnings[0]


def test_digits_of_another_script_are_refused_by_their_line(tmp_path):
    assert "line 3" in refusal(write(tmp_path / "load.csv", hourly("time,kW", "1", "５", *"1" * 46)))


def test_one_row_may_spell_its_building_in_capitals(tmp_path):
    ways = (("Import", 2), ("Export", 1))
    rows = [f"{t},{name},{way},{kw}" for t in frame().index for name in ("Shop", "Mill") for way, kw in ways]
    rows[1] = rows[1].replace("Shop", "SHOP")
    meters = read(write(tmp_path / "load.csv", ["time,Building,Type,kW", *rows]))
    assert meters.names == ("Shop", "Mill") and kwh(meters, "generation").tolist() == [48, 48]
