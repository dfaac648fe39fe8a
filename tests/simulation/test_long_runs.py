"""Years, events and policy."""

import datetime as dt

import numpy as np
import numpy_financial
import pandas as pd
import pytest

import ces_sim
from ces_sim.results.outcomes import gini
from ces_sim.scenario.loading import load_scenario
from ces_sim.simulation.preparation import prepare
from tests.communities import community, meters
from tests.control.test_simulate_day import BATTERY


def year_of_data(overrides):
    return community(1, 365, overrides=overrides, start="2021-01-01", step_minutes=480)


def repeated_day(overrides):
    """It runs for a year unless told otherwise, and quickly, since each solve is found again."""
    length = {} if {"simulation.days", "simulation.years"} & set(overrides) else {"simulation.years": 1}
    return community(1, 1, overrides=length | overrides, start="2021-01-01", step_minutes=480)


def test_gini():
    assert (gini(np.ones(4)), gini(np.array([0.0, 0, 0, 1]))) == (0, 0.75)


def test_repeated_years_grow_and_escalate():
    horizon = prepare(
        year_of_data(
            {"simulation.years": 4, "simulation.load_growth": 0.1, "simulation.price_escalation": 0.2}
        )
    )
    first, later = horizon.day(59), horizon.day(horizon.dates.index(dt.date(2024, 3, 1)))
    assert (len(horizon), first.date) == (1461, dt.date(2021, 3, 1))
    assert later.load == pytest.approx(first.load * 1.1**3)
    assert later.buy == pytest.approx(first.buy * 1.2**3)
    assert later.generation == pytest.approx(first.generation)
    assert later.times[0] == np.datetime64("2024-03-01")


def test_resampled_days_keep_month_and_weekday_and_follow_the_seed():
    def sources(seed):
        horizon = prepare(
            year_of_data({"simulation.years": 3, "simulation.extend": "resample", "simulation.seed": seed})
        )
        by_load = {day.load.tobytes(): day.date for day in horizon.planning_days()}
        return [(horizon.dates[k], by_load[horizon.day(k).load.tobytes()]) for k in range(365, len(horizon))]

    pairs = sources(1)
    assert all((date.month, date.weekday()) == (source.month, source.weekday()) for date, source in pairs)
    assert pairs == sources(1) != sources(2)


def test_a_battery_that_runs_its_term_has_the_cash_flows_of_its_price_and_savings(run):
    overrides = {
        "simulation.years": 2,
        "storage.lifetime_years": 2,
        "storage.energy_cost": 20,
        "storage.power_cost": 20,
    }
    result = run(repeated_day(overrides | {"policy.grant": 0.3, "settlement.period": "year"}))
    plan, figures = result.summary["plan"], result.summary["finance"]["community"]
    price = 20 * (plan["energy_kwh"] + plan["power_kw"])
    yearly = (result.bills["no_storage_cost"] - result.bills["bill"]).sum() / 2
    flows = [-0.7 * price, yearly, yearly]
    assert figures["cash_flows"] == pytest.approx(flows)
    assert figures["npv"] == pytest.approx(numpy_financial.npv(0.06, flows))
    assert figures["irr"] == pytest.approx(numpy_financial.irr(flows))
    assert result.summary["outcomes"]["public_cost"] == pytest.approx(0.3 * price)


def test_a_battery_fades_is_replaced_and_its_debt_outlives_it(run):
    ageing = {
        "ageing.enabled": True,
        "ageing.cycle_life": 6,
        "settlement.period": "day",
        "storage.lifetime_years": 30,
    }
    result = run(community(3, 14, overrides=BATTERY | ageing))
    settlements, (event, *_) = result.settlements.set_index("start"), result.summary["events"]
    before = settlements[settlements.index < event["date"]]
    assert event["kind"] == "replacement"
    assert before["energy_kwh"].is_monotonic_decreasing
    assert before["energy_kwh"].iloc[0] == 80 > before["energy_kwh"].iloc[-1] > 0.8 * 80
    after = settlements.loc[event["date"]]
    assert after["energy_kwh"] == event["energy_kwh"] != 80
    price = 150 * (80 + after["energy_kwh"]) + 450 * (12 + after["power_kw"])
    assert after["capital"] == pytest.approx(price * -numpy_financial.pmt(0.06, 30, 1) / 365)
    assert result.buildings["debt_on_scrap"].sum() > 0.99 * (150 * 80 + 450 * 12)
    retired = run(community(3, 14, overrides=BATTERY | ageing | {"ageing.replace": False}))
    assert [event["kind"] for event in retired.summary["events"]] == ["retirement"]
    assert retired.settlements["energy_kwh"].iloc[-1] == 0


