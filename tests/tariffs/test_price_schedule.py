import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ces_sim.errors import InputError
from ces_sim.horizon.horizon import Horizon
from ces_sim.tariffs.prices import problems_without_meters
from tests.tariffs.samples import lay, meters, record, saved, scenario, total

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def test_the_papers_tariff_keeps_every_digit_and_is_shared_without_copies():
    tariff = {"buy": 0.1271, "periods": [{"hours": "08:00-23:00", "buy": 0.2085}], "demand_charge": 0.1335}
    prices = lay(tariff | {"demand_period": "day"}, meters(days=2, names="ABC"))
    assert prices.buy.tolist() == [([0.1271] * 8 + [0.2085] * 15 + [0.1271]) * 2] * 3
    assert prices.buy.strides[0] == prices.sell.strides[0] == 0
    assert not prices.sell.any()
    (charge,) = prices.demand
    assert (charge.period, charge.rate.tolist(), charge.active.all()) == ("day", [0.1335] * 3, True)
    assert prices.assumptions == prices.warnings == ()


def test_a_buy_price_alone_brings_no_other_charge():
    prices = lay({"buy": 0.2})
    assert (prices.demand, prices.fixed_per_day[0], prices.fixed_per_month[0]) == ((), 0, 0)


def test_a_step_that_a_period_cuts_takes_the_time_weighted_mean_and_counts_for_its_peak():
    period = {"hours": "23:30-01:15", "buy": 0.5, "demand_charge": 2, "demand_period": "day"}
    prices = lay({"buy": 0.1, "periods": [period]})
    assert prices.buy[0, 22:27] == pytest.approx([0.1, 0.3, 0.5, 0.2, 0.1])
    assert prices.demand[0].active[22:27].tolist() == [False, True, True, True, False]
    assert "inside a step" in prices.assumptions[0]


@st.composite
def periods(draw):
    start = draw(st.integers(0, 1439))
    minutes = [(start + offset) % 1440 for offset in range(draw(st.integers(1, 1439)))]
    days = draw(st.sets(st.integers(0, 6), min_size=1))
    months = draw(st.sets(st.integers(1, 12), min_size=6))
    return minutes, days, months, draw(st.integers(1, 99)) / 100


@settings(max_examples=20)
@given(
    st.lists(periods(), max_size=3),
    st.sampled_from([5, 15, 20, 45, 60, 120]),
    st.sampled_from(["2024-02-28", "2024-03-30", "2024-10-26 00:30", "2023-12-30 07:00"]),
    st.sampled_from([None, "Europe/Berlin"]),
)
def test_prices_match_a_minute_by_minute_reading_of_the_sheet(drawn, step, start, zone):
    axis = meters(start, days=3, step=step, zone=zone)
    holiday = axis.stamps[-1].date()
    written = [
        {
            "hours": "-".join(f"{m // 60}:{m % 60:02}" for m in (minutes[0], minutes[-1] + 1)),
            "days": [WEEKDAYS[day] for day in days],
            "season": sorted(months),
            "buy": price,
        }
        for minutes, days, months, price in drawn
    ]
    moments = pd.date_range(axis.stamps[0], periods=3 * 1440, freq="min").to_pydatetime()
    expected = np.full(len(moments), 0.2)
    for minutes, days, months, price in drawn:
        within = set(minutes)
        for position, moment in enumerate(moments):
            weekday = 6 if moment.date() == holiday else moment.weekday()
            if moment.hour * 60 + moment.minute in within and weekday in days and moment.month in months:
                expected[position] = price
    prices = lay({"buy": 0.2, "periods": written, "holidays": [holiday]}, axis)
    assert prices.buy[0] == pytest.approx(expected.reshape(-1, step).mean(axis=1), abs=1e-12)


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ("weekdays", [0, 1, 0, 1, 1, 0, 0]),
        ("weekends", [1, 0, 1, 0, 0, 1, 1]),
        ("holidays", [1, 0, 1, 0, 0, 0, 0]),
        ("Sat", [0, 0, 0, 0, 0, 1, 0]),
        ("Fri-Tue", [1, 1, 1, 0, 1, 1, 1]),
    ],
)
def test_holidays_are_priced_as_sundays(days, expected):
    tariff = {"buy": 0, "holidays": ["1 Jan", dt.date(2024, 1, 3)], "periods": [{"days": days, "buy": 1}]}
    assert lay(tariff).buy[0, ::24].tolist() == expected


