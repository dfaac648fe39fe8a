"""A battery's own log, and the questions about it."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from ces_sim.errors import InputError
from ces_sim.horizon.battery_readings import battery_readings
from ces_sim.meters.participants import meters_of
from ces_sim.scenario.loading import load_scenario
from ces_sim.tariffs.notes import TariffNotes

STAMPS = pd.date_range("2024-01-01", periods=48, freq="30min", name="time")
KW = np.tile([2.0, -1.5], 24)
TAKEN, GIVEN = np.maximum(KW, 0), np.maximum(-KW, 0)


def read(readings, overrides=None):
    storage = {"connection": "own-meter", "energy_kwh": 20, "power_kw": 4}
    table = {"data": {"load": pd.DataFrame({"A": 1.0}, STAMPS)}, "tariff": {"buy": 0.2}, "storage": storage}
    scenario = load_scenario(table | {"operation": {"readings": readings}}, overrides)
    return battery_readings(scenario, meters_of(scenario), TariffNotes())[0]


@pytest.mark.parametrize(
    "columns",
    [
        {"charge_kw": TAKEN, "discharge_kw": GIVEN},
        {"charge_kwh": TAKEN / 2, "discharge_kwh": GIVEN / 2},
        {"Discharge (W)": GIVEN * 1000, "Charge (W)": TAKEN * 1000},
        {"battery (kW)": KW},
    ],
)
def test_a_log_with_units_is_read(tmp_path, columns):
    pd.DataFrame(columns, STAMPS).to_csv(path := tmp_path / "log.csv")
    assert read(path) == pytest.approx(KW)


@pytest.mark.parametrize("columns", [{"charge": TAKEN, "discharge": GIVEN}, {"battery": KW}])
def test_a_question_names_the_logs_own_keys(tmp_path, columns):
    pd.DataFrame(columns, STAMPS).to_csv(path := tmp_path / "log.csv")
    with pytest.raises(InputError, match=r"Set operation\.readings\.unit") as refusal:
        read(path)
    assert "data.recipes" not in str(refusal.value)
    line = next(line for line in str(refusal.value).splitlines() if '"kW"' in line)
    assert read({"file": path} | tomllib.loads(line)) == pytest.approx(KW)
    assert read(path, {"operation.readings.unit": "kW"}) == pytest.approx(KW)
