"""Whole bills against published figures and against NREL's System Advisor Model."""

import copy
import json

import numpy as np
import pandas as pd
import pytest

from tests.tariffs.samples import bills, meters, saved

PUBLISHED = {
    "fpl-gsldt-1": {2018: 29_667.48, 2017: 29_529.37},
    "sce-tou-8": {2018: 68_778.41, 2017: 68_548.85},
    "smud-ci-tod3": {2018: 71_522.87, 2017: 71_480.04},
}
WITH_TIERS = {
    "falling-blocks": 18_788.54,
    "rising-blocks": 28_869.26,
    "demand-blocks": 26_570.54,
    "blocks-per-kw": 20_829.40,
    "daily-blocks": 124_908.35,
    "nested-blocks": 22_700.11,
    "net-metering": 18_519.21,
}
SUN = np.tile(np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0), 365)


def sam_bills(record, load, generation=None):
    """Monthly energy, demand, and fixed with minimum charges. SAM starts on a Monday, as 2018 does."""
    engine = pytest.importorskip("PySAM.Utilityrate5", reason="NREL-PySAM is not installed")
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    model, rates = engine.new(), URDBv8_to_ElectricityRates(copy.deepcopy(record))
    if rates["ur_enable_billing_demand"]:
        # The converter leaves a month's own peak out of its billing demand, and the year before unset.
        rates["ur_billing_demand_lookback_percentages"] = [[100 * record["lookbackpercent"], 1]] * 12
        rates["ur_yearzero_usage_peaks"] = [0] * 12
    model.ElectricityRates.assign(rates | {"rate_escalation": [0]})
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign(
        {"gen": list(0 * load if generation is None else generation), "degradation": [0]}
    )
    model.Load.load = load.tolist()
    model.execute()
    out = model.Outputs
    demand = np.add(out.year1_monthly_dc_fixed_with_system, out.year1_monthly_dc_tou_with_system)
    fixed = np.add(out.year1_monthly_fixed_with_system, out.year1_monthly_minimum_with_system)
    return np.c_[out.year1_monthly_ec_charge_with_system, demand, fixed]


def tiered_record(rng, seed):
    """Units and rules take turns, so that a few seeds meet them all. The rest is drawn."""
    limits = [
        [("kWh", 2000), ("kWh", 9000), ("kWh", None)],
        [("kWh daily", 90), ("kWh daily", None)],
        [("kWh/kW", 30), ("kWh/kW", 70), ("kWh/kW", None)],
        [("kWh/kW daily", 1.5), ("kWh/kW daily", None)],
        [("kWh/kW", 40), ("kWh", 1000), ("kWh", 3000), ("kWh", None), ("kWh/kW", 80), ("kWh/kW", None)],
    ][seed % 5]

    def tiers(limits, most, **more):
        return [
            {"unit": unit, "rate": rng.uniform(0, most)}
            | {name: rng.uniform(0, value) for name, value in more.items()}
            | ({"max": limit} if limit else {})
            for unit, limit in limits
        ]

    kilowatts = [("kW", rng.uniform(20, 60)), ("kW", rng.uniform(80, 200)), ("kW", None)]
    record = {
        "dgrules": ("Net Metering", "Net Billing Instantaneous")[seed % 2],
        "energyratestructure": [tiers(limits, 0.3, sell=0.03) for _ in range(4)],
        "flatdemandstructure": [tiers(kilowatts, 10) for _ in range(2)],
        "flatdemandmonths": rng.integers(2, size=12).tolist(),
        "fixedchargefirstmeter": 31.5,
        "fixedchargeunits": "$/month",
    }
    for days in ("weekday", "weekend"):
        record[f"energy{days}schedule"] = rng.integers(4, size=(12, 6)).repeat(4, axis=1).tolist()
    if seed % 3 == 0:
        record |= {"lookbackpercent": rng.uniform(0.6, 1), "lookbackrange": int(rng.integers(1, 12))}
    else:
        record["demandratestructure"] = [tiers(kilowatts, 8) for _ in range(2)]
        record |= {
            f"demand{d}schedule": rng.integers(2, size=(12, 24)).tolist() for d in ("weekday", "weekend")
        }
    least = [
        {},
        {"mincharge": 3000, "minchargeunits": "$/month"},
        {"mincharge": 9e4, "minchargeunits": "$/year"},
    ]
    return record | least[rng.integers(3)]


@pytest.fixture(scope="module")
def restaurant(shared):
    table = pd.read_csv(shared / "data/meters/openei-restaurant.csv")
    return table.filter(like="Electricity:Facility").iloc[:, 0].to_numpy()


