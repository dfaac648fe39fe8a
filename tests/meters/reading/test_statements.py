"""What a file says of its clock and its numbers is believed."""

import datetime as dt
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt

from ces_sim.scenario.tariff import Tariff
from ces_sim.tariffs.prices import build_prices
from tests.meters.reading.samples import (
    frame,
    green_button,
    kwh,
    lines_of,
    nem12,
    read,
    read_kw,
    refusal,
    refusal_kw,
    wave,
    write,
)

BERLIN = "Europe/Berlin"


@pytest.mark.parametrize(
    ("head", "after", "zone"),
    [
        ("time (CET/CEST),A", "", BERLIN),
        ("Time zone,Europe/Berlin\ntime,A", "", BERLIN),
        ("Meter,Time zone\n7,Europe/Berlin\ntime,A", "", BERLIN),
        ("All times are in UTC\ntime,A", "", "UTC"),
        ('"Date Time, GMT-05:00",A', "", "Etc/GMT+5"),
        ("time (AEST),A", "", "Etc/GMT-10"),
        ("time,A,timezone", ",US/Pacific", "US/Pacific"),
        ("Exported 2024-08-01 10:00 UTC\ntime,A", "", "Europe/Helsinki"),
    ],
)
def test_a_stated_zone_is_believed(tmp_path, head, after, zone):
    rows = [row + after for row in lines_of(frame("2024-07-01", names=["A"]))[1:]]
    meters = read_kw(write(tmp_path / "load.csv", [head, *rows]), timezone="Europe/Helsinki")
    assert meters.stamps[0] == pd.Timestamp("2024-07-01", tz=zone)


def test_a_column_may_give_each_rows_zone(tmp_path):
    table = frame("2024-11-02", 73, zone="America/New_York", names=["A"])
    rows = [f"{time:%m/%d/%Y %H:%M,%Z},{kw}" for time, kw in table.A.items()]
    assert list(read_kw(write(tmp_path / "load.csv", ["Time Stamp,Time Zone,A", *rows])).stamps) == list(
        table.index
    )


def entsoe_year(site, minutes):
    """A year of prices as the old or the new site writes it. The market may move to quarter-hours."""
    index = pd.date_range("2025-01-01", "2025-10-01", freq="h", tz=BERLIN, inclusive="left").append(
        pd.date_range("2025-10-01", "2026-01-01", freq=f"{minutes}min", tz=BERLIN, inclusive="left")
    )
    prices = pd.Series(wave(len(index), 40), index)
    rows = []
    for start, end, price in zip(index, [*index[1:], pd.Timestamp("2026", tz=BERLIN)], prices, strict=True):
        tag = " (%Z)" * (
            site == "new" and (start.month, start.day) in ((3, 30), (10, 26)) and 0 < start.hour < 4
        )
        rows.append(f'"{start:%d.%m.%Y %H:%M{tag}} - {end:%d.%m.%Y %H:%M{tag}}","{price}","EUR"')
        if site == "old" and f"{start:%m%d%H}" == "033001":
            rows.append('"30.03.2025 02:00 - 30.03.2025 03:00","",""')
    return ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|AT"', *rows], prices


@pytest.mark.parametrize(
    ("site", "minutes", "zone"), [("old", 60, None), ("old", 15, BERLIN), ("new", 15, "Europe/Helsinki")]
)
@pytest.mark.slow
def test_a_whole_year_of_entsoe_prices(tmp_path, site, minutes, zone):
    lines, prices = entsoe_year(site, minutes)
    load = frame("2025-01-01", 8760, zone=BERLIN)
    meters = read(load.tz_convert(zone) if zone else load.tz_localize(None), stamps="start")
    laid = build_prices(Tariff(buy={"file": write(tmp_path / "prices.csv", lines)}), meters)
    np.testing.assert_allclose(laid.buy[0] * 1000, prices.resample("h").mean())


