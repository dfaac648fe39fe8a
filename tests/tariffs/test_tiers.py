"""Tiers, minimums, ratchets and net metering on cases that can be worked by hand."""

import datetime as dt

import numpy as np
import pytest

from ces_sim.errors import InputError
from ces_sim.horizon.horizon import Horizon
from tests.tariffs.samples import (
    bills,
    lay,
    lived_with_no_battery,
    meters,
    record,
    saved,
    scenario,
    schedule,
)

MONTHLY = {"buy": 0, "demand_charge": 10, "demand_period": "month"}
FLAT = {"energyratestructure": [[{"rate": 0}]]}
DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 2)


def months(net_kw, first=1):
    """Whole months of 2021 and 2022, each at one power. A negative one is exported."""
    days = DAYS[first - 1 :][: len(net_kw)]
    net = np.repeat(net_kw, 24 * days)
    return meters(f"2021-{first:02}-01", days.sum(), load=net.clip(min=0), generation=(-net).clip(min=0))


def totals(tariff, axis, **sections):
    return bills(tariff, axis, **sections)["total"].tolist()


def prices(tariff, axis, number=0):
    return Horizon(scenario(tariff), axis).day(number)


APRIL = months([2], first=4)


@pytest.mark.parametrize(
    ("above", "unit", "cheap_kwh"),
    [(500, "kWh", 500), (10, "kWh daily", 300), (200, "kWh/kW", 400), (4, "kWh/kW daily", 240)],
)
def test_a_written_tier_in_each_unit_and_in_part_of_a_month(above, unit, cheap_kwh):
    tariff = {"buy": 0.1, "tiers": [{"above": above, "unit": unit, "buy": 0.3}]}
    whole = 0.1 * cheap_kwh + 0.3 * (1440 - cheap_kwh)
    assert totals(tariff, APRIL) == pytest.approx([whole])
    assert totals(tariff, meters("2021-04-11", days=10, load=2)) == pytest.approx([whole / 3])


@pytest.mark.parametrize(
    ("unit", "cheap_kwh"),
    [("kWh/kVA", 20), ("kWh/hp", 20 / 0.7457), ("kWh/kVA daily", 600), ("kWh/hp daily", 600 / 0.7457)],
)
def test_a_records_energy_tiers_in_the_units_that_sam_lacks(tmp_path, unit, cheap_kwh):
    content = {"energyratestructure": [[{"rate": 0.1, "max": 10, "unit": unit}, {"rate": 0.3}]]}
    expected = 0.1 * cheap_kwh + 0.3 * (1440 - cheap_kwh)
    assert totals({"urdb": saved(tmp_path, content)}, APRIL) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("kVA", 3 + 5), ("hp", 3 + 5 * (2 / 0.7457 - 1)), ("kW daily", 30 * (3 + 5))],
)
def test_a_records_demand_tiers_in_the_units_that_sam_lacks(tmp_path, unit, expected):
    content = FLAT | {"flatdemandstructure": [[{"rate": 3, "max": 1}, {"rate": 5}]], "flatdemandunit": unit}
    assert totals({"urdb": saved(tmp_path, content)}, APRIL) == pytest.approx([expected])


def test_a_period_has_tiers_of_its_own_on_its_share_of_the_month():
    night = {"hours": "00:00-06:00", "buy": 0.05, "tiers": [{"above": 720, "buy": 0.07}]}
    tariff = {"buy": 0.1, "tiers": [{"above": 720, "add": 0.1}], "periods": [night]}
    assert totals(tariff, APRIL) == pytest.approx([180 * (0.05 + 0.07) + 540 * (0.1 + 0.2)])


def test_a_building_with_its_own_price_takes_no_tiers():
    tariff = {"buy": 0.1, "tiers": [{"above": 20, "add": 1}], "buildings": {"B": {"buy": 0.2}}}
    assert totals(tariff, meters("2021-04-01", days=30, names="AB")) == pytest.approx([72 + 700, 144])


def test_written_demand_tiers():
    tariff = MONTHLY | {"demand_tiers": [{"above": 5, "demand_charge": 2}]}
    assert totals(tariff, months([4, 9])) == pytest.approx([40, 58])


def test_a_ratchet_looks_back_over_its_months_and_across_new_year(tmp_path):
    axis, tariff = months([10, 6, 1, 1, 1], first=11), MONTHLY | {"ratchet": {"fraction": 0.5, "months": 2}}
    assert totals(tariff, axis) == pytest.approx([100, 60, 50, 30, 10])
    december = {"lookbackpercent": 0.5, "lookbackmonths": [False] * 11 + [True]}
    path = saved(tmp_path, FLAT | december | {"flatdemandstructure": [[{"rate": 10}]]})
    for only in ({"urdb": path}, MONTHLY | {"ratchet": {"fraction": 0.5, "counted": [12]}}):
        assert totals(only, axis) == pytest.approx([100, 60, 30, 30, 30])


