"""Solar from a size and a weather year."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from ces_sim.errors import InputError
from ces_sim.meters.solar import read_weather, solar_kw
from ces_sim.scenario.data import SolarArray
from tests.meters.reading.samples import frame, read, refusal, write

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
    assert "give generation or export" in refusal(
        frame(), generation=frame(), weather=GREENSBORO, solar={"A": 10}
    )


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


@pytest.mark.parametrize("minutes", [40, -60])
def test_a_file_that_is_out_of_step_with_the_sun_is_moved(tmp_path, weather, minutes):
    """Clear skies, taken at another moment of each hour than its middle."""
    site = pvlib.location.Location(36.1, -79.95, altitude=273)
    outputs = []
    for lag in (0, minutes):
        sky = site.get_clearsky(weather.hours.index + pd.Timedelta(minutes=lag), linke_turbidity=3)
        hours = weather.hours.assign(**{name: sky[name].to_numpy().round() for name in sky})
        path = write(tmp_path / f"{lag}.epw", as_epw(replace(weather, hours=hours)))
        meters = read(frame("2024-06-01", 960, 15), unit="kW", weather=path, solar={"A": 10})
        assert (f"{abs(minutes)} minutes" in "".join(meters.assumptions)) == bool(lag)
        middle = np.average(meters.stamps.hour * 60 + meters.stamps.minute, weights=meters.generation[0])
        outputs.append((middle, meters.generation[0].sum()))
    assert outputs[1][0] == pytest.approx(outputs[0][0], abs=2)
    assert outputs[1][1] == pytest.approx(outputs[0][1], rel=0.005)


def test_measured_years_have_no_lag_and_light_that_proves_none_draws_a_warning(tmp_path, weather):
    assert weather.lag_minutes == read_weather(GREENSBORO.with_name("703165TY.csv")).lag_minutes == 0
    early = np.roll(weather.hours.ghi, -1)
    path = write(
        tmp_path / "site.epw",
        as_epw(replace(weather, hours=weather.hours.assign(ghi=early, dhi=early, dni=0))),
    )
    assert "minutes later" in "".join(read(frame(), weather=path, solar={"A": 1}).warnings)
