"""Running totals give the energy of each interval, through restarts, dips and stalls."""

import numpy as np
import pandas as pd
import pytest

from tests.meters.reading.samples import read, refusal, told, write


def use(start="2025-01-29", days=5, seed=0):
    """kWh in each quarter of an hour."""
    index = pd.date_range(start, periods=days * 96, freq="15min", name="time")
    return pd.Series(np.random.default_rng(seed).integers(50, 400, len(index)) / 1000, index)


def counter(kwh, restart=None):
    """The total at the end of each interval, and at the start of the first."""
    groups = kwh.index.to_period(restart) if restart else np.zeros(len(kwh))
    totals = kwh.groupby(groups).cumsum() + (0 if restart else 7000)
    opening = pd.Series(0 if restart else 7000, kwh.index[:1])
    return pd.concat([opening, totals.shift(1, "15min")]).round(3).rename("Energy (kWh)").to_frame()


def assert_uses(meters, kwh):
    assert list(meters.stamps) == list(kwh.index)
    np.testing.assert_allclose(meters.load[0] / 4, kwh, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("restart", [None, "D", "M"])
def test_a_total_that_never_falls_but_to_start_again(tmp_path, restart, seed):
    meters = read(write(tmp_path / "home.csv", counter(use(seed=seed), restart)))
    assert_uses(meters, use(seed=seed))
    assert "running totals" in told(meters)


def test_days_amounts_that_happen_to_rise_are_not_differenced_unasked(tmp_path):
    days = pd.DataFrame(
        {"Use (kWh)": [20, 21, 23, 24, 26, 27, 29, 30]}, pd.date_range("2025-03-13", periods=8)
    )
    path = write(tmp_path / "home.csv", days)
    assert "mostly rise" in refusal(path)
    np.testing.assert_allclose(read(path, running_total=False).load[0] * 24, days.iloc[:, 0])


def test_totals_of_months_are_no_days(tmp_path):
    rows = [f"01/{month:02}/2025,{300 + month % 3 * 20}" for month in range(1, 13)]
    path = write(tmp_path / "home.csv", ["Date,Use (kWh)", *rows])
    assert "date_order" in refusal(path)
    assert "a month apart" in refusal(path, date_order="day-first")


@pytest.mark.parametrize("false", [0, 6900, 9999])
def test_a_reading_off_the_totals_course_loses_no_energy_and_makes_no_peak(tmp_path, false):
    totals, kwh = counter(use()), use()
    totals.iloc[100] = false
    kwh.iloc[99:101] = kwh.iloc[99:101].mean()
    meters = read(write(tmp_path / "home.csv", totals), running_total=True)
    assert_uses(meters, kwh)
    assert "dips or leaps at 2025-01-30 01:00" in meters.warnings[0]


def test_a_total_that_stalls_and_catches_up(tmp_path):
    totals, kwh = counter(use()), use()
    totals.iloc[101:140] = totals.iloc[100]
    path = write(tmp_path / "home.csv", totals)
    assert "stands still from 2025-01-30 01:00" in refusal(path)
    assert read(path, false_peaks="keep").load.max() / 4 == pytest.approx(kwh.iloc[100:140].sum())
    kwh.iloc[100:140] = kwh.iloc[100:140].mean()
    assert_uses(read(path, false_peaks="mend"), kwh)


def test_a_meter_that_is_replaced(tmp_path):
    totals, kwh = counter(use()), use()
    totals.iloc[130:] -= 6000
    path = write(tmp_path / "home.csv", totals)
    assert "falls at 2025-01-30 08:30" in refusal(path, running_total=True)
    kwh.iloc[129] = kwh.iloc[[128, 130]].mean()
    assert_uses(read(path, running_total=True, gaps="interpolate"), kwh)


def test_a_lifetime_total_with_no_rows_at_night_has_no_gap(tmp_path):
    kwh = use().where(lambda own: own.index.hour.isin(range(6, 20)), 0)
    awake = counter(kwh).between_time("06:00", "20:00")
    assert_uses(read(write(tmp_path / "roof.csv", awake)), kwh["2025-01-29 06:00":"2025-02-02 19:45"])


@pytest.mark.parametrize("at", [0, 130])
def test_a_leap_that_lasts_is_a_false_peak(tmp_path, at):
    totals, kwh = counter(use()), use()
    totals.iloc[: at + 1] -= 7000
    path = write(tmp_path / "home.csv", totals)
    assert f"at {kwh.index[at]:%Y-%m-%d %H:%M} would be a peak" in refusal(path, running_total=True)
    kwh.iloc[at] = kwh.iloc[[abs(at - 1), at + 1]].mean()
    assert_uses(read(path, running_total=True, false_peaks="mend"), kwh)


def test_a_count_that_is_0_again_at_midnight_leaves_its_last_step_a_gap(tmp_path):
    totals = counter(use(), "D")
    totals.loc[totals.at_time("00:00").index] = 0
    assert "missing for 15 minutes from 2025-01-29 23:45" in refusal(write(tmp_path / "home.csv", totals))
