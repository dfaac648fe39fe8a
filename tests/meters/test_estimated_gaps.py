"""`data.gaps = "estimate"`."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ces_sim import InputError, load_scenario
from ces_sim.meters.estimates.notice import RESTS_ON_ESTIMATES
from ces_sim.meters.participants import meters_of

YEAR = pd.date_range("2021-01-01", "2022-01-01", freq="3h", inclusive="left", name="time")
MONTH = pd.date_range("2021-03-15", "2021-04-19", freq="h", tz="Europe/Berlin", inclusive="left", name="time")


def read(load, more=None, **data):
    return meters_of(
        load_scenario({"data": {"load": load, "gaps": "estimate", **data}, "tariff": {"buy": 1}}, more)
    )


def noise(times, seed=0):
    return pd.Series(np.random.default_rng(seed).uniform(1, 2, len(times)), times, name="kW")


def weekly(times):
    return pd.Series(10.0 * (1 + times.day_of_week) + times.hour, times, name="kW")


def sun(times):
    clouds = np.random.default_rng(5).uniform(0.2, 1, 367)[times.day_of_year]
    return pd.Series(np.maximum(-np.cos(times.hour * np.pi / 12) - 0.1, 0) * clouds, times, name="kW")


@settings(max_examples=10)
@given(first=st.integers(0, 400), length=st.integers(3, 400), step=st.sampled_from([30, 60]))
def test_a_building_that_keeps_to_its_week_is_filled_exactly_across_a_change_of_the_clocks(
    first, length, step
):
    load = pd.DataFrame({"A": weekly(MONTH), "B": 1.0})
    load.iloc[first : first + length, 0] = np.nan
    meters = read(load, step_minutes=step)
    assert meters.load[0] == pytest.approx(weekly(MONTH).to_numpy().repeat(60 // step))
    assert meters.estimated_fractions == pytest.approx([length / len(MONTH), 0])


@pytest.mark.parametrize("kept", [slice("2021-08", None), slice(None, "2021-05")])
def test_seven_missing_months_follow_the_others_seasons_and_no_reading_changes(kept):
    season = 2 + np.cos(2 * np.pi * YEAR.day_of_year.to_numpy() / 365 - 1)
    own, other = weekly(YEAR) * season, noise(YEAR) * season
    meters = read({"A": own[kept], "B": other})
    filled = pd.Series(meters.load[0], meters.stamps)
    assert (filled[kept].to_numpy() == own[kept].to_numpy()).all()
    assert (meters.load[1] == other.to_numpy()).all()
    # The season spans a factor of three. The other's noise leaves 2% in a mean of 15 days.
    assert list(filled.resample("ME").sum()) == pytest.approx(list(own.resample("ME").sum()), rel=0.06)
    assert meters.estimated_fractions[0] == pytest.approx(1 - len(own[kept]) / len(YEAR))
    assert meters.warnings[0] == RESTS_ON_ESTIMATES


def test_generation_follows_the_neighbours_clouds():
    made = {"A": 3 * sun(YEAR)["2021-09":], "B": sun(YEAR)}
    meters = read({"A": noise(YEAR), "B": noise(YEAR, 1)}, generation=made)
    assert meters.generation[0] == pytest.approx(3 * sun(YEAR).to_numpy())


def test_a_net_meter_is_never_made_to_import_and_export_at_once():
    net = pd.DataFrame({name: noise(YEAR, seed) - 4 * sun(YEAR) for seed, name in enumerate("AB")})
    whole = read(net, net=True)
    net.loc["2021-06":, "A"] = np.nan
    meters = read(net, net=True)
    assert meters.overlap is None
    assert meters.generation[0].sum() == pytest.approx(whole.generation[0].sum(), rel=0.15)


def test_short_gaps_are_interpolated_and_an_inverter_that_sleeps_makes_nothing():
    load, made = weekly(MONTH), sun(MONTH)
    meters = read({"A": load.drop(MONTH[[5, 6]])}, generation={"A": made[made > 0]})
    assert meters.load[0] == pytest.approx(load.to_numpy())
    assert meters.generation[0] == pytest.approx(made.to_numpy())
    assert not meters.warnings


def test_a_season_that_no_meter_shows_is_warned_of():
    meters = read({"A": noise(YEAR).drop(YEAR[800:2000])})
    assert any("no other meter shows the season" in warning for warning in meters.warnings)


def test_what_a_newcomers_file_lacks_is_estimated():
    joins = {"events": [{"date": dt.date(2021, 3, 22), "join": ["A"]}]}
    meters = read({"A": weekly(MONTH)[:336], "B": weekly(MONTH) * 0 + 1}, joins)
    assert meters.load[0] == pytest.approx(weekly(MONTH).to_numpy())
    assert RESTS_ON_ESTIMATES in meters.warnings


def test_too_few_readings_are_refused():
    with pytest.raises(InputError, match=r"only 10 of the 365 days are whole.*data\.estimates"):
        read({"A": noise(YEAR)[:80], "B": noise(YEAR)})


def test_the_refusal_of_a_short_file_offers_the_estimate():
    with pytest.raises(InputError, match=r'data\.gaps = "estimate"'):
        read({"A": noise(YEAR)[:800], "B": noise(YEAR)}, gaps="refuse")


def test_prices_are_never_estimated():
    with pytest.raises(InputError, match="gaps"):
        read({"A": noise(YEAR)}, {"tariff.buy": {"file": "prices.csv", "gaps": "estimate"}})
