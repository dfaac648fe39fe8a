"""A battery of given size is run even where a larger one would always pay."""

import json

import pandas as pd
import pytest

import ces_sim
from ces_sim.reports.terminal.results import print_run
from tests.communities import from_meters
from tests.sweeps.in_process import sweeping_in_process

RESALE = {"buy": 0.1, "sell": "buy", "periods": [{"hours": "12:00-24:00", "buy": 0.6}]}
GIVEN = {"storage.energy_kwh": 18.0, "storage.power_kw": 10.0}
CAUSE = "A larger battery always pays"


def site(overrides):
    load = pd.DataFrame({"A": 5.0, "B": 3.0}, pd.date_range("2021-03-01", periods=8, freq="12h"))
    return from_meters(load, None, {"data.step_minutes": 720, "tariff": RESALE} | overrides)


def test_the_bills_are_right_and_every_view_says_what_is_missing_and_why(run, capsys):
    result = run(site(GIVEN | {"storage.ownership": {"A": 0.75, "B": 0.25}}))
    summary = json.loads((result.folder / "summary.json").read_text())
    # Each day it buys 20 kWh at 0.1, and gives back 16.2 at 0.6.
    assert result.bills["bill"].sum() == pytest.approx(4 * (8 * 12 * 0.7 + 2 - 16.2 * 0.6))
    assert summary["own_battery_cost"] is summary["buildings"]["A"]["own_battery_cost"] is None
    assert summary["plan"]["comparison"] is None
    assert CAUSE in summary["missing"]["own_battery_cost"]
    assert result.shares["own_battery_cost"].isna().all()
    assert summary["buildings"]["A"]["ownership"] == pytest.approx(0.75)
    print_run(result)
    ces_sim.statements(result)
    statements = [path for path in (result.folder / "statements").iterdir() if path.suffix != ".xlsx"]
    assert statements
    texts = [path.read_text(encoding="utf-8") for path in (result.folder / "report.html", *statements)]
    for text in (capsys.readouterr().out, *texts):
        assert "The comparison with a battery each is missing." in text
        assert CAUSE in text


def test_ownership_falls_back_on_equal_parts_and_a_spent_battery_on_its_old_size(run):
    ageing = {"ageing.enabled": True, "ageing.cycle_life": 1, "settlement.period": "day"}
    result = run(site(GIVEN | ageing))
    assert result.buildings["ownership"].tolist() == pytest.approx([0.5, 0.5])
    assert any("equal parts" in warning for warning in result.summary["warnings"])
    replaced = result.events[result.events["kind"] == "replacement"]
    assert replaced["energy_kwh"].tolist() == pytest.approx([18] * max(len(replaced), 1))


def test_an_event_that_unbounds_the_comparison_ends_it_there(run):
    event = {"date": "2021-03-03", "set": {"tariff.periods": RESALE["periods"]}}
    result = run(site(GIVEN | {"tariff.periods": [], "events": [event]}))
    assert result.shares["own_battery_cost"].isna().tolist() == [False, False, True, True]
    assert result.summary["own_battery_cost"] is None
    assert result.summary["missing"]["own_battery_cost"].startswith("From 2021-03-03")


def test_a_battery_that_is_to_be_sized_is_still_refused(run):
    with pytest.raises(ces_sim.InputError, match=CAUSE):
        run(site({}))


@pytest.mark.slow
def test_a_sweep_leaves_the_missing_figures_empty(tmp_path):
    with sweeping_in_process():
        swept = ces_sim.sweep(
            site(GIVEN), vary={"tariff.sell": [0.0, "buy"]}, out=tmp_path / "out", workers=1
        )
    assert swept.results["status"].tolist() == ["ok", "ok"]
    assert swept.results["saving_from_sharing"].isna().tolist() == [False, True]