def test_a_season_passes_new_year_and_includes_both_ends():
    axis = meters(days=366)
    daily = lay({"buy": 0, "periods": [{"season": "30 Dec - Feb", "buy": 1}]}, axis).buy[0, ::24]
    assert daily.tolist() == [1] * (31 + 29) + [0] * 304 + [1] * 2


def test_the_later_period_holds_and_adders_pile_up():
    prices = lay(
        {
            "buy": 0.1,
            "sell": "buy",
            "periods": [
                {"hours": "1-4", "buy": 0.2},
                {"hours": "2-3", "buy": 0.4, "sell": 0.05},
                {"hours": "3-5", "add": 0.01},
                {"hours": "4-5", "add": 0.02},
            ],
        }
    )
    assert prices.buy[0, :6] == pytest.approx([0.1, 0.2, 0.4, 0.21, 0.13, 0.1])
    assert prices.sell[0, :6] == pytest.approx([0.1, 0.2, 0.05, 0.21, 0.13, 0.1])
    assert "tariff.periods[2] overlaps" in prices.assumptions[0]


def test_buildings_override_the_communitys_tariff_key_by_key(tmp_path):
    prices = lay(
        {
            "buy": 0.1,
            "sell": 0.01,
            "periods": [{"hours": "8-20", "buy": 0.2, "sell": 0.02}],
            "demand_charge": 1,
            "demand_period": "day",
            "fixed_per_day": 3,
            "buildings": {
                "B": {"buy": 0.5, "demand_period": "month"},
                "C": {"sell": 0.07, "demand_charge": 2, "fixed_per_day": 0, "fixed_per_month": 9},
                "D": {"urdb": saved(tmp_path, record())},
            },
        },
        meters(names="ABCDE"),
    )
    assert prices.buy[:, 12] == pytest.approx([0.2, 0.5, 0.2, 0.32, 0.2])
    assert prices.sell[:, 12].tolist() == [0.02, 0.01, 0.07, 0.01, 0.02]
    assert prices.fixed_per_day.tolist() == [3, 3, 0, 0, 3]
    assert prices.fixed_per_month.tolist() == [0, 0, 9, 0, 0]
    assert {c.period: c.rate.tolist() for c in prices.demand} == {
        "day": [1, 0, 2, 0, 1],
        "month": [0, 1, 0, 0, 0],
    }
    assert len({charge.name for charge in prices.demand}) == 2
    assert prices.warnings == ()


def test_a_period_with_two_ranges_has_one_peak_beside_the_flat_one():
    period = {"hours": ["6-8", "18-19"], "demand_charge": 5, "demand_period": "month"}
    flat, timed = lay({"buy": 0.1, "demand_charge": 1, "demand_period": "day", "periods": [period]}).demand
    assert (flat.period, timed.period, timed.rate[0]) == ("day", "month", 5)
    assert np.flatnonzero(timed.active[:24]).tolist() == [6, 7, 18]


def test_selling_above_buying_is_refused_at_every_step_and_warned_of_at_some():
    with pytest.raises(InputError, match=r"tariff\.sell.*every step \(0\.3 against 0\.1\).*allow_sell"):
        lay({"buy": 0.1, "sell": 0.3})
    assert lay({"buy": 0.1, "sell": 0.3, "allow_sell_above_buy": True}).sell[0, 0] == 0.3
    (warning,) = lay({"buy": 0.1, "periods": [{"hours": "12-14", "buy": -0.05}]}).warnings
    assert "14 of 168 steps, first on 2024-01-01 12:00" in warning
    assert lay({"buy": 0.1, "sell": 0.1}).warnings == ()


def test_every_problem_is_raised_at_once():
    own = {"Hotl": {"buy": 1}, "A": {"buy": 0.1, "sell": 0.2}, "B": {"urdb": "absent.json"}}
    tariff = {"buildings": own, "periods": [{"days": "holidays", "buy": 1}]}
    with pytest.raises(InputError) as error:
        lay(tariff, meters(names=["A", "B", "Hotel"]))
    expected = ['mean "Hotel"', "buildings.A.sell", "buildings.B.urdb", "no buy price for Hotel", "holidays"]
    assert len(error.value.problems) == len(expected)
    assert all(text in problem for text, problem in zip(expected, error.value.problems, strict=True))