def test_without_ageing_a_given_battery_is_renewed_at_the_price_of_the_day(run):
    overrides = {
        "storage.energy_kwh": 30.0,
        "storage.power_kw": 4.0,
        "storage.lifetime_years": 1,
        "simulation.days": 396,
    }
    result = run(repeated_day(overrides | {"simulation.battery_price_change": -0.5}))
    assert [(e["date"], e["kind"], e["energy_kwh"]) for e in result.summary["events"]] == [
        ("2022-01-01", "replacement", 30)
    ]
    assert result.settlements["capital"].iloc[-1] == pytest.approx(result.settlements["capital"].iloc[0] / 2)


def test_dated_events(run):
    events = [
        {"date": dt.date(2021, 3, 3), "set": {"tariff": {"sell": 0.0}, "settlement.rule": "shapley"}},
        {"date": dt.date(2021, 3, 4), "join": ["B4"]},
        {"date": dt.date(2021, 3, 5), "leave": ["B1"]},
        {"date": dt.date(2021, 3, 6), "add_solar": {"building": "B2", "like": "B1", "peak_kw": 10}},
        {"date": dt.date(2021, 3, 7), "resize": {"energy_kwh": 120, "power_kw": 6}},
    ]
    result = run(community(4, 8, overrides=BATTERY | {"events": events}))
    inside = result.settlements[~result.settlements["outside"]]
    assert result.events["kind"].tolist() == ["change", "join", "leave", "solar", "resize"]
    assert inside["start"].dt.day.tolist() == [1, 3, 4, 5, 6, 7]
    assert inside["rule"].tolist() == ["nucleolus"] + ["shapley"] * 5
    assert inside["members"].map(len).tolist() == [3, 3, 4, 3, 3, 3]
    assert inside["energy_kwh"].tolist() == pytest.approx([80] * 5 + [120])
    assert inside["power_kw"].tolist() == pytest.approx([12] * 5 + [6])
    feed_in = result.bills.groupby("date")["feed_in"].sum()
    assert feed_in[:2].min() > 0 == feed_in[2:].max()
    gone = result.shares[(result.shares["building"] == "B1") & (result.shares["start"] >= "2021-03-05")]
    assert gone["share"].tolist() == pytest.approx(gone["no_storage_cost"].tolist())
    generation = meters(4, 8)[1]
    added = generation["B1"] * 10 / generation["B1"].max() * (generation.index.day >= 6)
    assert result.dispatch.query("building == 'B2'")["generation_kw"].tolist() == pytest.approx(
        (generation["B2"] + added).tolist()
    )
    assert result.investments.query("kind == 'transfer'")["amount"].sum() == pytest.approx(0, abs=1e-6)
    assert load_scenario(result.folder / "scenario.resolved.toml").events == result.scenario.events


def test_a_grant_that_arrives_later_makes_a_community_with_no_battery_think_again(run):
    events = [{"date": dt.date(2021, 3, 3), "set": {"policy.grant": 0.9}}]
    result = run(community(3, 4, overrides={"storage.energy_cost": 1500, "events": events}))
    assert (result.settlements["energy_kwh"] > 0).tolist() == [False, True]
    assert result.summary["outcomes"]["grants"] > 0


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"year": 3, "leave": ["B1"]}, "outside the run"),
        ({"year": 1, "set": {"tariff.sel": 0}}, r'events\[1\].set.*Did you mean "sell"'),
        ({"year": 1, "set": {"data.load": "other.csv"}}, "cannot change during a run"),
        ({"year": 1, "join": ["B9"]}, 'no building "B9"'),
        ({"year": 1}, "changes nothing"),
    ],
)
def test_a_faulty_event_is_refused_before_the_run(event, message):
    with pytest.raises(ces_sim.InputError, match=message):
        prepare(community(3, overrides={"events": [event]}))


