"""A controller from a plugin."""

import numpy as np
import pandas as pd
import pytest

import ces_sim
from tests.communities import community
from tests.control.sites import BATTERY

PLUGIN = """
import numpy as np
import ces_sim

class Own:
    def act(self, now, accounts_kwh):
        if now.time.day == 3 and now.time.hour == 8:
            {third}
        return {usual}
"""
FOLLOWING = "ces_sim.Setpoints(*np.maximum(np.outer([1, -1], now.generation_kw - now.load_kw), 0))"


def site(**more):
    own = {"operation.controller": "Own", "settlement.period": "day", "storage.day_boundary": "carry"}
    return community(3, 4, overrides=BATTERY | own | {key.replace("__", "."): v for key, v in more.items()})


def plugin(folder, third="pass", usual=FOLLOWING):
    (folder / "own.py").write_text(PLUGIN.format(third=third, usual=usual))
    return folder / "own.py"


def test_it_is_handed_the_past_and_the_present_only(run, tmp_path):
    sees = (
        "assert now.past_load_kw.shape[1] == 14 and now.buy.shape[1] == 4; "
        "assert all(a.base is None or a.base.size == a.size "
        "for a in vars(now).values() if hasattr(a, 'base'))"
    )
    own = run(site(), plugins=plugin(tmp_path, sees))
    built_in = run(site(operation__controller="self-consumption"))
    pd.testing.assert_frame_equal(own.dispatch, built_in.dispatch)


@pytest.mark.parametrize("boundary", ["empty", "carry"])
def test_a_wild_controller_is_held_to_the_limits(run, tmp_path, boundary):
    wild = "ces_sim.Setpoints(*1e9 * np.random.default_rng(now.time.hour).random((2, len(now.names))))"
    scenario = site(storage__day_boundary=boundary, limits__export_kw=3, limits__charge_kw=7)
    steps = run(scenario, plugins=plugin(tmp_path, usual=wild)).dispatch
    stored, charge, discharge = (
        steps.groupby("time")[["stored_kwh", "charge_kw", "discharge_kw"]].sum().to_numpy().T
    )
    assert np.diff(stored, prepend=0) == pytest.approx(4 * (0.9 * charge - discharge / 0.9), abs=1e-6)
    assert 1 < max(charge.max(), discharge.max()) < 12 + 1e-9 and stored.max() < 80 + 1e-9
    assert steps["stored_kwh"].min() > -1e-9
    assert steps["export_kw"].max() < 3 + 1e-9 and steps["charge_kw"].max() < 7 + 1e-9


@pytest.mark.parametrize(
    ("third", "cause"),
    [
        ("1 / 0", "line 8.*ZeroDivisionError"),
        ("return None", "returned None"),
        ("return ces_sim.Setpoints(np.nan)", "finite kW"),
        ("return ces_sim.Setpoints([1] * 7)", "one for each member"),
        ("return ces_sim.Setpoints(0, -2)", "at least 0"),
    ],
)
def test_a_failure_is_dated_and_the_run_goes_on_with_the_plugin_corrected(run, tmp_path, third, cause):
    out = tmp_path / "failing"
    with pytest.raises(ces_sim.InputError, match=f"2021-03-03 at 08:00.*{cause}.*--resume"):
        ces_sim.run(site(), out=out, plugins=plugin(tmp_path, third))
    if third == "1 / 0":
        resumed = ces_sim.run(site(), out=out, plugins=plugin(tmp_path), resume=True)
        pd.testing.assert_frame_equal(resumed.shares, run(site(), plugins=plugin(tmp_path)).shares)
        assert any("was changed" in warning for warning in resumed.summary["warnings"])


def test_a_failure_in_the_closing_audit_can_be_corrected_too(tmp_path):
    scenario, out = site(simulation__lived_audit=True), tmp_path / "failing"
    with pytest.raises(ces_sim.InputError, match=r"2021-03-03 at 08:00.*--resume"):
        ces_sim.run(scenario, out=out, plugins=plugin(tmp_path, "assert len(now.names) != 2"))
    resumed = ces_sim.run(scenario, out=out, plugins=plugin(tmp_path), resume=True)
    assert resumed.summary["lived_audit"]["subgroups_tried"] == 6


def test_without_its_plugin_the_scenario_is_refused(run):
    with pytest.raises(ces_sim.InputError, match='"Own" is not built in'):
        run(site())