def test_problems_are_found_without_meters():
    own = {"A": {"buy": {"file": "absent.csv"}}, "B": {"urdb": "absent.json"}}
    problems = problems_without_meters(scenario({"buy": 0.1, "sell": 0.2, "buildings": own}).tariff)
    assert [problem.split(":")[0] for problem in problems] == [
        "tariff.buildings.A.buy.file",
        "tariff.sell",
        "tariff.buildings.B.urdb",
    ]
    assert problems_without_meters(scenario({"buy": 0.1}).tariff) == []


CHARGE = {"demand_charge": 10}
OWN_METER = {"storage": {"connection": "own-meter"}}


@pytest.mark.parametrize(
    ("tariff", "sections", "place"),
    [
        (CHARGE, {}, "tariff.demand_charge"),
        (CHARGE | {"ratchet": {"fraction": 0.5}}, {}, "tariff.demand_charge"),
        ({"demand_tiers": [{"above": 0.5} | CHARGE]}, {}, "tariff.demand_tiers"),
        ({"periods": [{"season": "Jul"} | CHARGE]}, {}, "tariff.periods[1].demand_charge"),
        ({"buildings": {"A": CHARGE}}, {}, "tariff.buildings.A.demand_charge"),
        ({"battery": CHARGE}, OWN_METER, "tariff.battery.demand_charge"),
    ],
)
def test_a_demand_charge_needs_its_period(tariff, sections, place):
    with pytest.raises(InputError, match=rf'{re.escape(place)}: .*demand_period = "month"'):
        total({"buy": 0.1} | tariff, meters(), **sections)
    assert total({"buy": 0.1, "demand_period": "month"} | tariff, meters(), **sections) >= 16.79


def test_a_demand_charge_that_an_event_brings_needs_its_period():
    event = {"date": dt.date(2024, 1, 3), "set": {"tariff.demand_charge": 10}}
    with pytest.raises(InputError, match="demand_period"):
        Horizon(scenario({"buy": 0.1}, events=[event]), meters())
    assert total({"buy": 0.1, "demand_period": "day"}, meters()) == pytest.approx(16.8)


@pytest.mark.parametrize(
    ("tariff", "sections"),
    [
        ({"periods": [{"hours": "16-21", "buy": 0.5}]}, {}),
        ({"periods": [{"days": "weekends", "sell": 0.05}]}, {}),
        ({"buildings": {"A": {"periods": [{"season": "Jan", "add": 0.1}]}}}, {}),
        ({"periods": [{"hours": "16-21"} | CHARGE]}, {}),
        (CHARGE | {"demand_period": "day"}, {}),
        (CHARGE | {"ratchet": {"fraction": 0.5, "hours": "16-21"}}, {}),
        ({"battery": {"periods": [{"hours": "16-21", "buy": 0.5}]}}, OWN_METER),
        ({}, {"sharing": {"regime": "netted", "periods": [{"hours": "10-16", "fee": 0.01}]}}),
        ({"urdb": record()}, {}),
    ],
)
def test_charges_by_the_hour_need_the_local_clock(tmp_path, tariff, sections):
    tariff = {"urdb": saved(tmp_path, tariff["urdb"])} if "urdb" in tariff else tariff | {"buy": 0.1}
    tariff = {"demand_period": "month"} | tariff
    with pytest.raises(InputError, match=r"in UTC\. Set data\.timezone"):
        total(tariff, meters(zone="UTC", clock_known=False), **sections)
    assert total(tariff, meters(zone="UTC"), **sections) > 0


def test_one_price_at_all_hours_needs_no_clock(tmp_path):
    flat = saved(tmp_path, {"energyratestructure": [[{"rate": 0.1}]]})
    for tariff in ({"buy": 0.1}, {"urdb": flat}):
        assert total(tariff, meters(zone="UTC", clock_known=False)) == pytest.approx(16.8)