def test_outcomes_equal_their_definitions_on_the_dispatch(run, tmp_path):
    load, generation = meters(3, 3)
    grams = pd.Series(np.linspace(100, 500, len(load)), load.index, name="intensity")
    grams.to_csv(tmp_path / "carbon.csv")
    policy = {
        "policy.carbon_intensity": {"file": str(tmp_path / "carbon.csv"), "factor": 0.001},
        "policy.carbon_price": 100,
        "policy.network_fee": 0.01,
        "policy.public_feed_in": 0.5,
    }
    result = run(community(3, 3, overrides=BATTERY | policy))
    outcomes, steps = result.summary["outcomes"], result.dispatch.groupby("time").sum(numeric_only=True)
    caused, spared = 4 * (grams.to_numpy() @ steps[["import_kw", "export_kw"]].to_numpy()) / 1000
    assert outcomes["emissions_kg"] == pytest.approx(caused - spared)
    assert outcomes["carbon_revenue"] == pytest.approx(caused / 10)
    assert outcomes["peak_kw"] == pytest.approx((steps["import_kw"] - steps["export_kw"]).max())
    assert outcomes["no_storage_peak_kw"] == pytest.approx((load - generation).sum(axis=1).max())
    assert outcomes["self_consumption"] == pytest.approx(
        1 - steps["export_kw"].sum() / generation.sum().sum()
    )
    assert outcomes["public_cost"] == pytest.approx(0.5 * 0.02 * 4 * steps["export_kw"].sum())
    assert result.bills["fees"].sum() == pytest.approx(0.01 * 4 * steps["discharge_kw"].sum())
    # What the members save on bills, the utility and the public lose between them.
    days = result.days.sum(numeric_only=True)
    public = (
        days["no_storage_carbon_revenue"]
        - days["no_storage_public_feed_in"]
        - days["carbon_revenue"]
        + days["public_feed_in"]
    )
    assert outcomes["utility_lost_revenue"] + public == pytest.approx(
        (result.bills["no_storage_cost"] - result.bills["bill"]).sum()
    )


def test_scrap_has_no_residual_value_and_its_debt_is_still_owed(run):
    given = {"storage.energy_kwh": 20.0, "storage.power_kw": 5.0, "settlement.period": "year"}
    events = [{"date": dt.date(2021, 1, 2), "resize": {"energy_kwh": 2, "power_kw": 0.5}}]
    summary = run(repeated_day(given | {"events": events})).summary
    repayment = numpy_financial.pmt(0.06, 10, -(2 * 150 + 0.5 * 450))
    owed = numpy_financial.pv(0.06, 9, -repayment)
    assert summary["finance"]["community"]["residual_value"] == pytest.approx(owed)
    assert summary["buildings"]["B1"]["debt_on_scrap"] == pytest.approx(9 * owed)
    spent = summary["total_cost"] + 9 * owed
    assert summary["outcomes"]["saving"] == pytest.approx(summary["no_storage_cost"] - spent)


def test_where_nothing_is_bought_there_is_no_payback(run):
    figures = run(repeated_day({"storage.fixed_cost": 1e6, "settlement.period": "year"})).summary["finance"]
    assert figures["community"]["payback_years"] is figures["buildings"]["B1"]["payback_years"] is None


def test_a_breakaway_on_the_last_day_buys_nothing(run):
    options = BATTERY | {
        "dynamics.enabled": True,
        "policy.grant": 0.5,
        "settlement.outside_option": "rebuild",
    }
    summary = run(community(3, 2, overrides=options), rule=lambda p: [p.total_cost, 0, 0]).summary
    assert [event["kind"] for event in summary["events"]] == ["breakaway"]
    assert summary["outcomes"]["public_cost"] == pytest.approx(0.5 * (80 * 150 + 12 * 450))


def test_the_best_size_scraps_nothing_that_must_be_repaid_anyway(run):
    options = {"storage.energy_kwh": 900.0, "storage.power_kw": 90.0, "dynamics.enabled": False}
    result = run(community(2, 2, overrides=options | {"events": [{"date": "2021-03-02", "resize": "best"}]}))
    assert result.settlements[["energy_kwh", "power_kw"]].to_numpy() == pytest.approx(
        np.tile([900, 90], (2, 1))
    )
