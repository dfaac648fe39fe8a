import json

import pandas as pd
import pytest

from ces_sim.commands.check import check
from ces_sim.errors import InputError


@pytest.fixture
def scenario(tmp_path):
    """Half-hours from noon on 30 January to the end of 1 February. The shop has one peak, and some sun."""
    stamps = pd.date_range("2024-01-30 12:00", "2024-02-01 23:30", freq="30min", name="time")
    load = pd.DataFrame({"Shop": 10.0, "Flat": 2.0}, index=stamps)
    load.loc["2024-01-31 18:00", "Shop"] = 30
    generation = load * 0
    generation.loc["2024-02-01 12:00", "Shop"] = 50
    load.to_csv(tmp_path / "load.csv")
    generation.to_csv(tmp_path / "generation.csv")
    return {
        "data": {"load": tmp_path / "load.csv", "generation": tmp_path / "generation.csv", "unit": "kW"},
        "tariff": {
            "buy": 0.2,
            "sell": 0.05,
            "demand_charge": 1.0,
            "demand_period": "day",
            "fixed_per_day": 0.5,
        },
    }


def test_days_are_whole_while_energy_and_money_cover_all_the_data(scenario):
    result = check(scenario)
    assert (result.step_minutes, result.days, list(result.buildings.index)) == (30, 2, ["Shop", "Flat"])
    shop = result.buildings.loc["Shop"]
    assert shop[["load_kwh", "generation_kwh", "peak_kw"]].tolist() == [610, 25, 30]
    assert shop[["import_kwh", "export_kwh"]].tolist() == [605, 20]
    assert shop["energy_charges"] == pytest.approx(605 * 0.2 - 20 * 0.05)
    assert shop["demand_charges"] == pytest.approx(10 + 30 + 10)
    assert shop["no_storage_cost"] == pytest.approx(120 + 50 + shop["fixed_charges"])
    assert any("Partial days" in text and "2024-01-30" in text for text in result.assumptions)


def test_bills_are_split_by_month_and_charge(scenario):
    content = json.loads(json.dumps(check(scenario).to_dict(), allow_nan=False))
    shop = content["buildings"]["Shop"]
    january, february = shop["bills"]
    assert (january["month"], january["peak_import_kw"]) == ("2024-01", 30)
    assert february.pop("month") == "2024-02"
    assert february == pytest.approx(
        {"import_kwh": 235, "export_kwh": 20, "peak_import_kw": 10}
        | {"energy_charges": 46, "demand_charges": 10, "fixed_charges": 0.5, "no_storage_cost": 56.5}
    )
    assert (shop["sources"][0]["first"], content["end"]) == ("2024-01-30T12:00:00", "2024-02-02T00:00:00")


@pytest.mark.parametrize(("reward", "warns"), [(0.14, False), (0.16, True)])
@pytest.mark.parametrize("by_event", [False, True])
def test_a_reward_above_the_buy_less_the_sell_price_is_warned_of(scenario, reward, warns, by_event):
    terms = {"sharing.reward": reward}
    terms = {"events": [{"date": "2024-02-01", "set": terms}]} if by_event else terms
    warnings = check(scenario, {"sharing.regime": "virtual"} | terms).warnings
    assert any("approximate" in warning for warning in warnings) == warns


def problems(scenario, overrides):
    with pytest.raises(InputError) as error:
        check(scenario, overrides)
    return "\n".join(error.value.problems)


def test_faults_in_keys_tariff_and_names_come_at_once(scenario):
    faults = {
        "settlement.rool": "equal",
        "tariff.sell": 0.9,
        "tariff.buildings.Flot.buy": 1,
        "storage.ownership": {"Shoe": 1},
        "limits.import_kw": {"Barn": 5},
    }
    message = problems(scenario, faults)
    assert all(text in message for text in ("rool", "above the buy price", "Flot", "Shoe", "Barn"))


def test_unreadable_data_does_not_hide_a_faulty_tariff(scenario):
    message = problems(scenario, {"data.load": "absent.csv", "tariff.urdb": "absent.json"})
    assert "absent.csv" in message
    assert "absent.json" in message


def test_a_wrong_choice_of_buildings_does_not_hide_other_wrong_names(scenario):
    message = problems(scenario, {"data.buildings": ["Shop", "Flot"], "limits.import_kw": {"Barn": 5}})
    assert "Flot" in message
    assert "Barn" in message


def test_a_limit_that_no_day_can_meet_is_found_beside_a_faulty_tariff(scenario):
    message = problems(scenario, {"limits.import_kw": 20, "tariff.sell": 0.9})
    assert "Shop" in message
    assert "2024-01-31" in message


def test_the_default_scenario_is_a_full_year_of_five_buildings():
    result = check()
    assert (result.days, result.currency, len(result.buildings)) == (365, "SGD", 5)


@pytest.mark.parametrize(("year", "bill"), [(2018, 68_778.41), (2017, 68_548.85)])
def test_a_downloaded_load_and_rate_give_the_published_bill(shared, year, bill):
    data = {"load": shared / "data/meters/openei-restaurant.csv", "year": year}
    result = check({"data": data, "tariff": {"urdb": shared / "data/tariffs/sce-tou-8.json"}})
    (restaurant,) = result.to_dict()["buildings"].values()
    assert round(restaurant["no_storage_cost"], 2) == bill
    assert (round(restaurant["load_kwh"]), round(restaurant["peak_kw"], 1)) == (309_199, 69.3)
