"""Three days about each change of clocks, as providers write them, fall on the same instants."""

import numpy as np
import pandas as pd
import pytest

from tests.meters.reading.samples import frame, read, read_kw, told, write

BERLIN = "Europe/Berlin"
SPANS = [("2024-03-30", 71), ("2024-10-26", 73), ("2024-06-13", 72)]


def twice(time):
    return "AB"[not time.dst()] * ((time.month, time.day, time.hour) == (10, 27, 2))


# The lines above and below, and each row's time from the local time and UTC.
CLOCKS = {
    "a zone in passing": ("Consumption, UTC\ntime,kWh", "", lambda a, utc: f"{utc:%Y-%m-%d %H:%M}"),
    "a zone below": ("time,kWh", "All times are in UTC", lambda a, utc: f"{utc:%Y-%m-%d %H:%M}"),
    "winter time": (
        "Winterzeit (MEZ)\ntime,kWh",
        "",
        lambda a, utc: f"{utc + pd.Timedelta(hours=1):%Y-%m-%d %H:%M}",
    ),
    "standard time": (
        "Times are in Eastern Standard Time\ntime,kWh",
        "",
        lambda a, utc: f"{utc - pd.Timedelta(hours=5):%Y-%m-%d %H:%M}",
    ),
    "hours of offset": (
        "time,UTC offset,kWh",
        "",
        lambda a, utc: f"{a:%Y-%m-%d %H:%M},{a.hour - utc.hour + 24 * (a.day != utc.day)}",
    ),
    "both clocks": ("HourUTC,HourDK,kWh", "", lambda a, utc: f"{utc:%Y-%m-%d %H:%M},{a:%Y-%m-%d %H:%M}"),
    "2A and 2B": ("time (CET/CEST),kWh", "", lambda a, utc: f"{a:%d.%m.%Y} {a.hour}{twice(a)}:00"),
    "Unix times": ("start,end,kWh", "", lambda a, utc: f"{a.timestamp():.0f},{a.timestamp() + 3600:.0f}"),
    "a zone's name": ("time,kWh", "", lambda a, utc: f"{a.isoformat()}[{BERLIN}]"),
}


@pytest.mark.parametrize(("start", "steps"), SPANS)
@pytest.mark.parametrize("name", CLOCKS)
def test_a_clock_is_read_beside_buildings_in_another_zone(tmp_path, name, start, steps):
    head, footer, time = CLOCKS[name]
    kwh = frame(start, steps, zone=BERLIN).A
    rows = [f"{time(a, a.tz_convert('UTC'))},{value}" for a, value in kwh.items()]
    meters = read(write(tmp_path / "home.csv", [head, *rows, footer]), timezone="Europe/London")
    assert list(meters.stamps) == list(kwh.index)
    np.testing.assert_array_equal(meters.load[0], kwh)


@pytest.mark.parametrize(("start", "steps"), SPANS)
@pytest.mark.parametrize("lettered", [False, True])
def test_a_column_for_each_of_25_hours(tmp_path, start, steps, lettered):
    kwh = frame(start, steps, zone=BERLIN).A
    lines = [
        "Date,"
        + ",".join(f"Hour {h}" for h in ([1, 2, "3A", "3B", *range(4, 25)] if lettered else range(1, 26)))
    ]
    for day, own in kwh.groupby(kwh.index.date):
        cells, at = list(map(str, own)), len(own) - 21 if lettered else 25
        cells[at:at] = [""] * (25 - len(own))
        lines.append(f"{day},{','.join(cells)}")
    meters = read_kw(write(tmp_path / "home.csv", lines), timezone=BERLIN)
    assert list(meters.stamps) == list(kwh.index)
    np.testing.assert_array_equal(meters.load[0], kwh)


def test_a_reading_of_0_in_the_hour_that_clocks_skip_is_left_out(tmp_path):
    kwh = frame(*SPANS[0], zone=BERLIN).A
    rows = [f"{a:%Y-%m-%d %H:%M},{value}" for a, value in kwh.items()]
    path = write(tmp_path / "home.csv", ["time,kWh", *rows[:26], "2024-03-31 02:00,0", *rows[26:]])
    meters = read(path, timezone=BERLIN)
    np.testing.assert_array_equal(meters.load[0], kwh)
    assert "clocks skip" in told(meters)