def test_minimums_count_the_fixed_charge_and_the_years_is_made_up_at_its_end():
    tariff, axis = {"buy": 0.1, "fixed_per_month": 8}, months([1, 0, 0], first=11)
    assert totals(tariff | {"minimum_per_month": 50}, axis) == pytest.approx([80, 50, 50])
    assert totals(tariff | {"minimum_per_day": 1}, axis) == pytest.approx([80, 31, 31])
    assert totals(tariff | {"minimum_per_year": 1200}, axis) == pytest.approx([80, 120, 100])


def test_a_month_in_credit_pays_its_minimum_and_is_paid_out_only_without_one():
    tariff, axis = {"buy": 0.2, "sell": 0.1}, months([-1, 1], first=11)
    assert totals(tariff | {"minimum_per_month": 15}, axis) == pytest.approx([15, 148.8])
    assert totals(tariff | {"minimum_per_day": 1}, axis) == pytest.approx([30, 148.8])
    assert totals(tariff | {"minimum_per_year": 600}, axis) == pytest.approx([-72, 172])
    assert totals(tariff | {"tiers": [{"above": 900, "add": 1}]}, axis) == pytest.approx([-72, 148.8])
    assert not prices(tariff | {"minimum_per_month": 15}, axis).sell.any()


def test_what_makes_up_the_months_minimums_counts_towards_the_years():
    tariff = {"buy": 0.1, "minimum_per_month": 40, "minimum_per_year": 600}
    assert totals(tariff, months([0, 0], first=11)) == pytest.approx([40, 60])


def spiked():
    """1 kW all summer, but in June 100 kW one night, and at noon 50 on a Saturday and 20 on a Tuesday."""
    axis = months([1, 1, 1], first=6)
    axis.load[0, [2, 4 * 24 + 12, 12]] = 100, 50, 20
    return axis


DAYTIME = {"hours": "11:00-21:00", "demand_charge": 10}
NIGHT = {"hours": "00:00-06:00", "demand_charge": 1}


@pytest.mark.parametrize(
    ("terms", "times", "july"),
    [
        ({"periods": [DAYTIME]}, {}, 250),
        ({"periods": [DAYTIME | {"season": "Jul"}]}, {}, 250),
        ({"periods": [DAYTIME | {"season": "Jun"}, DAYTIME | {"season": "Jul"}]}, {}, 250),
        ({"periods": [DAYTIME]}, {"hours": "00:00-24:00"}, 500),
        ({"periods": [DAYTIME]}, {"hours": "11:00-21:00", "days": "weekdays"}, 100),
        ({"periods": [DAYTIME, NIGHT]}, {"hours": "11:00-21:00"}, 250 + 1),
        ({"demand_charge": 10}, {}, 500),
        ({"demand_charge": 10}, {"hours": "11:00-21:00"}, 250),
    ],
)
def test_a_ratchet_counts_the_peaks_at_its_own_times(terms, times, july):
    tariff = {"buy": 0, "demand_period": "month", "ratchet": {"fraction": 0.5} | times} | terms
    assert totals(tariff, spiked())[1] == pytest.approx(july)


def test_a_ratchet_that_an_event_brings_looks_back_on_its_own_hours():
    event = {"date": dt.date(2021, 7, 1), "set": {"tariff.ratchet": {"fraction": 0.5}}}
    terms = scenario({"buy": 0, "demand_period": "month", "periods": [DAYTIME]}, events=[event])
    assert lived_with_no_battery(Horizon(terms, spiked()), [0]) == pytest.approx([500 + 250 + 250])


def test_a_records_ratchet_on_charges_by_the_hour(tmp_path):
    hours = schedule(lambda month, hour: int(11 <= hour < 21))
    content = FLAT | {"lookbackpercent": 0.5, "demandweekdayschedule": hours, "demandweekendschedule": hours}
    tariff = {"urdb": saved(tmp_path, content | {"demandratestructure": [[{"rate": 0}], [{"rate": 10}]]})}
    assert totals(tariff, spiked()) == pytest.approx([500, 250, 250])
    both = {"demandratestructure": [[{"rate": 1}], [{"rate": 10}]], "demandratchetpercentage": [0.5] * 12}
    saved(tmp_path, content | both)
    with pytest.raises(InputError, match=r'tariff\.ratchet = \{ fraction = 0\.5, months = 11, hours = "'):
        totals(tariff, spiked())
    ratchet = {"fraction": 0.5, "months": 11, "hours": "11:00-21:00"}
    assert totals(tariff | {"ratchet": ratchet}, spiked()) == pytest.approx([600, 251, 251])


