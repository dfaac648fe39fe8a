"""Solar generation from a weather year, by pvlib's version of NREL's PVWatts model."""

import datetime as dt
import io
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.axis.overlap import PlacedProfile
from ces_sim.meters.axis.profile import Profile
from ces_sim.meters.axis.time_axis import Axis
from ces_sim.meters.reading import files, zones
from ces_sim.meters.reading.cells import encoding_of
from ces_sim.meters.reading.notes import Notes
from ces_sim.meters.reading.request import HOUR, MINUTE
from ces_sim.meters.reading.words import name_key
from ces_sim.scenario.data import Data, SolarArray
from ces_sim.timeseries.series import Floats, Source

YEAR = 2017
"""The year of 365 days that stands for the weather year."""

LAG_STEP_MINUTES = 5

_HOURS = 8760
_MIN_LAG = 15  # Minutes.
_MAX_MISFIT = 0.15  # The largest misfit that proves a lag, as a fraction of the direct irradiance.
_MAX_FILE_BYTES = 2**25
_POWER_PER_DEGREE = -0.0037
_INVERTER_EFFICIENCY = 0.96
_ALBEDO = 0.2
# Each format marks a missing value with one far outside these.
_RANGES = {"ghi": (0, 2000), "dni": (0, 2000), "dhi": (0, 2000), "temp_air": (-90, 70), "wind_speed": (0, 90)}


@dataclass(frozen=True, eq=False)
class Weather:
    """A year of hours from 1 January 00:00, in the site's standard time."""

    hours: pd.DataFrame
    """Irradiance in W/m², temperature in °C, wind in m/s and the sun's place, at each hour's middle."""
    latitude: float
    utc_offset_hours: float
    lag_minutes: int = 0
    """By how much its irradiance is later than its times say. `hours` is corrected for that."""
    doubtful_lag_minutes: int = 0
    """A lag that is likely but not proved. `hours` is not corrected for it."""


def read_weather(path: Path) -> Weather:
    """Read an EPW, TMY3 or TMY2 file, and correct any proven lag in its times."""
    import pvlib

    files.require_present(path, "data.weather")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table, site, starts = _parse(_text(path))
        latitude, longitude, altitude, offset = (
            float(site[k]) for k in ("latitude", "longitude", "altitude", "TZ")
        )
        kept = ~((starts.month == 2) & (starts.day == 29))
        hours = table.loc[kept, list(_RANGES)].apply(pd.to_numeric, errors="coerce")
    except InputError:
        raise
    except Exception:  # pvlib reports a file that it cannot read by any exception at all.
        raise InputError(
            f"{path}: this is not an EPW, TMY3 or TMY2 weather file, or it is damaged. Download it again."
        ) from None
    year = pd.date_range(f"{YEAR}-01-01", periods=_HOURS, freq="h")
    if len(hours) != _HOURS or any(
        (getattr(starts[kept], p) != getattr(year, p)).any() for p in ("month", "day", "hour")
    ):
        raise InputError(
            f"{path}: its {len(hours):,} rows are not the {_HOURS:,} hours of a year in order. Give a whole, "
            "hourly year."
        )
    if not (abs(latitude) <= 90 and abs(longitude) <= 180 and abs(offset) <= 14 and abs(altitude) < 9000):
        raise InputError(f"{path}, line 1: the site's place or time zone is out of range. Correct it.")
    for name, (low, high) in _RANGES.items():
        if not (valid := hours[name].between(low, high).to_numpy()).all():
            raise InputError(
                f"{path}: {name} is missing or out of range in the hour from "
                f"{year[int(valid.argmin())]:%d %B %H:%M}. "
                "Correct it, or give another weather file."
            )
    hours.index = (year + pd.Timedelta(hours=0.5 - offset)).tz_localize("UTC")
    lag, doubtful_lag = _lag_minutes(hours, latitude, longitude)
    hours.index += pd.Timedelta(minutes=lag)
    sun = pvlib.solarposition.get_solarposition(hours.index, latitude, longitude, altitude)
    return Weather(hours.join(sun[["apparent_zenith", "azimuth"]]), latitude, offset, lag, doubtful_lag)


def _lag_minutes(hours: pd.DataFrame, latitude: float, longitude: float) -> tuple[int, int]:
    """Estimate the irradiance's lag, as (proven, suspected) minutes. A small lag counts as 0.

    The lag is the shift that best satisfies GHI = DHI + DNI × cos(zenith).
    """
    from pvlib import solarposition

    day = hours.index.day_of_year.to_numpy()
    declination = solarposition.declination_spencer71(day)
    minutes = (60 * hours.index.hour + hours.index.minute).to_numpy()
    from_noon = np.radians((minutes + solarposition.equation_of_time_spencer71(day)) / 4 + longitude - 180)
    ghi, dni, dhi = (hours[name].to_numpy(np.float64) for name in ("ghi", "dni", "dhi"))
    north = np.radians(latitude)
    mean, swing = np.sin(north) * np.sin(declination), np.cos(north) * np.cos(declination)

    def misfit(lag: int) -> float:
        height = mean + swing * np.cos(from_noon + np.radians(lag / 4))
        return float(np.abs(ghi - dhi - dni * np.maximum(height, 0)).sum())

    best = min(sorted(range(-720, 720, LAG_STEP_MINUTES), key=abs), key=misfit)
    if misfit(best) < _MAX_MISFIT * (ghi - dhi).sum():
        return best if abs(best) >= _MIN_LAG and misfit(best) < misfit(0) / 1.25 else 0, 0
    # Clouds move the middle of the day's light by some minutes, so this is no proof.
    early = -round(4 * float(np.degrees(np.angle((ghi * np.exp(1j * from_noon)).sum()))))
    return 0, early if abs(early) >= 2 * _MIN_LAG else 0