def test_prices_by_area_with_their_unit_in_the_title(tmp_path):
    rows = [
        f"{t:%d-%m-%Y};{t.hour:02}\xa0-\xa0{(t.hour + 1) % 24:02};{area};{t.hour * k},5"
        for t in frame().index
        for k, area in enumerate(("SYS", "DK1"))
    ]
    path = write(tmp_path / "prices.csv", ["Elspot Prices in EUR/MWh", ";Hours;Area;Price", *rows], "cp1252")
    with pytest.raises(ValueError, match=r'rows = \{ Area = "SYS" \}'):
        build_prices(Tariff(buy={"file": path}), read(frame()))
    laid = build_prices(Tariff(buy={"file": path, "rows": {"Area": "DK1"}}), read(frame()))
    np.testing.assert_allclose(laid.buy[0] * 1000, frame().index.hour + 0.5)


@pytest.mark.parametrize(("start", "steps"), [("2024-03-30", 71), ("2024-10-26", 73)])
@pytest.mark.parametrize("zone", [None, "Europe/Madrid"])
def test_hours_that_are_numbered_through_a_change_of_clocks(tmp_path, start, steps, zone):
    table = frame(start, steps, zone="Europe/Madrid", names=["A"])
    numbers = table.groupby(table.index.date).cumcount() + 1
    rows = [f"{time:%d/%m/%Y};{numbers[time]};{kw}" for time, kw in table.A.items()]
    meters = read(write(tmp_path / "load.csv", ["Fecha;Hora;Consumo_kWh", *rows]), timezone=zone)
    assert list(meters.stamps) == list(table.index)
    np.testing.assert_array_equal(meters.load, table.T)


def test_a_clock_that_goes_forward_an_hour_late():
    table = frame("2024-03-09", 71, zone="America/Los_Angeles")
    late = table.tz_localize(None).rename(
        {pd.Timestamp("2024-03-10 03:00"): pd.Timestamp("2024-03-10 02:00")}
    )
    np.testing.assert_array_equal(read(late, timezone="America/Los_Angeles").load, table.T)


def test_a_blank_last_day_is_no_gap_but_a_blank_middle_day_is():
    table = frame(steps=96)
    assert len(read(table.assign(A=table.A[:72], B=table.B[:72]), gaps="zero").days) == 3
    table.iloc[24:48] = np.nan
    assert "readings are missing for 1 day" in refusal(table)


