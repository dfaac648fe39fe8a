"""Members with no meter file, made from their yearly kWh and another building's shape."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ces_sim
from ces_sim import InputError, load_scenario
from ces_sim.horizon.horizon import Horizon
from ces_sim.meters.estimates.notice import RESTS_ON_ESTIMATES
from ces_sim.meters.participants import meters_cache_key, meters_of, moves_of

FLAT = {"Flat": {"kwh": 3650, "like": "A"}}


def homes(days=28, start="2021-03-01", hours=6, zone=None, names="AB"):
    times = pd.date_range(start, periods=round(days * 24 / hours), freq=f"{hours}h", tz=zone, name="time")
    return pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (len(times), len(names))), times, [*names])


def scenario(load, estimates=FLAT, more=None, **data):
    table = {"data": {"load": load, "estimates": estimates, **data}, "tariff": {"buy": 0.3}}
    return load_scenario(table, more)


def loads(*arguments, **data):
    meters = meters_of(scenario(*arguments, **data))
    return pd.DataFrame(meters.load.T, meters.stamps, meters.names)


def flats(count):
    return {f"Flat{number}": FLAT["Flat"] for number in range(count)}


@settings(max_examples=8)
@given(days=st.integers(2, 360), hour=st.sampled_from([0, 6, 18]), seed=st.integers(0, 99))
def test_under_a_year_each_day_counts_for_its_part_with_or_without_the_partial_ones(days, hour, seed):
    terms = scenario(homes(days, f"2021-01-01 {hour}:00"), more={"simulation.seed": seed}, stamps="start")
    meters = meters_of(terms)
    horizon = Horizon(terms, meters)
    assert 6 * meters.load[2].sum() == pytest.approx(10 * days)
    lived = sum(6 * horizon.day(number).load[2].sum() for number in range(len(horizon)))
    assert lived == pytest.approx(10 * (days - bool(hour)))


def test_each_whole_year_holds_the_kwh_even_a_leap_year_or_one_in_which_the_like_grows():
    load = homes(366 + 365 + 30, "2020-01-01")
    load.loc["2021":, "A"] *= 2
    assert list(6 * loads(load)["Flat"].resample("YE").sum())[:2] == pytest.approx([3650, 3650])


def test_a_long_run_has_the_kwh_in_each_year():
    terms = scenario(homes(365, "2021-01-01"), more={"simulation.years": 3})
    horizon = Horizon(terms, meters_of(terms))
    assert sum(6 * horizon.day(n).load[2].sum() for n in range(len(horizon))) == pytest.approx(3 * 3650)


@pytest.mark.parametrize("days", [28, 240])
def test_weekday_and_clock_time_are_kept_across_changes_of_the_clocks(days):
    load = homes(days, "2021-03-15", hours=1, zone="Europe/Berlin")
    load["A"] = 100.0 * (1 + load.index.day_of_week) + load.index.hour
    read = loads(load, flats(3))
    whole = read[read.index.date < read.index[-1].date()]
    assert np.ptp(whole.div(whole["A"], axis=0).to_numpy(), axis=0)[2:] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("days", [140, 365])
def test_the_season_is_kept_at_both_ends_of_the_data(days):
    load = homes(days, "2021-01-01")
    load["A"] = np.where(load.index.hour == 6, load.index.day_of_year, 1.0)
    read = loads(load, flats(4))[[*flats(4)]].to_numpy()
    later = read[1::4] / read[0::4] - np.arange(1, days + 1)[:, None]
    # Two weeks, and the day by which a year exceeds 52 of them.
    assert np.abs((later + 182) % 365 - 182).round().max() <= 15


def test_members_like_one_building_are_moved_by_different_whole_weeks():
    read = loads(homes(56), flats(7))
    shapes = read / read.mean()
    weeks = [
        k for name in flats(7) for k in range(8) if np.allclose(shapes[name], np.roll(shapes["A"], 28 * k))
    ]
    assert sorted(weeks) == [1, 2, 3, 4, 5, 6, 7]


def test_the_shift_follows_the_seed_and_neither_the_order_nor_who_takes_part():
    load, three = homes(70), flats(3)
    first = loads(load, three)
    assert loads(load, dict(reversed(three.items())))[first.columns].equals(first)
    assert loads(load, three, buildings=["Flat2", "B"]).equals(first[["Flat2", "B"]])
    seeded = [scenario(load, more={"simulation.seed": seed}) for seed in range(5)]
    assert len({meters_of(each).digest for each in seeded}) > 1
    assert len(set(map(meters_cache_key, seeded))) == 5


def test_under_two_weeks_nothing_can_be_moved_and_a_warning_says_so():
    meters = meters_of(scenario(homes(10)))
    assert np.ptp(meters.load[2] / meters.load[0]) == pytest.approx(0, abs=1e-12)
    assert any("peaks coincide" in warning for warning in meters.warnings)


def test_a_member_that_data_buildings_leaves_out_is_named_and_nothing_is_estimated():
    (warning,) = meters_of(scenario(homes(), buildings=["A", "B"])).warnings
    assert "leaves out Flat" in warning


def test_a_list_of_buildings_that_the_reader_offers_keeps_the_estimated_members():
    load, sun = homes(), homes(names="AC")
    with pytest.raises(InputError) as refusal:
        loads(load, generation=sun)
    (asked,) = refusal.value.problems
    for answer in asked.answers:
        assert "Flat" in loads(load, generation=sun, buildings=answer.value)


def test_a_misspelt_member_of_data_buildings_is_shown_the_estimated_ones():
    with pytest.raises(InputError, match=r'no building "Flats".*data\.estimates has Flat'):
        loads(homes(), buildings=["A", "Flats"])


@pytest.mark.slow
def test_a_member_may_be_drawn_join_later_or_move_in():
    load = homes()
    flat = loads(load)["Flat"].to_numpy()
    drawn = [loads(load, more={"simulation.seed": seed}, draw=1).columns[0] for seed in range(8)]
    assert set(drawn) == {"A", "B", "Flat"}
    joins = {"events": [{"date": dt.date(2021, 3, 15), "join": ["Flat"]}]}
    for gaps in ("refuse", "estimate"):
        assert loads(load, more=joins, gaps=gaps)["Flat"].to_numpy() == pytest.approx(flat)
    moving = meters_of(
        scenario(load, more={"dynamics.turnover": 1, "simulation.years": 2}, buildings=["A", "B"])
    )
    assert moves_of(moving)[0].newcomer == "Flat"
    assert moving.load[2] == pytest.approx(flat)
    assert RESTS_ON_ESTIMATES in moving.warnings


@pytest.mark.parametrize("buildings", [None, ["Flat"], ["A"]])
def test_a_member_has_its_own_generation_and_not_that_of_its_like(buildings):
    sun = homes(names=["Flat"])
    meters = meters_of(scenario(homes(names="A"), generation=sun, wind=True, buildings=buildings))
    made = dict(zip(meters.names, meters.generation.sum(axis=1), strict=True))
    assert made == pytest.approx({n: sun["Flat"].sum() * (n == "Flat") for n in buildings or ["A", "Flat"]})
    assert not any("load is 0" in warning for warning in meters.warnings)


def test_a_member_has_panels_and_a_tariff_of_its_own():
    weather = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    own = {"tariff.buildings.Flat.buy": 0.5}
    assert ces_sim.check(scenario(homes(), more=own)).buildings["no_storage_cost"]["Flat"] == pytest.approx(
        140
    )
    meters = meters_of(scenario(homes(), weather=weather, solar={"Flat": 4, "B": 2}))
    assert meters.generation[1].any()
    assert meters.generation[2] == pytest.approx(2 * meters.generation[1])


def test_a_net_meter_lends_its_import_with_a_warning():
    load = homes(names="A") - 1.3
    meters = meters_of(scenario(load, net=True))
    assert (meters.load[1] == 0).mean() == (load["A"] < 0).mean()
    assert not meters.generation[1].any()
    assert any("what A imports" in warning for warning in meters.warnings)


@pytest.mark.parametrize(
    ("estimates", "message"),
    [
        (
            {"Flat": {"kwh": 1, "like": "Bx"}},
            'Flat.like: there is no building "Bx" in data.load. Did you mean "B"',
        ),
        ({"b": {"kwh": 1, "like": "A"}}, "data.estimates.b: it also has readings"),
        (FLAT | {"Loft": {"kwh": 1, "like": "Flat"}}, 'Loft.like: "Flat" is itself an estimate'),
        (FLAT | {"flat": FLAT["Flat"]}, "given twice"),
        ({"Flat": {"kwh": 1, "like": "C"}}, '"C" has no load to give the shape'),
        ({"Flat": {"kwh": 0, "like": "A"}}, "data.estimates.Flat.kwh"),
    ],
)
def test_a_faulty_estimate_is_refused(estimates, message):
    with pytest.raises(InputError, match=message):
        loads(homes().assign(C=0.0), estimates)