def solar_kw(weather: Weather, array: SolarArray) -> Floats:
    """An array's mean AC power in each hour of the weather year (Dobos, PVWatts Version 5 Manual, 2014)."""
    import pvlib

    hours = weather.hours
    zenith, sun_azimuth = hours["apparent_zenith"], hours["azimuth"]
    azimuth = array.azimuth if array.azimuth is not None else 180.0 if weather.latitude >= 0 else 0.0
    light = pvlib.irradiance.get_total_irradiance(
        array.tilt,
        azimuth,
        zenith,
        sun_azimuth,
        hours["dni"],
        hours["ghi"],
        hours["dhi"],
        dni_extra=pvlib.irradiance.get_extra_radiation(hours.index),
        albedo=_ALBEDO,
        model="perez",
    )
    direct, diffuse = light["poa_direct"].fillna(0), light["poa_diffuse"].fillna(0)
    through_glass = pvlib.iam.physical(pvlib.irradiance.aoi(array.tilt, azimuth, zenith, sun_azimuth))
    mounting = pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["open_rack_glass_polymer"]
    cells = pvlib.temperature.sapm_cell(direct + diffuse, hours["temp_air"], hours["wind_speed"], **mounting)
    dc = pvlib.pvsystem.pvwatts_dc(direct * through_glass + diffuse, cells, array.kw, _POWER_PER_DEGREE)
    inverter_dc = array.kw / array.dc_ac_ratio / _INVERTER_EFFICIENCY
    ac = pvlib.inverter.pvwatts(dc * (1 - array.losses), inverter_dc, _INVERTER_EFFICIENCY)
    return np.asarray(ac.fillna(0).clip(lower=0), np.float64)


def simulated_generation(
    data: Data, weather: Weather, names: Sequence[str], axis: Axis, notes: Notes
) -> Iterator[tuple[Source, PlacedProfile]]:
    """The generation of each building in `data.solar`, with a record of its source."""
    arrays = {
        name_key(name): SolarArray(kw=a) if isinstance(a, float) else a for name, a in data.solar.items()
    }
    site = round(weather.utc_offset_hours * HOUR)
    offset = site if axis.zone_known else axis.standard_offset
    if lag := weather.lag_minutes or weather.doubtful_lag_minutes:
        shift = {"minutes": abs(lag), "direction": "later" if lag > 0 else "earlier"}
        if weather.lag_minutes:
            notes.assume("meters.weather_shifted", at=str(data.weather), **shift)
        else:
            notes.warn("meters.weather_seems_shifted", at=str(data.weather), **shift)
    new_year = zones.midnight(None, dt.date(YEAR, 1, 1))
    for name in names:
        if array := arrays.get(name_key(name)):
            profile = Profile(new_year, HOUR, solar_kw(weather, array))
            if weather.lag_minutes:
                step = LAG_STEP_MINUTES
                later = np.roll(np.repeat(profile.values, 60 // step), weather.lag_minutes // step)
                profile = Profile(new_year, step * MINUTE, later)
            notes.assume("meters.solar_simulated", at=name, weather=data.weather)
            first, last = axis.timestamp(axis.first), axis.timestamp(axis.end)
            origin = f"{array.kw:g} kW of solar under {data.weather}"
            source = Source(name, "generation", origin, first, last, 60, "kW")
            yield source, PlacedProfile(profile, str(data.weather), offset)


def _text(path: Path) -> str:
    documents = files.unpack(path)
    content = documents[0].read(_MAX_FILE_BYTES + 1)
    if len(documents) > 1 or len(content) > _MAX_FILE_BYTES:
        raise InputError(f"{path}: holds more than one weather year. Give a single EPW, TMY3 or TMY2 file.")
    # Only the names of places go beyond ASCII, and they are not used.
    text = (
        content.decode(encoding_of(content) or "latin-1").lstrip("\ufeff").encode("ascii", "replace").decode()
    )
    return "".join(f"{line}\n" for line in text.splitlines() if line.strip(", \t"))


def _parse(text: str) -> tuple[pd.DataFrame, dict[str, Any], pd.DatetimeIndex]:
    """The table in pvlib's names and units, the site, and the start of each row's hour."""
    from pvlib import iotools

    if text.upper().startswith("LOCATION"):
        table, site = iotools.read_epw(io.StringIO(text))
        return table, site, table.index
    # The reader of TMY2 takes only a path.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "weather")
        copy.write_text(text, "ascii")
        if "," in text.partition("\n")[0]:
            table, site = iotools.read_tmy3(copy, map_variables=True)
            days = pd.DatetimeIndex(pd.to_datetime(table["Date (MM/DD/YYYY)"], format="%m/%d/%Y"))
            ends = table["Time (HH:MM)"].str.split(":").str[0].astype(int).to_numpy()
            return table, site, days + pd.to_timedelta(ends - 1, unit="h")
        table, site = iotools.read_tmy2(copy)
    tenths = {"temp_air": table["DryBulb"] / 10, "wind_speed": table["Wspd"] / 10}
    return table.rename(columns=str.lower).assign(**tenths), site, table.index