def test_blank_nights_of_an_inverter_are_filled_with_0_as_advised():
    sun = frame(names=["A"]).where(lambda table: table.index.hour.isin(range(9, 16))[:, None])
    assert 'data.gaps = "zero"' in refusal(frame(), generation=sun)
    np.testing.assert_array_equal(read(frame(), generation=sun, gaps="zero").generation[0], sun.A.fillna(0))


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_spreadsheets_drift_is_not_the_end_of_the_day(tmp_path, kind):
    table = frame(steps=96)
    drifted = table.set_axis(table.index - pd.to_timedelta(np.arange(96) // 12, "ms"))
    getattr(drifted, "to_csv" if kind == "csv" else "to_excel")(tmp_path / f"load.{kind}")
    assert list(read_kw(tmp_path / f"load.{kind}").stamps) == list(table.index)


def test_times_within_their_intervals():
    table = frame()
    assert list(read(table.shift(10, "min"), stamps="within").stamps) == list(table.index)


@pytest.mark.parametrize(("delimiter", "mark"), [(";", "."), (";", ","), (",", "."), (",", ","), ("\t", ",")])
def test_a_mark_that_appears_only_from_1000_up_is_asked_about(tmp_path, delimiter, mark):
    watts = wave(48, 500).astype(int)
    cells = [f"{value:,}".replace(",", mark) for value in watts]
    text = pd.DataFrame({"Power (W)": cells}, frame().index).to_csv(sep=delimiter)
    path = write(tmp_path / "load.csv", text)
    assert "may separate thousands" in refusal(path)
    np.testing.assert_allclose(read(path, decimal=".,".replace(mark, "")).load[0], watts / 1000)


def test_nem12_in_local_time(tmp_path):
    path = write(tmp_path / "home.csv", nem12({("NMI0000001", "E1"): [[1] * 288]}, minutes="05"))
    assert read(path, stamp_timezone="Australia/Perth").stamps[0] == pd.Timestamp("2024-03-13T00:00+08:00")


@pytest.mark.parametrize("rule", ["FFFFFFFF", "00000000", "560E2000", "none"])
def test_green_button_with_invalid_rules_keeps_its_offset(tmp_path, rule):
    text = "\n".join(green_button([(1, 72, 0, wave(48))])).replace("360E2000", rule)
    assert read(write(tmp_path / "home.xml", text)).stamps[0].isoformat() == "2024-03-09T00:00:00-07:00"


def test_an_odd_reading_spoils_only_its_own_commodity(tmp_path):
    path = write(tmp_path / "home.xml", green_button([(1, 72, 3, [2] * 47), (1, 169, 0, [9, "odd"])]))
    assert kwh(read(path)) == 94
    assert "lacks a valid" in refusal(write(path, green_button([(1, 72, 3, [2] * 46 + ["odd"])])))


def test_an_old_excel_workbook(tmp_path):
    book, table = xlwt.Workbook(), frame()
    sheet = book.add_sheet("Readings")
    for column, heading in enumerate(["Date", "Time", "A", 12]):
        sheet.write(0, column, heading)
    for row, (time, a, b) in enumerate(table.itertuples(), 1):
        sheet.write(row, 0, time.date(), xlwt.easyxf(num_format_str="YYYY-MM-DD"))
        sheet.write(row, 1, dt.time(time.hour), xlwt.easyxf(num_format_str="hh:mm"))
        sheet.write(row, 2, a)
        sheet.write(row, 3, b)
    book.save(tmp_path / "load.xls")
    meters = read_kw(tmp_path / "load.xls")
    assert meters.names == ("A", "12") and list(meters.stamps) == list(table.index)
    np.testing.assert_array_equal(meters.load, table.T)
    (tmp_path / "cut.xls").write_bytes((tmp_path / "load.xls").read_bytes()[:2000])
    assert "damaged" in refusal_kw(tmp_path / "cut.xls")


def open_document(path, rows):
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="One">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_an_open_document_workbook_and_one_that_unfolds_past_the_limit(tmp_path):
    def row(*cells, times=1):
        inner = "".join(f"<table:table-cell {cell}/>" for cell in cells)
        return f'<table:table-row table:number-rows-repeated="{times}">{inner}</table:table-row>'

    def value(kind, content):
        return f'office:value-type="{kind}" office:{"" if kind == "float" else kind + "-"}value="{content}"'

    rows = [row(value("string", "time"), value("string", "A"))]
    rows += [row(value("date", t.isoformat()), value("float", kw)) for t, kw in frame().A.items()]
    padding = row('table:number-columns-repeated="1024"', times=1_000_000)
    np.testing.assert_array_equal(
        read_kw(open_document(tmp_path / "a.ods", [*rows, padding])).load[0], frame().A
    )
    flood = row(value("float", 1) + ' table:number-columns-repeated="16000"', times=1_000_000)
    assert "unpacked data" in refusal_kw(open_document(tmp_path / "b.ods", [*rows, flood]))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Школа номер один", "Детский сад", "Поликлиника"]),
        ("cp1250", ["Szkoła podstawowa", "Urząd miasta", "Przedszkole Słoneczko"]),
        ("cp1252", ["Bäckerei", "Hôtel de l’Œuf", "Crème brûlée"]),
    ],
)
def test_a_code_page_is_named_by_a_key(tmp_path, encoding, names):
    path = write(tmp_path / "load.csv", frame(names=names), encoding)
    assert list(read_kw(path, encoding=encoding, buildings=names).names) == names
