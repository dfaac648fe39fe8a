"""When batteries are bought, worn, resized and scrapped, and the laws that hold whatever happens to them."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

from ces_sim.control.ageing import count_cycles, cycles_in_day
from ces_sim.results.reading import as_frame
from ces_sim.results.summary import summarise
from ces_sim.results.tables import to_arrow
from ces_sim.settlement.stakes import Holding, buy
from ces_sim.simulation.model import CommunityModel, Setup
from ces_sim.simulation.plans import plan_start
from ces_sim.simulation.preparation import prepare
from tests.simulation.homes import GIVEN, happenings, homes, summary_of

AGEING = {"ageing.enabled": True}
PAIR = {"A": 1.0, "B": 2.0}


def days(count, *events):
    return {"simulation.days": count, "events": list(events)}


def on(day, **change):
    return {"date": dt.date(2025, 1, 1) + dt.timedelta(day), **change}


def size(kwh):
    return {"energy_kwh": kwh, "power_kw": kwh / 4}


def test_rainflow_counts_equal_the_worked_example_of_astm_e1049():
    counts = [(3, 0.5), (4, 1.5), (6, 0.5), (8, 1.0), (9, 0.5)]
    assert count_cycles([-2, 1, -3, 5, -1, 3, -4, 4, -2]) == counts
    assert count_cycles([0, 5]) == [(5, 0.5)]
    assert count_cycles([2, 2, 2]) == []


@pytest.mark.parametrize("exponent", [0.5, 1.5])
def test_wear_counted_day_by_day_equals_one_count_of_the_whole_history(exponent):
    terms = homes({"storage.day_boundary": "carry", "ageing.depth_exponent": exponent})
    for seed in range(100):
        generator = np.random.default_rng(seed)
        history = generator.random(61).round(1 + seed % 2).tolist()
        steps, wear, residue = int(generator.choice([1, 2, 5, 12])), 0.0, ()
        for first in range(0, 60, steps):
            cycles, residue = cycles_in_day(residue, tuple(history[first : first + steps + 1]), terms)
            wear += cycles
        assert wear == pytest.approx(sum(count * depth**exponent for depth, count in count_cycles(history)))


def test_wear_adds_cycles_by_depth_to_time():
    horizon = prepare(homes(AGEING | days(2) | {"ageing.cycle_life": 100, "ageing.depth_exponent": 2}))
    holding = Holding()
    buy([holding], np.ones(1), np.array([10.0, 1.0]), 0, horizon)
    for day, levels in enumerate([(0, 1, 0), (0, 0.5, 0)]):
        holding.age(day, horizon, lambda residue, at=levels: cycles_in_day(residue, at, horizon.scenario))
    life = (1 + 0.25) / 100 + 2 / 365 / 20
    assert holding.stakes[0].life_used == pytest.approx(life)
    assert holding.size()[0] == pytest.approx(10 * (1 - 0.2 * life))


@pytest.mark.parametrize(("boundary", "period"), [("cyclic", "day"), ("cyclic", "year"), ("empty", "month")])
def test_ten_cycles_at_one_a_day_last_ten_days(boundary, period):
    options = {"ageing.cycle_life": 10, "ageing.replace": False, "settlement.period": period}
    options["storage.day_boundary"] = boundary
    if boundary == "cyclic":
        # It charges across midnight, in four steps of a day.
        options |= {"data.step_minutes": 360, "tariff.periods.1.hours": "06:00-18:00"}
        options["data.load"] = pd.DataFrame({"A": 1.0}, pd.date_range("2025-01-01", periods=4, freq="6h"))
    summary = summary_of(GIVEN | AGEING | days(13) | options | {"storage.power_kw": 10 / 12})
    assert happenings(summary) == [("2025-01-11", "retirement", 0)]


@pytest.mark.parametrize("start", ["2023-03-01", "2024-02-29", "2024-07-01"])
@pytest.mark.parametrize("ages", [False, True])
def test_a_life_of_years_ends_on_the_anniversary_whatever_the_leap_days(start, ages):
    lives = {"storage.lifetime_years": 1, "ageing.calendar_life_years": 1, "ageing.enabled": ages}
    horizon = prepare(homes(lives | days(367), start=start))
    holding, terms = Holding(), horizon.scenario
    buy([holding], np.ones(1), np.array([10.0, 0.0]), 0, horizon)
    day = repaid = 0
    while not holding.retire_spent(day, terms).any():
        if ages:
            holding.age(day, horizon, lambda residue: (0.0, residue))
        day, repaid = day + 1, repaid + holding.repayment(day)
    assert pd.Timestamp(horizon.dates[day]) == pd.Timestamp(start) + pd.DateOffset(years=1)
    assert repaid == pytest.approx(1000)


def test_a_life_that_ends_inside_a_period_closes_it_and_the_renewal_is_paid_from_that_day():
    summary = summary_of(GIVEN | days(10) | {"storage.lifetime_years": 6.5 / 365})
    assert happenings(summary) == [("2025-01-08", "replacement", 10)]
    assert [s["capital"] for s in summary["settlements"]] == pytest.approx([1000, 3 * 1000 / 6.5])


def test_a_price_that_falls_on_an_anniversary_inside_a_period_is_acted_on_that_day():
    # A kWh earns 912.5 in its life.
    falling = {"storage.energy_cost": 1000, "simulation.battery_price_change": -0.5}
    summary = summary_of(falling | days(370) | {"settlement.period": "year"}, start="2025-01-15")
    assert happenings(summary) == [("2026-01-15", "purchase", 12)]
    assert summary["own_battery_cost"] == pytest.approx(summary["total_cost"])
    assert summary["no_storage_cost"] - summary["total_cost"] == pytest.approx(5 * (3 - 6000.005 / 3650))


def test_not_replacing_allows_a_first_battery_and_no_second():
    options = {"storage.energy_cost": 1000, "ageing.replace": False, "ageing.cycle_life": 2}
    options["storage.lifetime_years"] = 2 / 365
    grants = [on(day, set={"policy.grant": grant}) for day, grant in ((2, 0.9999), (6, 0.99999))]
    summary = summary_of(AGEING | options | days(8, *grants))
    assert happenings(summary) == [("2025-01-03", "purchase", 12), ("2025-01-05", "retirement", 0)]
    assert summary["own_battery_cost"] == pytest.approx(summary["total_cost"])


@pytest.mark.parametrize("kwh", [0, 5, 40])
@pytest.mark.parametrize("day", [0, 2, 4])
def test_an_event_gets_the_size_that_it_gives_even_on_the_day_of_a_renewal(kwh, day, run):
    short_lived = {"storage.lifetime_years": 4 / 365, "storage.energy_cost": 0.1}
    result = run(homes(short_lived | days(day + 1, on(day, resize=size(kwh)))))
    assert result.settlements["energy_kwh"].iloc[-1] == pytest.approx(kwh)
    assert result.investments.query("kind == 'purchase' and day == @day")["amount"].sum() == pytest.approx(
        0.1 * max(kwh - 12, 0) + 0.01 * max(kwh / 4 - 1, 0) if day == 2 else 0.1025 * kwh
    )


def test_a_resize_to_the_present_size_buys_nothing(run):
    again = on(1, resize={"energy_kwh": 10, "power_kw": 5})
    owners = {"storage.ownership": {"A": 0.7, "B": 0.2, "C": 0.1}, "storage.fixed_cost": 50}
    result = run(homes(GIVEN | owners | days(2, again), PAIR | {"C": 1.0}))
    assert set(result.investments.query("kind == 'purchase'")["day"]) == {0}


@pytest.mark.parametrize("leaving", [[["A", "B"]], [["B", "A"]], [["B"], ["A"]]])
def test_when_all_leave_the_battery_stops_and_each_keeps_its_own_debt(leaving):
    summary = summary_of(days(4, *(on(2, leave=names) for names in leaving)), PAIR)
    for name, kw in PAIR.items():
        saving = summary["buildings"][name]["saving"]
        assert saving == pytest.approx(kw * (2 * 3 - 1200.01))


def test_faded_capacity_stays_lost_when_the_terms_of_ageing_change():
    fast = {"ageing.calendar_life_years": 4 / 365, "ageing.cycle_life": 1e12, "ageing.end_of_life": 0.6}
    events = on(2, set={"ageing.end_of_life": 0.9}), on(3, set={"ageing.enabled": False})
    summary = summary_of(GIVEN | AGEING | fast | days(5, *events))
    assert [s["energy_kwh"] for s in summary["settlements"]] == pytest.approx([10, 8, 7.75])


def eventful(seed, length):
    """Options and events at random, for lives that end several times in `length` days."""
    generator = np.random.default_rng([seed, length])

    def any_of(*values):
        return values[generator.integers(len(values))]

    life, first = length / 365 * any_of(0.31, 0.5, 2), dt.date(any_of(2023, 2024), 2, any_of(1, 20))
    dates = [first + dt.timedelta(int(day)) for day in sorted(generator.integers(1, length, 5))]
    changes = [
        {"resize": any_of("best", size(0), size(8), size(70))},
        {"set": any_of({"ageing.enabled": any_of(True, False)}, {"ageing.end_of_life": 0.95})},
        {"set": any_of({"policy.grant": 0.6}, {"ageing.replace": any_of(True, False)})},
        {"leave": any_of(["A"], ["C", "B"], ["A", "B", "C"])},
        {"join": ["D"], "buy_in": any_of(True, False)},
    ]
    options = any_of({}, {}, GIVEN) | {
        "simulation.days": length,
        "simulation.seed": seed,
        "simulation.battery_price_change": any_of(0, -0.5),
        "storage.lifetime_years": life,
        "storage.energy_cost": life * any_of(20, 60, 120),
        "storage.upkeep_rate": any_of(0, 0.02),
        "storage.day_boundary": any_of("empty", "cyclic", "carry") if length < 100 else "empty",
        "settlement.period": any_of("day", "week", "month") if length < 100 else any_of("quarter", "year"),
        "settlement.rule": any_of("nucleolus", "equal"),
        "settlement.outside_option": any_of("take-share", "walk-away", "rebuild"),
        "ageing.enabled": any_of(True, False),
        "ageing.replace": any_of(True, False),
        "ageing.cycle_life": length * any_of(0.4, 5),
        "dynamics.enabled": any_of(True, False),
        "dynamics.turnover": any_of(0, 0.8),
        "dynamics.start": any_of("grand", "grand", "alone"),
        "events": [
            {"date": date, **changes[kind]}
            for date, kind in zip(dates, generator.permutation(5), strict=True)
        ],
    }
    if length < 100:
        options |= any_of({}, {"tariff.demand_charge": 2, "tariff.demand_period": "month"})
    return options, first


def lived(options, first, names="ABCD", resume_from=None):
    """The run's summary and tables. With `resume_from`, it is stopped and resumed soon after that day."""
    kw = {"A": 1.0, "B": 1.5, "C": 2.2, "D": 0.7, "E": 3.0}
    horizon = prepare(homes(options | {"data.buildings": list(names)}, kw, first))
    plan = plan_start(horizon, compare=False)
    model = CommunityModel(Setup(horizon, plan, detailed=False))
    while model.running:
        model.step()
        if resume_from is not None and model.between_periods and model.today >= resume_from:
            state, so_far = json.loads(json.dumps(model.checkpoint())), model.record.take()
            model, resume_from = CommunityModel(Setup(horizon, plan, state, detailed=False)), None
            model.record.tables = so_far

    def table(name):
        return as_frame(to_arrow(name, model.record.tables.get(name, [])))

    return summarise(horizon, plan, model.missing, table, model.remains).to_dict(), table


