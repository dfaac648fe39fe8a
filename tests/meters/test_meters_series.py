"""Prices and intensities, laid on the meters' axis."""

import numpy as np
import pandas as pd
import pytest

from ces_sim.errors import InputError
from ces_sim.meters.price_reader import read_series
from ces_sim.scenario.data import Dialect
from tests.meters.reading.homes import home, written
from tests.meters.reading.samples import frame, read, write

VIENNA = "Europe/Vienna"


def on_the_axis(path, load, **options):
    return read_series(path, read(load, unit="kW"), key="tariff.buy", **options)


def test_a_price_is_held_over_shorter_steps_and_averaged_over_longer(tmp_path):
    prices = frame(names=["Price [€/MWh]"]) - 2
    path = write(tmp_path / "prices.csv", prices)
    short = on_the_axis(path, frame(steps=192, minutes=15))
    assert short.header == "Price [€/MWh]"
    np.testing.assert_array_equal(short.values, np.repeat(prices, 4))
    np.testing.assert_array_equal(
        on_the_axis(path, frame(steps=24, minutes=120)).values, prices.to_numpy().reshape(24, 2).mean(axis=1)
    )


@pytest.mark.parametrize("prices_in", ["UTC", VIENNA, None])
@pytest.mark.parametrize("meters_in", [VIENNA, None])
def test_both_hours_of_a_clock_change_keep_their_own_price(tmp_path, prices_in, meters_in):
    table = frame("2024-10-26", 73, zone=VIENNA, names=["price"])
    (table.tz_convert(prices_in) if prices_in else table.tz_localize(None)).to_csv(tmp_path / "prices.csv")
    load = frame("2024-10-26", 73, zone=VIENNA)
    np.testing.assert_array_equal(
        on_the_axis(tmp_path / "prices.csv", load if meters_in else load.tz_localize(None)).values,
        table.price,
    )


@pytest.mark.parametrize("zone", [None, VIENNA])
@pytest.mark.parametrize("start", ["2016-07-31 23:00", "2024-07-01"])
def test_another_year_is_placed_by_season_weekday_and_hour(tmp_path, zone, start):
    index = frame("2024-01-01", 8784, zone=VIENNA).index
    path = write(
        tmp_path / "prices.csv", pd.DataFrame({"price": index.day_of_year * 100 + index.hour}, index)
    )
    load = frame(start, 8760, zone=zone)
    series = on_the_axis(path, load)
    day, hour = np.divmod(series.values, 100)
    assert ((day - 1) % 7 == load.index.day_of_week).all()  # 2024 began on a Monday.
    assert np.abs((day - load.index.day_of_year.to_numpy() + 183) % 366 - 183).max() <= 7
    assert ((hour == load.index.hour) | (day == 91)).all()
    own = load.index.year == 2024
    assert (day[own] == load.index.day_of_year[own]).all()
    assert "placed by season" in series.assumptions[-1]


def test_a_series_that_stops_short_or_has_a_gap_is_refused(tmp_path):
    prices = frame(names=["price"])
    with pytest.raises(InputError, match="nothing for 2024-03-14 16:00"):
        on_the_axis(write(tmp_path / "prices.csv", prices[:40]), frame())
    path = write(tmp_path / "prices.csv", prices.drop(prices.index[5]))
    with pytest.raises(InputError, match=r'line 7, column "price": readings are missing for 1 hour'):
        on_the_axis(path, frame())
    assert on_the_axis(path, frame(), gaps="interpolate").values[5] == prices.price.iloc[[4, 6]].mean()


def test_which_column_is_asked(tmp_path):
    path = write(tmp_path / "prices.csv", frame(names=["North [€/MWh]", "Far North [€/MWh]"]))
    with pytest.raises(InputError, match=r"tariff\.buy\.column"):
        on_the_axis(path, frame())
    assert on_the_axis(path, frame(), dialect=Dialect(column="north")).header == "North [€/MWh]"


@pytest.mark.parametrize(
    ("head", "row", "minutes", "column"),
    [
        ("MARGINALPDBC;", "{a:%Y;%m;%d};{n};1.5;{u};", 60, "Spain"),
        ("MARGINALPDBC;", "{a:%Y;%m;%d};{n};1.5;{u};", 15, "Spain"),
        ("Year;Month;Day;Hour;Price", "{a:%Y;%m;%d};{n};{u}", 60, None),
        ("Date,Hour,Interval,Price", "{a:%F},{a.hour + 1},{a.minute // 15 + 1},{u}", 15, None),
        ("Date,Hour,Quarter,Price", "{a:%F},{a.hour},{a.minute // 15 + 1},{u}", 15, None),
        ("id,geoid,value,datetime", "600,3,{u},{a}", 60, "value"),
        ("Time,PTID,LBMP ($/MWHr),Losses ($/MWHr)", "{a},61761,{u},{g}", 60, None),
        ("Tempel (UTC);Aeg;Eesti", "{a.value // 10**9 - 7200};{a};{u}", 60, None),
    ],
)
def test_markets_layouts(tmp_path, head, row, minutes, column):
    table = home(minutes=minutes)
    path = write(tmp_path / "prices.csv", [head, *written(row, table)])
    meters = read(table[["u"]], unit="kW", timezone="UTC+02:00")
    np.testing.assert_array_equal(
        read_series(path, meters, key="tariff.buy", dialect=Dialect(column=column)).values, table.u
    )
