"""A reading that cannot be true is refused by its time and cause, and a real peak is left alone."""

import numpy as np
import pytest

from tests.meters.reading.samples import frame, read, refusal, write


def home(peak, heading="Use (kWh)", scale=0.2):
    table = frame(steps=336, minutes=30, names=[heading]) * scale
    table.iloc[100] = peak
    return table.round(3)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (home(65.535), "code for an error"),
        (home(9.999), "code for an error"),
        (home(32767, "Use (Wh)", 200), "code for an error"),
        (home(4294967295, "Power (W)", 400), "code for an error"),
        (home(412), "a peak of 824 kW"),
    ],
)
def test_a_false_peak_is_refused_and_then_mended_or_kept(tmp_path, table, cause):
    message = refusal(path := write(tmp_path / "home.csv", table))
    assert cause in message and "line 102" in message and "2024-03-15 02:00" in message
    kept, mended = (read(path, false_peaks=way) for way in ("keep", "mend"))
    written = table.iloc[:, 0].to_numpy().copy()
    np.testing.assert_allclose(kept.load[0] / kept.load[0, 0], written / written[0])
    written[100] = (written[99] + written[101]) / 2
    np.testing.assert_allclose(mended.load[0] / mended.load[0, 0], written / written[0])
    assert "2024-03-15 02:00" in mended.warnings[0] and "mended" in mended.warnings[0]


@pytest.mark.parametrize(
    "table",
    [home(11, scale=0.02), home(150, scale=10), home(9999, "Power (W)", 2000)],
    ids=["a car's charger in a frugal home", "a furnace", "digits of a code among its like"],
)
def test_a_real_peak_is_left_alone(tmp_path, table):
    load, written = read(write(tmp_path / "home.csv", table), false_peaks="mend").load[0], table.iloc[:, 0]
    np.testing.assert_allclose(load / load[0], written / written.iloc[0])


def test_a_reading_that_catches_up_after_zeros_is_kept_and_warned_of(tmp_path):
    table = home(9)
    table.iloc[80:100] = 0
    meters = read(write(tmp_path / "home.csv", table))
    assert meters.load.max() == 18 and "18 kW at 2024-03-15 02:00" in meters.warnings[0]
