"""The built-in controllers, on days whose right flows can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from ces_sim.control.batteries import Batteries
from ces_sim.control.forecast import Forecast, PastReadings, days_ahead
from ces_sim.control.physics import apply_setpoints
from ces_sim.optimisation.formulation.block import Position
from ces_sim.reports import phrases
from ces_sim.results.model import Summary
from ces_sim.simulation.preparation import prepare
from tests.communities import community, from_meters
from tests.control.sites import BATTERY, EVENING, hourly, lived, series

ONE = np.array([[20.0, 10.0]])
LEARNED = {"operation.forecast": "learned"}


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("forecast", ["learned", "persistence"])
def test_a_load_that_nobody_foresaw_sets_no_higher_peak_and_a_missing_one_no_export(forecast, minutes):
    load = np.tile(np.repeat([2.0, 30.0, 2.0], [16, 4, 4]), (4, 1))
    load[3] = np.repeat([2.0, 30.0, 0.5], [1, 15, 8])
    load = np.repeat(load.ravel(), 60 // minutes)
    load[-30 // (minutes // 15)] = 0.0
    terms = {"tariff.demand_charge": 20, "tariff.demand_period": "month", "operation.forecast": forecast}
    days = lived(hourly(EVENING | terms, minutes=minutes, A=load), ONE)
    assert series(days[1:3], "discharge").max() > 4
    assert series(days, "imported").max() <= 30 + 1e-6
    assert series(days, "exported").max() < 1e-6


@pytest.mark.parametrize(
    "more", [{}, {"storage.energy_sharing": True}, {"sharing.regime": "one-meter"}], ids=str
)
def test_under_a_monthly_peak_energy_is_held_back_for_a_spike_that_came_once_before(more):
    load = np.full((14, 24), 10.0)
    load[[1, 13], 18:20] = 16.0
    # The month opens on a peak that an empty battery cannot shave.
    load[12, 0] = 12.5
    tariff = {"tariff.periods": [{"hours": "08:00-23:00", "buy": 0.3}], "tariff.demand_charge": 20}
    terms = {"tariff.demand_period": "month", "simulation.start": "2024-02-01", "simulation.days": 2}
    site = hourly(LEARNED | tariff | terms | more, start="2024-01-20", A=load.ravel(), B=np.ones(14 * 24))
    first, spiked = (day.flows.imported[0].max() for day in lived(site, np.tile(ONE / 2, (2, 1))))
    assert first == pytest.approx(12.5) and spiked < 12.5 + 1e-6


@pytest.mark.parametrize("boundary", ["empty", "carry"])
def test_with_no_history_the_first_day_already_saves(boundary):
    scenario = hourly(EVENING | LEARNED | {"storage.day_boundary": boundary}, A=np.full(24, 3))
    (day,) = lived(scenario, ONE)
    assert day.bills.total[0] == pytest.approx(0.2 * (20 * 3 + 4 * 3 / 0.81))


def sunny(overrides, loads_kw):
    """A flat price and a load for each day. From 9:00 to 15:00 there is a surplus of 4 kW."""
    load = np.repeat(loads_kw, 24)
    sun = np.tile(np.repeat([0, 1, 0], [9, 6, 9]), len(loads_kw)) * (load + 4)
    return hourly(LEARNED | {"tariff.sell": 0.03} | overrides, {"A": sun}, A=load)


@pytest.mark.parametrize("boundary", ["empty", "carry"])
@pytest.mark.parametrize("forecast", ["learned", "persistence"])
def test_with_no_history_the_first_surplus_is_kept_for_the_evening(forecast, boundary):
    (day,) = lived(sunny({"operation.forecast": forecast, "storage.day_boundary": boundary}, [1.0]), ONE)
    assert day.flows.imported[0, 15:] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("first", [0, 2], ids=["with no history", "with two days"])
def test_a_plan_that_ends_at_midnight_keeps_a_surplus_for_the_night_and_buys_nothing_for_it(first):
    terms = {"storage.day_boundary": "carry", "storage.look_ahead_hours": 24}
    days = lived(sunny(terms | {"simulation.start": f"2024-01-0{1 + first}"}, [0.5] * 4), ONE)
    assert series(days, "imported")[0] == pytest.approx([0.5] * 9 + [0] * (24 * len(days) - 9), abs=1e-6)
    assert days[-1].flows.stored[0, -1] == pytest.approx(0, abs=1e-6)


def test_a_day_that_must_end_empty_keeps_a_surplus_for_a_load_that_nobody_foresaw():
    days = lived(sunny({"storage.day_boundary": "empty"}, [0.5, 0.5, 0.5, 1.0]), ONE)
    assert days[-1].flows.imported[0, 15:] == pytest.approx(0, abs=1e-6)


def test_a_member_with_a_lasting_surplus_keeps_only_a_days_needs_beyond_the_plan():
    terms = {"storage.day_boundary": "carry", "storage.look_ahead_hours": 24}
    days = lived(sunny(terms, [0.5] * 4), 10 * ONE)
    assert days[2].flows.stored[0, -1] == pytest.approx(18 * 0.5 / 0.9)


def test_self_consumption_stores_the_surplus_and_covers_the_deficit():
    sun = {"A": np.repeat([0, 7, 0], [10, 2, 12])}
    (day,) = lived(hourly(EVENING | {"operation.controller": "self-consumption"}, sun, A=np.full(24, 2)), ONE)
    assert (day.flows.charge - day.flows.discharge)[0] == pytest.approx(
        [0] * 10 + [5, 5, -2, -2, -2, -2, -0.1] + [0] * 7
    )


@pytest.mark.parametrize("controller", ["reactive", "schedule"])
@pytest.mark.parametrize("start", ["2024-03-29", "2024-10-25"])
def test_persistence_keeps_to_the_clock_when_it_changes(start, controller):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta("95h"), freq="h", tz="Europe/Berlin")
    load = pd.DataFrame({"A": 8.0 * (times.hour == 17)}, times)
    terms = {"tariff": {"buy": 0.1}, "operation.forecast": "persistence", "operation.controller": controller}
    days = lived(from_meters(load, None, terms | EVENING), ONE)
    assert [day.bills.total[0] for day in days[1:]] == pytest.approx([0.8 / 0.81] * 3)


def test_tomorrows_price_series_is_known_from_one_o_clock(tmp_path):
    times = pd.date_range("2024-01-01", periods=72, freq="h")
    prices = pd.Series(np.repeat([0.1, 0.1, 0.6], 24) + np.arange(72) * 1e-4, times)
    prices.rename("price").to_csv(tmp_path / "prices.csv", index_label="time")
    terms = {
        "tariff": {"buy": {"file": tmp_path / "prices.csv", "unit": "per kWh"}},
        "storage.day_boundary": "carry",
    }
    charge = series(lived(hourly(LEARNED | terms, A=np.full(72, 3)), ONE), "charge")[0]
    assert np.flatnonzero(charge > 1e-6)[0] == 24 + 13


def test_the_learned_forecast_tells_weekends_from_working_days_with_readings_from_before_the_run():
    by_day = np.tile([9.0] * 5 + [1.0] * 2, 4)
    terms = {"simulation.start": "2024-01-26", "simulation.days": 2, "storage.day_boundary": "carry"}
    horizon = prepare(hourly(LEARNED | terms, A=np.repeat(by_day, 24)))
    friday, saturday = Forecast(
        horizon, 0, [0], PastReadings(horizon, [0]), days_ahead(horizon, 0), 1
    ).at_midnight()
    assert (friday.load.mean(), saturday.load.mean()) == pytest.approx((9, 1), abs=0.1)


def test_what_is_charged_to_dodge_a_negative_price_comes_out_again(run):
    sun = {"A": np.repeat([0, 6, 0], [10, 4, 10])}
    result = run(hourly({"tariff.sell": -0.05, "tariff.curtailment": False}, sun, A=np.full(24, 0.2)))
    charged, discharged = result.dispatch[["charge_kw", "discharge_kw"]].sum()
    assert discharged == pytest.approx(0.81 * charged)
    assert charged > 0 and not result.summary["exact"]


def test_a_cyclic_day_under_a_forecast_opens_with_no_free_energy():
    load = np.repeat([2, 2, 10], [24, 20, 4])
    terms = {
        "tariff": {"buy": 0.5, "periods": [{"hours": "20:00-24:00", "buy": 0.1}]},
        "limits.import_kw": 10,
    }
    blind = {"operation.forecast": "persistence", "operation.controller": "schedule"}
    days = lived(hourly(terms | blind | {"storage.day_boundary": "cyclic"}, A=load), ONE)
    assert not series(days, "discharge").any()


@pytest.mark.parametrize("forecast", ["perfect", "learned"])
def test_at_a_negative_price_the_battery_runs_one_way(forecast):
    tariff = {"buy": 0.2, "sell": -0.2, "periods": [{"hours": "10:00-16:00", "buy": -0.1}]}
    scenario = hourly({"tariff": tariff, "operation.forecast": forecast}, A=np.full(24, 5), B=np.full(24, 3))
    (day,) = lived(scenario, np.tile(ONE / 2, (2, 1)))
    assert day.flows.charge.sum() > 20
    assert np.minimum(day.flows.charge.sum(axis=0), day.flows.discharge.sum(axis=0))[10:16].max() < 1e-7


def test_an_overdraft_is_paid_for_when_the_members_part(run):
    terms = {
        "storage.energy_sharing": True,
        "storage.day_boundary": "carry",
        "storage.look_ahead_hours": 24,
        "events": [{"date": "2024-01-02", "leave": ["B"]}],
    }
    sun = {"A": np.repeat([0, 5, 0], [10, 2, 36]), "B": np.zeros(48)}
    result = run(hourly(terms, sun, A=np.repeat([0, 1], 24), B=np.ones(48)))
    assert result.dispatch[["charge_kw", "discharge_kw"]].sum().tolist() == pytest.approx([10, 8.1])
    # The 8.1 kWh that B drew, halfway between the prices of 0.2 and 0.
    assert result.buildings["account_payments"].tolist() == [-0.81, 0.81]
    assert result.buildings["saving"].sum() == pytest.approx(result.summary["operation"]["saving"])


def test_a_run_says_whether_its_saving_is_expected_or_a_ceiling(run):
    perfect, real = (run(community(3, 3, overrides=BATTERY | more)).summary for more in ({}, LEARNED))
    assert perfect["operation"]["is_ceiling"] and not phrases.expected_sentence(Summary(**perfect))
    assert real["operation"]["hindsight_saving"] == pytest.approx(perfect["operation"]["saving"])
    assert real["operation"]["saving"] < perfect["operation"]["saving"]
    assert f"{perfect['operation']['saving']:,.2f}" in phrases.expected_sentence(Summary(**real))
    assert not real["operation"]["is_ceiling"]


@pytest.mark.parametrize("forecast", ["perfect", "learned"])
def test_reactive_spreads_its_charging_over_equally_cheap_hours(forecast):
    night = {"tariff.periods": [{"hours": "00:00-06:00", "buy": 0.1}], "storage.day_boundary": "empty"}
    terms = night | {"operation.controller": "reactive", "operation.forecast": forecast}
    (day,) = lived(hourly(terms, A=np.full(24, 2)), ONE)
    assert day.flows.imported.max() == pytest.approx(2 + 20 / 0.9 / 6)


FULL_POWER = {
    "tariff": {"buy": 0.2, "sell": -0.05, "periods": [{"hours": "16:00-24:00", "buy": 0.5}]},
    "storage.day_boundary": "empty",
}


@pytest.mark.parametrize("shares", [False, True])
def test_a_battery_that_needs_its_full_power_to_end_empty_exports_nothing(shares):
    terms = FULL_POWER | {"operation.controller": "reactive", "storage.energy_sharing": shares}
    site = hourly(terms, A=np.full(24, 0.5), B=np.ones(24), C=np.full(24, 1.5))
    (day,) = lived(site, np.tile([80 / 3, 1], (3, 1)))
    assert day.bills.total.sum() == pytest.approx(0.2 * 3 * (16 + 8 / 0.81))


def test_shared_energy_that_must_go_by_midnight_serves_the_neighbours_first():
    terms = FULL_POWER | {"operation.controller": "self-consumption", "storage.energy_sharing": True}
    day = prepare(hourly(terms, A=np.zeros(24), B=np.full(24, 3))).day(0)
    only_a_charges = np.outer([1, 0], np.arange(24) < 4) * 2.0
    flows = apply_setpoints(only_a_charges, Batteries(np.tile([10.0, 1.0], (2, 1))), day, Position.fresh(2))
    assert flows.discharge.sum(axis=1) == pytest.approx([0, 8 * 0.81])