def test_credits_roll_over_and_lapse_at_the_years_end():
    axis = months([-1, 2, -1, 1], first=10)
    assert totals({"buy": 0.1, "net_metering": True}, axis) == pytest.approx([0, 144 - 74.4, 0, 74.4])


def test_a_credit_follows_its_hours_into_the_next_season():
    tariff = {"buy": 0.1, "net_metering": True, "periods": [{"season": "Jun-Sep", "buy": 0.3}]}
    assert totals(tariff, months([-1, 2], first=9)) == pytest.approx([0, 0.1 * (1488 - 720)])


def test_a_records_net_metering_yields_to_a_sell_price_and_to_its_key(tmp_path):
    content = {"energyratestructure": [[{"rate": 0.1}]], "dgrules": "Net Metering"}
    tariff, axis = {"urdb": saved(tmp_path, content)}, months([-1, 1], first=7)
    own = {"buy": 1, "buildings": {"A": tariff}}
    for each in (tariff, own):
        assert totals(each, axis) == pytest.approx([0, 0])
        assert totals(each | {"net_metering": False}, axis) == pytest.approx([0, 74.4])
        assert totals(each | {"net_metering": True}, axis) == pytest.approx([0, 0])
        assert totals(each | {"sell": 0.05}, axis) == pytest.approx([-37.2, 74.4])
    assert "switched off" in lay(tariff | {"net_metering": False}).warnings[0]
    assert "does not apply" in lay(tariff | {"sell": 0}).warnings[0]


def test_a_kwh_is_priced_at_the_tier_in_which_the_month_ends():
    day = prices({"buy": 0.3, "sell": 0.2, "tiers": [{"above": 1000, "buy": 0.1}]}, APRIL)
    assert (day.buy[0], day.sell[0]) == (pytest.approx([0.1] * 24), pytest.approx([0.1] * 24))
    assert not prices({"buy": 0.3, "minimum_per_month": 500}, APRIL).buy.any()


def test_a_peak_is_priced_with_the_cheap_kwh_that_it_brings_and_the_kw_that_are_free():
    (peak,) = prices({"buy": 0.3, "tiers": [{"above": 200, "unit": "kWh/kW", "buy": 0.1}]}, APRIL).demand
    assert peak.rate == pytest.approx([200 * (0.3 - 0.1)])
    free = MONTHLY | {"demand_charge": 0, "demand_tiers": [{"above": 5, "demand_charge": 7}]}
    (peak,) = prices(free, APRIL).demand
    assert (peak.rate[0], peak.free_kw[0]) == pytest.approx((7, 5))


def test_a_credit_is_worth_the_price_at_which_it_is_used():
    tariff = {"buy": 0.1, "net_metering": True, "periods": [{"season": "Nov", "buy": 0.3}]}
    assert prices(tariff, months([-1, 2], first=10)).sell[0] == pytest.approx([0.3] * 24)
    assert not prices(tariff, months([-1, 2], first=12)).sell.any()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tiers": [{"above": 5}]}, "either buy or add"),
        ({"tiers": [{"above": 5, "add": 1}, {"above": 4, "add": 2}]}, "must rise"),
        ({"demand_tiers": [{"above": 5, "demand_charge": 1}]}, 'demand_period = "month"'),
        ({"ratchet": {"fraction": 80}}, "ratchet.fraction"),
    ],
)
def test_terms_that_make_no_sense_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        lay({"buy": 0.1} | keys)


def test_a_series_takes_only_tiers_that_add_and_no_net_metering(tmp_path):
    stamps = "".join(f"{stamp},0.2\n" for stamp in APRIL.stamps)
    (tmp_path / "prices.csv").write_text(f"time,price\n{stamps}")
    series = {"buy": {"file": tmp_path / "prices.csv", "unit": "per kWh"}}
    assert totals(series | {"tiers": [{"above": 440, "add": 0.1}]}, APRIL) == pytest.approx([288 + 100])
    with pytest.raises(InputError, match="Give it add"):
        lay(series | {"tiers": [{"above": 440, "buy": 0.1}]}, APRIL)
    with pytest.raises(InputError, match='sell = "buy"'):
        lay(series | {"net_metering": True}, APRIL)


def test_a_record_replaces_written_tiers_and_says_so(tmp_path):
    prices = lay({"urdb": saved(tmp_path, record()), "minimum_per_month": 5})
    assert prices.structures == ()
    assert "replaces tariff.minimum_per_month" in prices.warnings[0]