@pytest.mark.parametrize("year", [2017, 2018])
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_restaurants_bills_to_the_cent(shared, restaurant, name, year):
    axis = meters(f"{year}-01-01", days=365, load=restaurant)
    total = bills({"urdb": shared / f"data/tariffs/{name}.json"}, axis)["total"].sum()
    assert round(total, 2) == PUBLISHED[name][year]


@pytest.mark.parametrize("name", PUBLISHED)
def test_real_records_match_sam_month_by_month(shared, restaurant, name):
    path = shared / f"data/tariffs/{name}.json"
    expected = sam_bills(json.loads(path.read_text())["items"][0], restaurant)
    ours = bills({"urdb": path}, meters("2018-01-01", days=365, load=restaurant))
    assert ours[["energy", "demand", "fixed"]].to_numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("seed", "step"), [(1, 60), (2, 60), (3, 15)])
def test_random_records_match_sam_month_by_month(tmp_path, seed, step):
    rng = np.random.default_rng(seed)
    record = {"flatdemandmonths": rng.integers(3, size=12).tolist()}
    record |= {"fixedchargefirstmeter": 31.5, "fixedchargeunits": "$/month"}
    for structure, most in (("energyrate", 0.3), ("demandrate", 20), ("flatdemand", 10)):
        tiers = [[{"rate": rng.uniform(0, most), "adj": rng.uniform(0, most / 10)}] for _ in range(3)]
        record[f"{structure}structure"] = tiers
    for name in ("energyweekday", "energyweekend", "demandweekday", "demandweekend"):
        record[f"{name}schedule"] = rng.integers(3, size=(12, 24)).tolist()
    load = rng.gamma(2, 20, size=365 * 1440 // step)
    expected = sam_bills(record, load)
    ours = bills({"urdb": saved(tmp_path, record)}, meters("2018-01-01", days=365, step=step, load=load))
    assert ours[["energy", "demand", "fixed"]].to_numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", WITH_TIERS)
def test_the_restaurants_bills_under_tiers_and_net_metering_to_the_cent(shared, restaurant, name):
    axis = meters("2018-01-01", days=365, load=restaurant, generation=80 * SUN * (name == "net-metering"))
    total = bills({"urdb": shared / f"data/tariffs/{name}.json"}, axis)["total"].sum()
    assert round(total, 2) == WITH_TIERS[name]


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 40))]
)
def test_random_records_with_tiers_match_sam_month_by_month(tmp_path, seed):
    rng = np.random.default_rng(seed)
    record, season = tiered_record(rng, seed), np.cos(np.arange(8760) / 8760 * 2 * np.pi)
    load, generation = (
        rng.gamma(2, 12, size=8760) * (1.2 + season / 2),
        rng.uniform(20, 90) * SUN * (1.3 - season),
    )
    ours = bills(
        {"urdb": saved(tmp_path, record)}, meters("2018-01-01", 365, load=load, generation=generation)
    )
    expected = sam_bills(record, load, generation)
    # SAM makes a minimum up from 0 where a month is in credit, and so bills less than the minimum.
    if "mincharge" in record:
        bare = expected[:, :2].sum(axis=1) + record["fixedchargefirstmeter"]
        if record["minchargeunits"] == "$/month":
            expected[:, 2] -= np.minimum(bare, 0)
        elif (bare < 0).any():
            expected[-1, 2] = record["fixedchargefirstmeter"] + max(record["mincharge"] - bare.sum(), 0)
    assert ours[["energy", "demand", "fixed"]].to_numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", [0, 2])
def test_records_that_buy_all_and_sell_all_match_sam(tmp_path, seed):
    rng = np.random.default_rng(seed)
    record = tiered_record(rng, seed) | {
        "dgrules": "Buy All Sell All",
        "mincharge": 0,
        "minchargeunits": "$/month",
    }
    load, generation = rng.gamma(2, 12, size=8760), 60 * SUN
    axis = meters("2018-01-01", 59, load=load[: 59 * 24], generation=generation[: 59 * 24])
    ours = bills({"urdb": saved(tmp_path, record)}, axis)[["energy", "demand", "fixed"]]
    assert ours.to_numpy() == pytest.approx(sam_bills(record, load, generation)[:2], abs=1e-4)


def test_the_same_energy_costs_the_same_at_15_and_at_60_minutes():
    hourly = np.random.default_rng(0).gamma(2, 20, size=40 * 24)
    period = {"hours": "07:20-21:45", "days": "weekdays", "buy": 0.3, "demand_charge": 4}
    tariff = {"buy": 0.1, "periods": [period], "demand_charge": 2, "demand_period": "month"}
    coarse = bills(tariff, meters(days=40, load=hourly))
    fine = bills(tariff, meters(days=40, step=15, load=hourly.repeat(4)))
    assert fine["total"].to_numpy() == pytest.approx(coarse["total"].to_numpy(), rel=1e-12)
