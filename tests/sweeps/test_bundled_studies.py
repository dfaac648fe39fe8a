"""Each bundled study runs by name at a tiny size, and the findings' figures follow from its tables."""

import pandas as pd
import pytest

import ces_sim
from ces_sim.scenario.study_file import bundled_studies
from experiments import findings

TINY = {"data.buildings": ["Office", "School"], "planning.days": 1, "planning.refine": False}
# Over 1 July, when the feed-in price is cut.
TWO_DAYS = {"simulation.start": "2017-06-30", "simulation.days": 2}
TWO_DAYS |= {"data.start": "2017-06-30", "data.end": "2017-07-01"}
APRIL = {"data.start": "2017-04-10", "data.end": "2017-04-17"}
RULE = "settlement.rule"
PAIR = {"data.draw": 2}
# Each study's settings, shorter axes, and an outcome that it must have.
STUDIES = {
    "feed-in-cut": (TWO_DAYS, {}, "public_feed_in"),
    "grant": (TWO_DAYS, {"policy.grant": [0.3]}, "grants"),
    "network-fee": (TWO_DAYS, {"policy.network_fee": [0.01]}, "saving_from_sharing"),
    "survival": (TWO_DAYS | PAIR, {"dynamics.switching_cost": [0], RULE: ["nucleolus"]}, "days_together"),
    "perception": (
        TWO_DAYS | PAIR,
        {"dynamics.perception_error": [0.01], RULE: ["nucleolus"]},
        "largest_dsat",
    ),
    "regimes": (
        PAIR | APRIL | {"simulation.days": 1},
        {"simulation.start": ["2017-04-15"]},
        "battery_saving",
    ),
    "lived-audit": (PAIR | {"simulation.days": 1}, {}, "lived_dsat"),
    "contract": (
        PAIR | APRIL | {"simulation.start": "2017-04-10", "simulation.days": 8},
        {},
        "contract_later_dsat",
    ),
}


@pytest.mark.parametrize("name", bundled_studies())
@pytest.mark.slow
def test_a_bundled_study_runs(name, tmp_path, in_process):
    settings, axes, outcome = STUDIES[name]
    vary = axes | {"simulation.seed": [0]}
    sweep = ces_sim.sweep(name, TINY | settings, vary=vary, out=tmp_path, tables_only=True)
    assert set(sweep.results["status"]) == {"ok"}
    assert sweep.results[outcome].notna().all()
    assert sweep.results[outcome].any()
    if name in findings.STUDIES:
        assert findings.figures(sweep)["draws"].max() == 1
    else:
        with pytest.raises(ces_sim.InputError, match="Give a sweep of one of"):
            findings.figures(sweep)


def test_the_nucleoluss_lead_is_tested_pair_by_pair():
    runs = pd.DataFrame(
        {RULE: rule, "seed": seed, "held_together": seed < whole}
        for rule, whole in {"nucleolus": 18, "dual-price": 13}.items()
        for seed in range(30)
    ).assign(largest_dsat=-1.0, saving=10.0, members=5, **{"dynamics.perception_error": 0.08})
    *_, (_, _, lead) = findings.perception(runs)
    assert (lead["value"], lead["p_value"]) == pytest.approx((5 / 30, 2 / 2**5))
    assert lead["low"] < 0 < lead["high"]


def test_a_draws_weeks_are_one_observation():
    savings = {"no sharing": [1, 9, 4, 16], "netted": [0, 5, 2, 3]}
    runs = pd.DataFrame(
        {"variant": f"{regime}, simulation.start={week % 2}", "seed": week // 2, "battery_saving": saving}
        for regime, weeks in savings.items()
        for week, saving in enumerate(weeks)
    ).assign(no_storage_cost=50, sharing_saving=0, public_cost=0, energy_kwh=1)
    found = {(case, measure): figure for case, measure, figure in findings.regimes(runs)}
    left = found["netted", "battery_saving, % of that with no sharing"]
    assert (left["draws"], left["least"], left["most"]) == (2, 25, 50)
    assert found["no sharing", "battery_saving, % of the bills"]["value"] == 15