@pytest.mark.parametrize(
    ("seed", "length"),
    [*((seed, 16) for seed in range(6)), *(pytest.param(s, 400, marks=pytest.mark.slow) for s in (0, 3))],
)
def test_the_laws_of_a_battery_hold_under_any_options_and_events(seed, length):
    options, first = eventful(seed, length)
    summary, table = lived(options, first)
    shares, investments, settlements = map(table, ("shares", "investments", "settlements"))

    # What a building put in, less what it still owes, it has repaid.
    put_in = investments.groupby("building")["amount"].sum().to_dict()
    assert shares.groupby("building")["repayment"].sum().to_dict() == pytest.approx(put_in, abs=1e-6)
    if length > 365:
        for name, figures in summary["finance"]["buildings"].items():
            assert figures["npv"] == pytest.approx(summary["buildings"][name]["saving"], abs=1e-6)

    capacity = settlements.groupby("start")[["energy_kwh", "power_kw"]].sum()
    rises = capacity.index[(capacity.diff() > 1e-9).any(axis=1)]
    purchases = set(investments.query("kind == 'purchase'")["day"])
    assert set((rises - capacity.index[0]).days) <= purchases

    outside = settlements[settlements["outside"]]
    assert len(outside) and not outside[["energy_kwh", "power_kw"]].any(axis=None)
    theirs = shares[shares["settlement"].isin(outside["settlement"])]
    if "tariff.demand_charge" not in options:
        assert theirs["bill"].tolist() == pytest.approx(theirs["no_storage_cost"].tolist())

    resumed, resumed_table = lived(options, first, resume_from=length * (1 + seed % 4) // 5)
    assert resumed == summary
    pd.testing.assert_frame_equal(resumed_table("shares"), shares, check_exact=True)

    reordered, _ = lived(options, first, names="DCAB")
    assert happenings(reordered) == happenings(summary)
    for name, totals in summary["buildings"].items():
        assert reordered["buildings"][name] == pytest.approx(totals, abs=0.011)
