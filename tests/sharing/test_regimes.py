"""Each regime on meters so simple that the bills can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import ces_sim
from ces_sim.reports.run import member_tables
from ces_sim.reports.run.answer import RunAnswer
from tests.communities import from_meters

NO_BATTERY = {"storage.energy_kwh": 0, "storage.power_kw": 0}
FLAT = {"tariff": {"buy": 0.30, "sell": 0.05, "demand_period": "day"}, "dynamics.enabled": False}
NETTED = {"sharing.regime": "netted", "sharing.fee": 0.10}
OWN_METER = {"storage.connection": "own-meter", "storage.energy_kwh": 40.0, "storage.power_kw": 5.0}
READ = OWN_METER | {"operation.readings": "battery.csv"}


def street(overrides, days=1):
    """In step 3 of 4, Roof has 4 kW to spare, Shop needs 6 and Flat 2. Flat needs 3 in the last."""
    times = pd.date_range("2024-06-03", periods=4 * days, freq="6h", name="time")
    load = pd.DataFrame(
        {"Roof": [0, 0, 1, 0] * days, "Shop": [0, 0, 6, 0] * days, "Flat": [0, 0, 2, 3] * days}, times
    )
    return from_meters(load, pd.DataFrame({"Roof": [0, 0, 5, 0] * days}, times), FLAT | overrides)


@pytest.mark.parametrize(
    ("terms", "taken", "bills", "public", "utility_loses"),
    [
        (NETTED, [0, 18, 6], [0, 18 * 0.3 + 18 * 0.1, 24 * 0.3 + 6 * 0.1], 0, 24 * 0.15),
        (
            {"sharing.regime": "virtual", "sharing.reward": 0.1},
            [0, 18, 6],
            [-1.2, 10.8 - 1.8, 9 - 0.6],
            2.4,
            0,
        ),
        (NETTED | {"sharing.key": {"Shop": 0.25, "Flat": 0.75}}, [0, 6, 12], [-0.3, 9.6, 6.6], 0, 18 * 0.15),
        (NETTED | {"sharing.fee": 0.26}, [0, 0, 0], [-1.2, 10.8, 9], 0, 0),
        (NETTED | {"sharing.periods": [{"hours": "12:00-18:00", "fee": 0}]}, [0, 18, 6], [0, 5.4, 7.2], 0, 6),
        # The joint peak is 4 kW, of which Shop imports three quarters. Alone they would pay for 6 and 3 kW.
        (
            {"sharing.regime": "one-meter", "tariff.demand_charge": 1},
            [0, 18, 6],
            [0, 5.4 + 3, 7.2 + 1],
            0,
            6 + 5,
        ),
    ],
)
def test_bills_by_hand(run, terms, taken, bills, public, utility_loses):
    result = run(street(NO_BATTERY | terms))
    outcomes = result.summary["outcomes"]
    assert result.bills["taken_kwh"].tolist() == pytest.approx(taken)
    assert result.bills["bill"].tolist() == pytest.approx(bills)
    assert (outcomes["public_cost"], outcomes["utility_lost_revenue"]) == pytest.approx(
        (public, utility_loses)
    )
    assert (outcomes["sharing_saving"], outcomes["battery_saving"]) == pytest.approx(
        (public + utility_loses, 0)
    )
    assert result.summary["operating_gap"] == pytest.approx(6 * 0.15 if "sharing.key" in terms else 0)


def test_a_battery_on_its_own_meter_pays_the_fee_both_ways(run):
    losses = {"storage.charge_efficiency": 1, "storage.discharge_efficiency": 0.75}
    terms = NETTED | {
        "sharing.fee": 0.02,
        "sharing.battery_fee": 0.01,
        "tariff.battery": {"demand_charge": 0.1},
    }
    result = run(street(OWN_METER | losses | terms | {"data.buildings": ["Roof", "Flat"]}))
    # It takes the 12 kWh that Flat leaves, at 2 kW, and gives Flat 9 of its 18 in the evening.
    assert result.bills["battery_bill"].sum() == pytest.approx(12 * 0.01 + 2 * 0.1)
    assert result.bills["bill"].tolist() == pytest.approx([0, 21 * 0.02 + 9 * 0.3])
    table = member_tables.sharing(RunAnswer(result))
    assert table.rows[-1][:4] == ["The battery's meter", "12.00", "9.00", "0.12"]
    assert table.total[1:3] == ["33.00", "33.00"]


def test_a_fee_may_be_a_series(run, tmp_path):
    times = pd.date_range("2024-06-03", periods=8, freq="6h", name="time")
    pd.Series([9, 9, 2, 9, 9, 9, 30, 9], times, name="ct/kWh").to_csv(tmp_path / "fee.csv")
    result = run(street(NO_BATTERY | NETTED | {"sharing.fee": {"file": tmp_path / "fee.csv"}}, days=2))
    assert result.days["sharing_fees"].tolist() == pytest.approx([24 * 0.02, 0])
    assert result.days["shared_kwh"].tolist() == pytest.approx([24, 0])


@pytest.mark.parametrize("connection", ["members", "own-meter"])
@pytest.mark.parametrize(
    "terms",
    [
        {"sharing.regime": "virtual"},
        {"sharing.regime": "one-meter", "storage.energy_sharing": True},
        NETTED | {"operation.controller": "reactive"},
    ],
)
def test_a_lavish_reward_is_paid_on_no_invented_energy(run, connection, terms):
    result = run(street(OWN_METER | terms | {"storage.connection": connection, "sharing.reward": 5}))
    deficits = (result.dispatch["load_kw"] - result.dispatch["generation_kw"]).clip(lower=0)
    assert result.bills["taken_kwh"].sum() <= 6 * deficits.sum() + 1e-6
    assert result.dispatch[["import_kw", "export_kw"]].min(axis=1).max() == 0
    assert not result.summary["exact"]
    assert any("run both ways" in warning for warning in result.summary["warnings"])


def test_energy_bought_and_sold_again_is_no_exported_generation(run):
    tariff = {"buy": 0.1, "periods": [{"hours": "18:00-24:00", "buy": 0.5, "sell": 0.4}]}
    times = pd.date_range("2024-06-03", periods=4, freq="6h", name="time")
    load, sun = (pd.DataFrame({"A": kw}, times) for kw in ([5.0] * 4, [0, 4.0, 4.0, 0]))
    result = run(from_meters(load, sun, {"tariff": tariff, "storage.energy_kwh": 90, "storage.power_kw": 15}))
    assert result.days["export_kwh"].sum() > 40
    assert result.summary["outcomes"]["self_consumption"] == 1


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        (NETTED | {"sharing.key": {"Shop": 0.5, "Flat": 0.4}}, r"sharing\.key add up to 1"),
        (
            NETTED | {"sharing.key": {"Shop": 0.5, "Flats": 0.5}},
            r'sharing\.key: there is no building "Flats"',
        ),
        ({"sharing.regime": "one-meter", "tariff.buildings.Shop.buy": 0.2}, "one tariff, but that of Shop"),
        ({"sharing.regime": "one-meter", "tariff.battery.buy": 0.2} | OWN_METER, r"tariff\.battery: under"),
        ({"operation.readings": "battery.csv"}, r"operation\.readings .* storage\.connection"),
        (READ | {"settlement.outside_option": "rebuild", "dynamics.enabled": True}, "would buy another"),
        (READ | {"events": [{"date": "2024-06-03", "resize": "best"}]}, r"events\.resize would buy"),
    ],
)
def test_contradictions_are_refused_by_name(terms, named):
    with pytest.raises(ces_sim.InputError, match=named):
        ces_sim.check(street(terms))


def test_check_warns_of_idle_keys():
    warnings = " ".join(ces_sim.check(street({"sharing.fee": 0.1})).warnings)
    assert 'sharing.fee has no effect under sharing.regime = "none"' in warnings


def replayed(folder, kw, columns=("kW",), days=1, start="2024-06-03"):
    kw, times = np.array(kw, float), pd.date_range(start, periods=len(kw), freq="6h", name="time")
    values = np.column_stack([kw] if len(columns) == 1 else [kw.clip(0), (-kw).clip(0)])
    pd.DataFrame(values, times, columns).to_csv(folder / "battery.csv")
    readings = {"file": folder / "battery.csv", "stamps": "start"}
    return street(OWN_METER | NETTED | {"operation.readings": readings}, days)


@pytest.mark.parametrize("columns", [("kW",), ("import", "export"), ("charge_kw", "discharge_kw")])
def test_real_readings_are_replayed(run, tmp_path, columns):
    result = run(replayed(tmp_path, [2, 0, 0, -1], columns))
    steps = result.dispatch.groupby("time")[["charge_kw", "discharge_kw", "stored_kwh"]].sum()
    assert (
        pytest.approx(np.array([[2, 0, 0, 0], [0, 0, 0, 1], [10.8] * 3 + [10.8 - 6 / 0.9]]))
        == steps.to_numpy().T
    )
    assert result.bills["battery_bill"].sum() == pytest.approx(12 * 0.3)
    assert result.bills["taken_kwh"].tolist() == pytest.approx([0, 18, 12])
    assert not result.summary["operation"]["is_ceiling"]


@pytest.mark.parametrize(
    ("kw", "options", "cause"),
    [
        ([6, 0, 0, 0], {}, "runs at 6 kW"),
        ([5, 5, 0, 0], {}, "taken in more than it can hold"),
        ([0, -4, -4, 0], {}, "given out more than it could have held"),
        ([1, 0, 0, -1], {"days": 2}, "all of 2024-06-04"),
        ([1, 0, 0, -1], {"start": "2023-06-03"}, "none is at a time"),
    ],
)
def test_readings_that_do_not_fit_are_refused(tmp_path, kw, options, cause):
    with pytest.raises(ces_sim.InputError, match=rf"operation\.readings: .*{cause}"):
        ces_sim.check(replayed(tmp_path, kw, **options))
