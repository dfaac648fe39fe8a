"""Steps, spans, zones and years."""

import numpy as np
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

VIENNA = "Europe/Vienna"


def day_lengths(meters):
    return [(day.steps.stop - day.steps.start) * meters.step_minutes / 60 for day in meters.days]


@pytest.mark.parametrize("minutes", [1, 5, 7, 15, 45, 60, 120, 360])
@pytest.mark.parametrize("target", [None, 10, 60, 360])
def test_resampling_conserves_energy(minutes, target):
    table = frame(steps=7 * 1440 // minutes, minutes=minutes)
    meters = read(table, unit="kWh", step_minutes=target)
    assert meters.step_minutes == (target or {7: 8}.get(minutes, minutes))
    assert day_lengths(meters) == [24] * 7
    np.testing.assert_allclose(kwh(meters), table.sum())


def test_the_same_energy_at_15_and_60_minutes_is_the_same_power():
    hourly = frame().A
    quarters = pd.Series(np.repeat(hourly.to_numpy() / 4, 4), frame(steps=192, minutes=15).index)
    meters = read({"A": hourly, "B": quarters}, unit="kWh")
    assert meters.step_minutes == 60 and [source.step_minutes for source in meters.sources] == [60, 15]
    np.testing.assert_array_equal(meters.load, [hourly, hourly])


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("steps", [(60, 15), (15, 60)])
def test_a_step_that_changes_within_a_file_is_no_gap(stamps, steps):
    days = [frame(f"2024-03-{13 + i}", 1440 // step, step) * 0 + step / 60 for i, step in enumerate(steps)]
    table = pd.concat(day.shift(int(stamps == "end"), day.index.freq) for day in days)
    meters = read(table, unit="kWh", stamps=stamps)
    np.testing.assert_allclose(meters.load, np.ones((2, 48)))


def test_a_step_under_a_minute_is_refused():
    table = frame().set_axis(pd.date_range("2024-03-13", periods=48, freq="10s"))
    assert "under a minute" in refusal(table, unit="kW")


def test_a_stray_time_is_refused(tmp_path):
    lines = lines_of(frame())
    lines[5] = lines[5].replace("04:00", "04:20")
    assert "line 6: 2024-03-13 04:20 does not keep the step" in refusal_kw(
        write(tmp_path / "load.csv", lines), gaps="zero"
    )


@pytest.mark.parametrize(
    ("zone", "start", "hours"),
    [
        (VIENNA, "2024-03-30", 23),
        (VIENNA, "2024-10-26", 25),
        ("Europe/Lisbon", "2024-03-30", 23),
        ("Europe/Helsinki", "2024-10-26", 25),
        ("America/Denver", "2005-04-02", 23),
        ("America/Denver", "2024-11-02", 25),
        ("Australia/Sydney", "2024-04-06", 25),
    ],
)
@pytest.mark.parametrize("stamps", ["start", "end by the new clock", "end by the old clock"])
def test_a_clock_change_is_recognised(zone, start, hours, stamps):
    table = frame(start, 4 * (48 + hours), 15, zone)
    step = pd.Timedelta(minutes=15)
    written = {
        "start": table.index.tz_localize(None),
        "end by the new clock": (table.index + step).tz_localize(None),
        "end by the old clock": table.index.tz_localize(None) + step,
    }[stamps]
    meters = read(table.set_axis(written), unit="kW")
    assert day_lengths(meters) == [24, hours, 24] and "clock changes" in told(meters)
    np.testing.assert_array_equal(meters.load, table.T)


@pytest.mark.parametrize("missing", ["2024-03-24 02:00", "2024-03-31 14:00"])
def test_a_missing_hour_that_is_no_clock_change_is_a_gap(missing):
    assert "readings are missing for 1 hour" in refusal(frame("2024-03-23", 240).drop(pd.Timestamp(missing)))


def test_a_file_in_utc_follows_local_days_when_told(tmp_path):
    path = write(tmp_path / "load.csv", frame("2024-03-29 23:00", 71))
    assert "data.stamp_timezone" in refusal_kw(path, timezone=VIENNA)
    assert day_lengths(read_kw(path, timezone=VIENNA, stamp_timezone="UTC")) == [24, 23, 24]


def test_files_in_utc_and_local_time_are_matched_by_the_instant():
    local = frame("2024-10-26", 73, zone=VIENNA).A
    meters = read({"A": local.tz_convert("UTC"), "B": local, "C": local.tz_localize(None)})
    assert day_lengths(meters) == [24, 25, 24]
    np.testing.assert_array_equal(meters.load, [local] * 3)
    assert "data.timezone" in refusal({"A": local.tz_convert("UTC"), "C": local.tz_localize(None)})


def test_a_long_step_cannot_fit_a_day_of_23_hours():
    assert "divides 60 minutes" in refusal(frame("2024-03-30", 71, zone=VIENNA), step_minutes=120)


def test_partial_days_are_kept_and_marked():
    meters = read(frame("2024-02-28 20:00", 30))
    assert [(str(day.date), day.whole) for day in meters.days] == [
        ("2024-02-28", False),
        ("2024-02-29", True),
        ("2024-03-01", False),
    ]


def test_only_the_common_span_is_used_and_that_is_said():
    early, late = frame("2024-03-13", 72).A, frame("2024-03-14", 72).A
    meters = read({"A": early, "B": late}, max_cut=0.4)
    np.testing.assert_array_equal(meters.load, [early[24:], late[:48]])
    assert "from 2024-03-14 00:00 to 2024-03-16 00:00" in meters.warnings[0]
    assert "no time in common" in refusal({"A": early, "B": frame("2023-03-13").A})


def test_start_and_end_leave_out_a_bad_stretch():
    table = frame(steps=96)
    table.iloc[[3, 90]] = np.nan
    np.testing.assert_array_equal(read(table, start="2024-03-14", end="2024-03-15").load, table[24:72].T)


@pytest.fixture(scope="module")
def yearless(tmp_path_factory):
    """Each reading is its day of the year, in a year that starts on a Sunday."""
    table = frame("2017-01-01", 8760, names=["A"])
    table["A"] = table.index.day_of_year + table.index.hour / 100
    return write(tmp_path_factory.mktemp("yearless") / "typical.csv", lines_of(table, "%m/%d %H:%M"))


@pytest.mark.parametrize("start", ["2019-01-01", "2023-07-01", "2024-01-01"])
def test_a_year_with_no_number_keeps_its_weekdays_for_load_and_its_dates_for_sun(yearless, start):
    meters = read_kw({"Dated": frame(start, 8784).A, "Typical": yearless}, generation={"Dated": yearless})
    taken = meters.load[1].astype(int)
    assert ((taken + 5) % 7 == meters.stamps.day_of_week).all()
    assert np.abs((taken - meters.stamps.day_of_year.to_numpy() + 182) % 365 - 182).max() <= 7
    np.testing.assert_allclose(meters.load[1] % 1, meters.stamps.hour / 100, atol=1e-9)
    sunny = pd.Timestamp("2016-12-31") + pd.to_timedelta(meters.generation[0].astype(int), "D")
    assert list(sunny.strftime("%m%d")) == [
        day.replace("0229", "0228") for day in meters.stamps.strftime("%m%d")
    ]


def test_a_year_with_no_number_is_in_standard_time(yearless):
    meters = read_kw(frame("2024-07-01", zone=VIENNA, names=["A"]), generation={"A": yearless})
    assert meters.generation[0, 13] == pytest.approx(182.12)


def test_a_dated_file_can_serve_as_a_typical_year(tmp_path):
    old = write(tmp_path / "old.csv", frame("2019-03-01", 31 * 24, names=["A"]))
    meters = read_kw({"New": frame().A, "Old": {"file": old, "typical_year": True}})
    # 13 March was a Wednesday in both years.
    np.testing.assert_array_equal(meters.load[1], wave(31 * 24)[12 * 24 : 14 * 24])
    assert "time of year" in refusal_kw(
        {"New": frame("2024-08-01").A, "Old": {"file": old, "typical_year": True}}
    )


def test_a_file_with_no_year_may_run_past_new_year(tmp_path):
    meters = read_kw(write(tmp_path / "load.csv", lines_of(frame("2017-12-31"), "%m/%d %H:%M")))
    np.testing.assert_array_equal(meters.load, frame().T)
