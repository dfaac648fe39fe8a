"""Times in UTC are matched to local ones only through a zone that is known."""

import numpy as np
import pandas as pd
import pytest

from ces_sim.errors import InputError
from ces_sim.meters.price_reader import read_series
from tests.meters.reading.samples import frame, read, refusal, write

DENVER = "America/Denver"
# Denver's clocks go forward on 10 March 2024, as New York's do.
CALM, CHANGING = "2024-06-03", "2024-03-09"


def hours(start, written_in, days=3):
    """Each value is the hour on Denver's clocks."""
    index = frame(start, 24 * days, zone=DENVER).index
    written = index.tz_convert(written_in) if written_in else index.tz_localize(None)
    return pd.DataFrame({"value": index.hour}, written)


def laid(folder, prices, load, **options):
    prices.to_csv(folder / "prices.csv")
    return read_series(folder / "prices.csv", read(load, unit="kW", **options), key="tariff.buy").values


@pytest.mark.parametrize("start", [CALM, CHANGING])
@pytest.mark.parametrize(("prices_in", "meters_in"), [("UTC", None), ("Etc/GMT+4", None), (None, "UTC")])
def test_a_series_asks_for_the_zone_and_then_keeps_its_hours(tmp_path, start, prices_in, meters_in):
    prices, load = hours(start, prices_in), hours(start, meters_in)
    with pytest.raises(InputError, match=r"prices\.csv: .*Set data\.timezone"):
        laid(tmp_path, prices, load)
    np.testing.assert_array_equal(laid(tmp_path, prices, load, timezone=DENVER), load.value)


@pytest.mark.parametrize(
    ("prices_in", "meters_in"),
    [("UTC", "UTC"), (None, None), ("UTC", DENVER), (DENVER, "UTC"), (None, DENVER)],
)
def test_nothing_is_asked_where_the_files_settle_it(tmp_path, prices_in, meters_in):
    load = hours(CALM, meters_in)
    np.testing.assert_array_equal(laid(tmp_path, hours(CALM, prices_in), load), load.value)


def test_a_price_that_never_changes_needs_no_zone(tmp_path):
    assert (laid(tmp_path, hours("2024-06-01", "UTC", 7) * 0 + 3, hours(CALM, None)) == 3).all()


def test_as_written_matches_the_files_by_their_clocks(tmp_path):
    load = hours(CALM, None)
    values = laid(tmp_path, hours("2024-06-01", "UTC", 7), load, timezone="as-written")
    np.testing.assert_array_equal(values, (load.value - 6) % 24)


@pytest.mark.parametrize(
    ("start", "zone", "timezone", "known"),
    [
        (CALM, None, None, True),
        (CALM, "UTC", None, False),
        (CALM, "UTC", "UTC", True),
        (CALM, "UTC", "as-written", True),
        (CALM, "Europe/Vienna", None, True),
        (CALM, "Asia/Singapore", None, True),
        # Australia's market time, which is Sydney's only in winter.
        (CALM, "Etc/GMT-10", None, True),
        ("2024-01-08", "Etc/GMT-10", None, False),
    ],
)
def test_whether_the_files_give_the_local_clock(tmp_path, start, zone, timezone, known):
    frame(start, zone=zone).to_csv(tmp_path / "load.csv")
    assert read(tmp_path / "load.csv", unit="kW", timezone=timezone).clock_known == known


@pytest.mark.parametrize(("generation_in", "load_in"), [("UTC", None), (None, "UTC")])
def test_a_typical_year_of_generation_asks_too(tmp_path, generation_in, load_in):
    path = write(tmp_path / "pv.csv", hours("2019-01-05", generation_in, 9).to_csv())
    load = hours("2024-01-08", load_in)
    keys = {"generation": {"file": path, "typical_year": True}, "unit": "kW"}
    assert "data.timezone" in refusal(load, **keys)
    np.testing.assert_array_equal(read(load, timezone=DENVER, **keys).generation[0], load.value)
