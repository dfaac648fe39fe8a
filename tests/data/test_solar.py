"""Solar from a size and a weather year."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from ces_sim.data.solar import read_weather, solar_kw
from ces_sim.errors import InputError
from ces_sim.scenario.data import SolarArray
from tests.data.reading.samples import frame, read, refusal, write

GREENSBORO = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
MIAMI = GREENSBORO.with_name("12839.tm2")


@pytest.fixture(scope="module")
def weather():
    return read_weather(GREENSBORO)


def as_epw(weather):
    head = [
        "LOCATION,Greensboro,NC,USA,TMY3,723170,36.1,-79.95,-5.0,273",
        *["COMMENTS,x"] * 6,
        "DATA PERIODS,1",
    ]
    rows = [
        f"1999,{t.month},{t.day},{t.hour + 1},0,?,{h.temp_air},0,0,0,0,0,0,"
        f"{h.ghi},{h.dni},{h.dhi},0,0,0,0,0,{h.wind_speed}" + ",0" * 13
        for t, h in zip(frame("2017-01-01", 8760).index, weather.hours.itertuples(), strict=True)
    ]
    return head + rows


@pytest.mark.parametrize(
    "path", [GREENSBORO, pytest.param(MIAMI, marks=pytest.mark.slow)], ids=["TMY3", "TMY2"]
)
def test_the_output_agrees_with_nrels_pvwatts(path):
    model = pytest.importorskip("PySAM.Pvwattsv5").new()
    model.SolarResource.solar_resource_file = str(path)
    design = {"system_capacity": 10, "tilt": 20, "azimuth": 180, "losses": 14, "dc_ac_ratio": 1.2}
    model.SystemDesign.assign(design | {"array_type": 0, "module_type": 0, "inv_eff": 96, "gcr": 0.4})
    model.AdjustmentFactors.adjust_constant = 0
    model.execute()
    theirs, ours = np.array(model.Outputs.ac) / 1000, solar_kw(read_weather(path), SolarArray(kw=10))
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.03)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.999


def test_east_facing_panels_peak_in_the_morning_and_the_inverter_caps_them(weather):
    east, west = (solar_kw(weather, SolarArray(kw=10, tilt=60, azimuth=a, dc_ac_ratio=2)) for a in (90, 270))
    assert east.reshape(365, 24).sum(axis=0).argmax() < 12 < west.reshape(365, 24).sum(axis=0).argmax()
    assert east.max() == pytest.approx(5) and not east.reshape(365, 24)[:, :4].any()


def test_epw_gives_the_same_as_tmy3(tmp_path, weather):
    copy = read_weather(write(tmp_path / "site.epw", as_epw(weather), "utf-8-sig"))
    np.testing.assert_allclose(solar_kw(copy, SolarArray(kw=1)), solar_kw(weather, SolarArray(kw=1)))


def test_solar_follows_the_sun_on_the_meters_clock(weather):
    own = pd.Series(solar_kw(weather, SolarArray(kw=10)), frame("2017-01-01", 8760).index)["2017-07-01"]
    for zone, hours_ahead in ((None, 0), ("America/New_York", 1), ("UTC", 5)):
        load = frame(f"2024-07-01 {hours_ahead}:00", 96, 15, zone)
        meters = read(load, unit="kW", weather=GREENSBORO, solar={"B": 10})
        np.testing.assert_array_equal(meters.generation, [np.zeros(96), np.repeat(own, 4)])


def test_solar_needs_a_building_that_has_no_generation():
    assert 'no building "C"' in refusal(frame(), weather=GREENSBORO, solar={"C": 10})
    assert "already give" in refusal(frame(), generation=frame(), weather=GREENSBORO, solar={"A": 10})


def test_bad_weather_files_are_refused(tmp_path, weather):
    lines = as_epw(weather)
    cells = lines[20].split(",")
    cells[14] = "9999"
    for content, cause in (
        (lines[:-24], "8,736 rows"),
        ([*lines[:20], ",".join(cells), *lines[21:]], "dni is missing .* 01 January 12:00"),
        (frame(), "not an EPW"),
        ("", "not an EPW"),
    ):
        with pytest.raises(InputError, match=cause):
            read_weather(write(tmp_path / "site.epw", content))
