"""The figures published with the public data."""

import pytest

from ces_sim.meters.price_reader import read_series
from ces_sim.scenario.data import Dialect
from tests.meters.reading.samples import frame, kwh, read, read_kw


@pytest.fixture
def data(shared):
    return shared / "data"


def test_homes(data):
    meters = read_kw(data / "homes/load.csv.gz", generation=data / "homes/generation.csv.gz")
    assert len(meters.names) == 17 and not meters.days[0].whole and not meters.days[-1].whole
    assert kwh(meters).sum() == pytest.approx(169_644, abs=1)
    assert kwh(meters, "generation").sum() == pytest.approx(103_425, abs=1)
    assert any(
        "H12" in warning and "H15" in warning and "load is zero" in warning for warning in meters.warnings
    )


def test_campus(data):
    meters = read_kw(data / "campus/load.csv.gz")
    assert len(meters.names) == 101 and round(kwh(meters).sum() / 1e6, 2) == 86.98
    assert "stored as 0" in meters.warnings[0]


@pytest.mark.parametrize(
    ("name", "steps", "digits", "load", "generation"),
    [
        ("openei-restaurant.csv", 8760, 0, 309_199, 0),
        ("green-button.xml", 216, 3, 199.563, 0),
        ("nem12-solar.csv", 31 * 288, 1, 270.7, 589.2),
        ("netz-noe-clock-change.csv", 476, 3, 68.248, 0),
    ],
)
def test_meter_downloads(data, name, steps, digits, load, generation):
    meters = read(data / "meters" / name)
    assert meters.load.shape == (1, steps) and all(day.whole for day in meters.days)
    assert [round(kwh(meters, role)[0], digits) for role in ("load", "generation")] == [load, generation]


def test_the_restaurant_with_pvwatts(data):
    meters = read(data / "meters/openei-restaurant.csv", generation=data / "meters/pvwatts-golden.csv")
    assert round(meters.load.max(), 1) == 69.3 and round(kwh(meters, "generation")[0]) == 6024


def test_day_ahead_prices(data):
    meters = read(frame("2024-01-01", 8784, zone="Europe/Berlin"))
    path = data / "prices/smard-day-ahead-2024.csv"
    prices = read_series(
        path, meters, key="tariff.buy", dialect=Dialect(column="Deutschland/Luxemburg")
    ).values
    assert (len(prices), round(prices.mean(), 2), prices.min(), (prices < 0).sum()) == (
        8784,
        78.51,
        -135.45,
        457,
    )
