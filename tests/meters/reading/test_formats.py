"""The utilities' own formats, read with no configuration."""

import numpy as np
import pandas as pd
import pytest

from tests.meters.reading.samples import frame, green_button, kwh, nem12, read, refusal, told, wave, write

NMI = "NMI0000001"


def test_green_button_xml_gives_import_and_export_in_local_time(tmp_path):
    series = [(19, 72, -3, [250_000] * 47), (1, 72, 3, [2] * 47), (1, 169, 0, [9] * 47)]
    meters = read(write(tmp_path / "home.xml", green_button(series)))
    assert meters.names == ("home",)
    assert meters.stamps[0] == pd.Timestamp("2024-03-09", tz="America/Denver")
    assert [(day.steps.stop - day.steps.start, day.whole) for day in meters.days] == [(24, True), (23, True)]
    assert (kwh(meters), kwh(meters, "generation")) == pytest.approx((94, 11.75))


def test_green_button_xml_without_a_clock_says_that_days_follow_utc(tmp_path):
    meters = read(write(tmp_path / "home.xml", green_button([(1, 72, 0, wave(48))], clock=False), "utf-16"))
    assert "follow UTC" in meters.assumptions[0] and not meters.clock_known


@pytest.mark.parametrize(
    "text", ["<html><body>Please log in</body></html>", "\n".join(green_button([(1, 169, 0, [9])]))]
)
def test_xml_without_electricity_is_refused(tmp_path, text):
    assert "no Green Button readings of electricity" in refusal(write(tmp_path / "home.xml", text))


@pytest.mark.parametrize(
    ("head", "row", "exported"),
    [
        (
            [
                "Name,A. Customer",
                "Account Number,123",
                "",
                "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
            ],
            "Electric usage,{0:%Y-%m-%d},{0:%H:%M},{1:%H:%M},0.5,kWh,$0.10,",
            0,
        ),
        (
            ["TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES"],
            "Electric usage,{0:%m/%d/%Y},{0:%H:%M},{1:%H:%M},0.5,0.25,$0.10",
            0.25,
        ),
        (
            [
                "Meter Number,0555",
                "Interval UOM,Minute(s)",
                "Reading Start,3/13/2024 00:00",
                "Reading End,3/13/2024 23:45",
                "Total Usage,24",
                "UOM,kWh",
                "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
            ],
            '"0555","{0:%m/%d/%Y}","{0:%I:%M %p}","15","0.5","0.25","0.25"',
            0.25,
        ),
        (
            [
                "Meter Number,0555",
                "UOM,kWh",
                "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
            ],
            '"0555","{0:%m/%d/%Y}","{0:%I:%M %p}","15","0.5","","0.5"',
            0,
        ),
        (
            [
                "Energy Usage Information",
                "Date,Energy Consumption time Period Start,"
                "Energy Consumption time Period End,Delivered,Received",
            ],
            '"{0:%m/%d/%Y} ","{0:%m/%d/%Y %I:%M%p} ","{1:%m/%d/%Y %I:%M%p} ","0.5","0.25"',
            0.25,
        ),
        (
            [
                "Data for period starting: 2024-03-13 00:00:00 for 24 hours",
                "Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality",
            ],
            '"{0} to {1}","0.5",""',
            0,
        ),
    ],
)
def test_green_button_csv_as_utilities_write_it(tmp_path, head, row, exported):
    starts = frame(steps=96, minutes=15).index
    meters = read(
        write(tmp_path / "home.csv", [*head, *(row.format(t, t + pd.Timedelta(minutes=14)) for t in starts)])
    )
    assert meters.names == ("home",) and list(meters.stamps) == list(starts)
    assert (kwh(meters), kwh(meters, "generation")) == pytest.approx((48, 96 * exported))


def test_gas_is_not_read_as_electricity(tmp_path):
    rows = [f"Natural gas usage,{t:%Y-%m-%d,%H:%M},0.5,therms" for t in frame().index]
    assert "therms" in refusal(write(tmp_path / "gas.csv", ["TYPE,DATE,START TIME,USAGE,UNITS", *rows]))


def test_nem12_adds_up_a_meters_registers_and_names_several_meters(tmp_path):
    registers = {(NMI, "E1"): [[1] * 48], (NMI, "E2"): [[0.5] * 48], (NMI, "B1"): [[0.25] * 48]}
    registers |= {(NMI, "Q1"): [[9] * 48], ("NMI0000002", "E1"): [[2] * 48]}
    path = write(tmp_path / "street.csv", nem12(registers))
    meters = read(path)
    assert meters.names == (NMI, "NMI0000002") and meters.stamps[0] == pd.Timestamp("2024-03-13T00:00+10:00")
    assert kwh(meters).tolist() == [72, 96] and kwh(meters, "generation").tolist() == [12, 0]
    assert kwh(read({"Shop": {"file": path, "column": "NMI0000002"}})) == 96
    assert read(path, timezone="Australia/Sydney").stamps[0].hour == 1


def test_nem12_readings_flagged_as_null_are_a_gap(tmp_path):
    lines = nem12({(NMI, "E1"): [[1] * 48]})
    lines[2:3] = [lines[2].replace(",A,", ",V,"), "400,1,10,A,,", "400,11,14,N,,", "400,15,48,S14,32,"]
    path = write(tmp_path / "home.csv", lines)
    assert 'line 3, column "E1": readings are missing for 2 hours' in refusal(path)
    assert "estimates" in told(read(path, gaps="zero"))


@pytest.mark.parametrize("count", [47, 49])
def test_a_nem12_day_of_the_wrong_length_is_refused(tmp_path, count):
    assert "line 4" in refusal(write(tmp_path / "home.csv", nem12({(NMI, "E1"): [[1] * 48, [1] * count]})))


def test_openei_stamps_end_the_hour_in_a_year_that_starts_on_a_sunday(tmp_path):
    header = (
        "Date/Time,Electricity:Facility [kW](Hourly),Fans:Electricity [kW](Hourly),Gas:Facility [kW](Hourly)"
    )
    rows = [f" 01/{1 + i // 24:02}  {i % 24 + 1:02}:00:00,{kw},1,2" for i, kw in enumerate(wave(72))]
    path = write(tmp_path / "hotel.csv", [header, *rows])
    meters = read(path)
    assert (meters.stamps[0].day_name(), meters.stamps[0].hour, meters.names) == ("Sunday", 0, ("hotel",))
    np.testing.assert_array_equal(meters.load[0], wave(72))
    assert read(path, year=2018).stamps[0] == pd.Timestamp("2018-01-01")


def test_a_pvwatts_download_is_the_generation_of_a_lone_building(tmp_path):
    head = ["PVWatts: Hourly PV Performance Data,,,,", "DC System Size (kW):,4,,,", ",,,,"]
    head.append("Month,Day,Hour,DC Array Output (W),AC System Output (W)")
    rows = [
        f"3,{t.day},{t.hour},9999,{t.day * 100 * (t.hour == 12)}" for t in frame("2017-03-01", 31 * 24).index
    ]
    panels = write(tmp_path / "panels.csv", [*head, *rows, "Totals, , ,1,2"])
    meters = read(frame(names=["Shop"]), generation=panels)
    assert meters.generation[0, [12, 36]] == pytest.approx([1.3, 1.4])
    assert kwh(meters, "generation") == pytest.approx(2.7)
