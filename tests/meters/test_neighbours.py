"""A building's readings and its bill with no battery are its meter's, whoever the neighbours are."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest

from ces_sim.commands.check import check
from ces_sim.errors import InputError
from ces_sim.meters.participants import meters_of
from ces_sim.scenario.loading import load_scenario
from tests.meters.reading.samples import frame, read, refusal, write

DAYS = 2
JOIN = {"date": dt.date(2024, 3, 14), "join": ["Mine"]}
MONTHLY_PEAK = {"demand_charge": 10, "demand_period": "month"}


def series(values, minutes, days=DAYS):
    index = pd.date_range("2024-03-13", periods=days * 1440 // minutes, freq=f"{minutes}min", name="time")
    return pd.Series(np.resize(np.asarray(values, float), len(index)), index)


def scenario_of(load, tariff=None, generation=None, data=None, **sections):
    data = {"load": load, "unit": "kW", "wind": True} | (data or {})
    data |= {"generation": generation} if generation else {}
    return load_scenario({"data": data, "tariff": {"buy": 0.2} | (tariff or {}), **sections})


def two_way(imported, exported, minutes=60):
    return pd.DataFrame({"Import (kW)": series(imported, minutes), "Export (kW)": series(exported, minutes)})


def test_metered_import_and_export_of_one_step_overlap():
    load = {"Mine": two_way([3, 1, 2, 0], [1, 4, 0, 2]), "Other": series(1, 60)}
    meters = read(load, unit="kW")
    np.testing.assert_array_equal(meters.overlap[:, :4], [[1, 1, 0, 0], [0, 0, 0, 0]])
    netted = read(load, unit="kW", net_within_steps=True)
    assert netted.overlap is None and netted.digest != meters.digest
    flows = check(scenario_of(load)).buildings.loc["Mine", ["import_kwh", "export_kwh"]]
    assert flows.tolist() == [6 * 12, 7 * 12]


def test_load_and_generation_overlap_only_once_they_are_averaged():
    load, generation = series([4, 0, 2, 2], 15), series([0, 2, 2, 2], 15)
    assert read(load, generation=generation, unit="kW").overlap is None
    assert read(load, generation=generation, unit="kW", step_minutes=5).overlap is None
    hourly = read(load, generation=generation, unit="kW", step_minutes=60)
    np.testing.assert_array_equal(hourly.overlap, np.full((1, 48), 0.5))


@pytest.mark.parametrize("sections", [{"data": {"draw": 2}}, {"events": [JOIN]}])
def test_the_overlap_stays_with_a_building_that_is_drawn_or_joins(sections):
    meters = meters_of(scenario_of({"Other": series(1, 60), "Mine": two_way(3, 1)}, **sections))
    assert dict(zip(meters.names, meters.overlap.mean(axis=1), strict=True)) == {"Other": 0, "Mine": 1}


@pytest.mark.parametrize(
    ("tariff", "sections", "minutes"),
    [
        ({}, {}, 60),
        ({"periods": [{"hours": "16:00-21:00", "buy": 0.4}]}, {}, 60),
        ({"periods": [{"hours": ["7-9", "16:30-21:00"], "buy": 0.4}]}, {}, 15),
        (MONTHLY_PEAK, {}, 15),
        ({"buildings": {"Other": MONTHLY_PEAK}}, {}, 15),
        ({"periods": [{"days": "weekdays", **MONTHLY_PEAK}]}, {}, 15),
        ({"tiers": [{"above": 200, "unit": "kWh/kW", "buy": 0.1}]}, {}, 15),
        ({"buildings": {"Other": {"urdb": "rate.json"}}}, {}, 15),
        ({}, {"limits": {"export_kw": 3}}, 15),
        ({}, {"events": [{"year": 2, "set": {"tariff": MONTHLY_PEAK}}]}, 15),
        ({}, {"events": [JOIN]}, 60),
        (MONTHLY_PEAK, {"events": [JOIN]}, 15),
        (MONTHLY_PEAK, {"data": {"step_minutes": 30}}, 30),
    ],
)
def test_the_finest_meter_sets_the_step_where_a_bill_can_tell(tariff, sections, minutes):
    meters = meters_of(scenario_of({"Other": series(1, 60), "Mine": series([8, 0], 15)}, tariff, **sections))
    assert meters.step_minutes == minutes
    assert meters.load[meters.names.index("Mine")].max() == (8 if minutes == 15 else 4)


@pytest.mark.parametrize("neighbour_minutes", [None, 10, 60, 1440])
@pytest.mark.parametrize("kind", ["flat", "hours", "spot", "peak"])
def test_my_bill_is_my_meters_whatever_the_neighbours_step(tmp_path, kind, neighbour_minutes):
    generator = np.random.default_rng(1)
    load, generation = series(generator.uniform(0, 4, 96), 30), series(generator.uniform(0, 3, 192), 15)
    net = np.repeat(load.to_numpy(), 2) - generation.to_numpy()
    buy, tariff, peak = np.full(192, 0.2), {"sell": 0.05}, 0
    if kind == "hours":
        tariff["periods"] = [{"hours": "16:00-21:00", "buy": 0.5}]
        buy[(generation.index.hour >= 16) & (generation.index.hour < 21)] = 0.5
    elif kind == "spot":
        buy = generator.uniform(0.1, 0.6, 192)
        tariff["buy"] = {"file": write(tmp_path / "p.csv", series(buy, 15).to_frame("Price per kWh"))}
    elif kind == "peak":
        tariff |= {"demand_charge": 2, "demand_period": "day"}
        peak = 2 * net.reshape(DAYS, -1).max(axis=1).sum()
    loads = {"Mine": load} | ({"Other": series([1, 2], neighbour_minutes)} if neighbour_minutes else {})
    bill = check(scenario_of(loads, tariff, {"Mine": generation})).buildings.loc["Mine", "no_storage_cost"]
    assert bill == pytest.approx(np.where(net > 0, buy, 0.05) @ net / 4 + peak, abs=1e-9)


@pytest.mark.parametrize("short", [slice(0, 24 * 17), slice(24 * 3, None), slice(24 * 5 + 7, 24 * 6 + 9)])
@pytest.mark.parametrize("role", ["load", "generation"])
def test_a_cut_of_more_than_a_tenth_is_refused_until_its_dates_are_given(role, short):
    whole = frame(steps=24 * 20).A
    data = {"load": {"A": whole, "B": whole}, "generation": {"B": whole}, "unit": "kW"}
    data[role]["B"] = whole[short]
    message = refusal(**data)
    assert message.startswith(f"data.{role}.B:")
    assert refusal(**data, start="2024-03-13", end="2024-04-01") == message
    dates = dict(re.findall(r"data\.(start|end) = ([\d-]+)", message))
    for accepted in (dates, {"max_cut": 1}):
        np.testing.assert_array_equal(read(**data, **accepted).load[0], whole[short])


def test_a_small_cut_is_warned_of_and_a_long_generation_file_is_no_cut():
    whole = frame(steps=24 * 20).A
    meters = read({"A": whole, "B": whole[48:]}, unit="kW")
    assert len(meters.days) == 18 and "all the files cover" in meters.warnings[0]
    assert len(read(whole[:48], generation=whole, unit="kW").days) == 2


def test_a_newcomer_in_utc_is_not_laid_on_local_clocks():
    load = {"Other": series(1, 60), "Mine": series(range(24), 60).tz_localize("UTC").shift(-1, freq="h")}
    with pytest.raises(InputError, match=r"Mine: .*UTC.*data\.timezone"):
        meters_of(scenario_of(load, events=[JOIN]))
    meters = meters_of(scenario_of(load, events=[JOIN], data={"timezone": "Europe/Vienna"}))
    np.testing.assert_array_equal(meters.load[1, :24], range(24))
