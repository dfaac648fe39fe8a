"""Oddities that have one sensible reading get it, with a note."""

import numpy as np
import pandas as pd
import pytest

from tests.meters.reading.samples import frame, green_button, kwh, lines_of, nem12, read, refusal, told, write

NMI = "NMI0000001"
USE = frame(names=["Use (kWh)"])


def test_a_row_that_is_repeated_exactly_counts_once(tmp_path):
    lines = lines_of(USE)
    meters = read(write(tmp_path / "home.csv", [*lines[:26], *lines[25:]]))
    np.testing.assert_array_equal(meters.load, USE.T)
    assert "count once" in told(meters) and "line 27" in told(meters)
    assert "they differ" in refusal(write(tmp_path / "home.csv", [*lines[:26], lines[25] + "1", *lines[26:]]))


@pytest.mark.parametrize("order", [1, -1])
def test_the_latest_issue_of_a_nem12_day_is_used(tmp_path, order):
    lines = nem12({(NMI, "E1"): [[1] * 48]})
    again = nem12({(NMI, "E1"): [[2] * 48]})[2].replace("20240401000000", "20240409000000")
    meters = read(write(tmp_path / "home.csv", [*lines[:2], *[lines[2], again][::order], "900"]))
    assert kwh(meters) == 96 and "issued again" in told(meters)


@pytest.mark.parametrize("status", ["No consumption", "Geen verbruik", "Kein Verbrauch"])
def test_a_blank_that_its_status_explains_is_0(tmp_path, status):
    table = USE.assign(Status="Read")
    table.iloc[5:8] = np.nan, status
    meters = read(write(tmp_path / "home.csv", table))
    np.testing.assert_array_equal(meters.load[0], table.iloc[:, 0].fillna(0))
    assert status in told(meters)
    assert "missing for 3 hours" in refusal(write(tmp_path / "home.csv", table.replace(status, "No data")))


@pytest.mark.parametrize(("unit", "share"), [("kWh", 0.5), ("kW", 1)])
def test_an_autumn_hour_that_is_written_once_stands_for_both(tmp_path, unit, share):
    table = frame("2024-10-26", 72, names=[f"Use ({unit})"])
    meters = read(write(tmp_path / "home.csv", table), timezone="Europe/Vienna")
    written = table.iloc[:, 0].tolist()
    assert meters.load[0].tolist() == [*written[:26], *[share * written[26]] * 2, *written[27:]]
    assert "written once" in told(meters)


def with_codes(series, *codes):
    """A Green Button feed, with one more element in each reading type."""
    first, *others = "\n".join(green_button(series)).split("<e:ReadingType>")
    return first + "".join(f"<e:ReadingType>{code}{rest}" for code, rest in zip(codes, others, strict=True))


def test_green_buttons_estimated_readings(tmp_path):
    text = "\n".join(green_button([(1, 72, 3, [2] * 47)]))
    assert "estimates" not in told(read(write(tmp_path / "home.xml", text)))
    flag = "<e:ReadingQuality><e:quality>8</e:quality></e:ReadingQuality>"
    meters = read(write(tmp_path / "home.xml", text.replace("<e:timePeriod>", flag + "<e:timePeriod>", 1)))
    assert kwh(meters) == 94 and "estimates" in told(meters)


@pytest.mark.parametrize("whole", [[], [(1, 72, 3, [6] * 47)]])
def test_green_buttons_phases_add_up_once(tmp_path, whole):
    phases = [f"<e:phase>{code}</e:phase>" for code in (128, 64, 32, 224)]
    series = [(1, 72, 3, [value] * 47) for value in (1, 2, 3)] + whole
    assert kwh(read(write(tmp_path / "home.xml", with_codes(series, *phases[: len(series)])))) == 6 * 47


def test_green_buttons_maximum_demand_is_no_load(tmp_path):
    series = [(1, 38, 3, [6] * 47), (1, 38, 3, [1] * 47)]
    codes = (f"<e:dataQualifier>{code}</e:dataQualifier>" for code in (8, 2))
    meters = read(write(tmp_path / "home.xml", with_codes(series, *codes)))
    assert kwh(meters) == 47 and "left out" in told(meters)


def test_green_buttons_hourly_days_stay_when_its_step_changes(tmp_path):
    hours = green_button([(1, 72, 0, [1000] * 24)], clock=False)
    quarters = green_button([(1, 72, 0, [500] * 96)], 1709967600 + 86400, 900, clock=False)
    later = [line.replace("Reading/0", "Reading/1").replace("Type/0", "Type/1") for line in quarters[3:]]
    meters = read(write(tmp_path / "home.xml", [*hours[:-1], *later]))
    assert meters.stamps[0] == pd.Timestamp(1709967600, unit="s", tz="UTC")
    assert meters.load[0].tolist() == [1] * 24 + [2] * 24


def test_green_buttons_tariffs_add_up(tmp_path):
    series = [(1, 72, 3, [1, 0] * 12), (1, 72, 3, [0, 2] * 12)]
    text = with_codes(series, "<e:tou>1</e:tou>", "<e:tou>2</e:tou>")
    assert read(write(tmp_path / "home.xml", text)).load[0].tolist() == [1, 2] * 12
