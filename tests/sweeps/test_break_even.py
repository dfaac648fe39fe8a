"""Sweeps that solve for a key, against answers worked out from single runs."""

import pandas as pd
import pytest

import ces_sim
from ces_sim import InputError
from ces_sim.cli import app
from ces_sim.reports.sweep.break_even import break_even_sentences
from ces_sim.reports.sweep.terminal import sweep_json
from ces_sim.scenario.solve import parse_range, parse_target
from ces_sim.sweeps.break_even import BreakEven
from tests.cli.running import invoke

GIVEN = {
    "storage.energy_kwh": 40,
    "storage.power_kw": 10,
    "storage.energy_cost": 1500,
    "storage.ownership": {"Mill": 0.5, "School": 0.25, "Shop": 0.25},
    "settlement.rule": "equal",
    "dynamics.enabled": False,
    "simulation.days": 2,
}
GRANT = {"solve": {"policy.grant": (0, 0.9)}, "target": {"saving": 0}}


@pytest.fixture
def solve(site, in_process, tmp_path):
    def sweep(overrides=GIVEN, scenario=site, **options):
        options = {"out": tmp_path / "sweep", "tables_only": True} | options
        return ces_sim.sweep(scenario, overrides, **options)

    return sweep


def grant_that_pays(run, site, energy_cost):
    """A grant cuts a given battery's daily capital, and nothing else."""
    loss = -run(site, GIVEN | {"storage.energy_cost": energy_cost}).summary["outcomes"]["saving"]
    return loss / ((40 * energy_cost + 10 * 450) * 0.06 / (1 - 1.06**-10) / 365 * 2)


def test_the_grant_at_which_a_battery_pays(solve, run, site):
    sweep = solve(**GRANT)
    (row,) = sweep.break_even.to_dict("records")
    assert row["value"] == pytest.approx(grant_that_pays(run, site, 1500), abs=1e-6)
    assert (row["status"], row["values_tried"]) == ("crosses", len(sweep.results))
    assert pd.read_csv(sweep.folder / "break_even.csv")["value"][0] == pytest.approx(row["value"])
    assert "Break-even: saving meets 0 at policy.grant" in (sweep.folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_each_variant_of_a_study_has_its_own_answer_or_says_that_it_has_none(solve, run, site):
    study = {
        "scenario": site,
        "set": GIVEN,
        "variants": {"dear": {}, "dearer": {"storage.energy_cost": 3000}, "free": {"storage.energy_cost": 1}},
        "vary": {"policy.grant": [0, 0.1]},
        "seeds": 2,
        "solve": {"key": "policy.grant", "low": 0, "high": 0.9, "outcome": "saving", "target": 0},
    }
    sweep = solve(None, study)
    found = sweep.break_even.set_index("variant")
    expected = [grant_that_pays(run, site, cost) for cost in (1500, 3000)]
    assert found["value"][:2].tolist() == pytest.approx(expected, abs=1e-6)
    assert (found["status"]["free"], found["values_tried"]["free"]) == ("above", 5)
    assert 'In "free": There is no crossing' in break_even_sentences(sweep.summary)[2]


@pytest.mark.slow
@pytest.mark.parametrize("tables_only", [True, False])
def test_an_interrupted_search_resumes_to_the_same_tables(solve, monkeypatch, tmp_path, tables_only):
    whole, next_runs = solve(**GRANT, out=tmp_path / "whole", tables_only=tables_only), BreakEven.next_runs

    def interrupting(self):
        if len(self._figures) > 5:
            raise KeyboardInterrupt
        return next_runs(self)

    with monkeypatch.context() as patch:
        patch.setattr(BreakEven, "next_runs", interrupting)
        with pytest.raises(KeyboardInterrupt):
            solve(**GRANT, tables_only=tables_only)
    with pytest.raises(InputError, match="unfinished"):
        ces_sim.Sweep(tmp_path / "sweep")
    resumed = solve(**GRANT, resume=True, tables_only=tables_only)
    for table in ("results", "differences", "break_even"):
        pd.testing.assert_frame_equal(getattr(resumed, table), getattr(whole, table))
    other = solve(**GRANT | {"target": {"saving": -5}}, resume=True, tables_only=tables_only)
    assert other.break_even["value"][0] < whole.break_even["value"][0]
    assert set(other.results["variant"]) > set(whole.results["variant"])


@pytest.mark.slow
def test_the_exit_fee_that_holds_a_group_together_is_the_least_that_a_run_reports(solve, run, site):
    unfair = {
        "settlement.rule": "contract",
        "settlement.period": "day",
        "contract.subscription": {"Mill": 3, "Shop": -3},
    }
    fee = run(site, GIVEN | unfair).summary["stability"]["least_exit_fee"]
    asked = {"solve": {"dynamics.exit_fee": (0, 10)}, "target": {"held_together": True}}
    (row,) = solve(GIVEN | unfair | {"dynamics.enabled": True}, **asked).break_even.to_dict("records")
    assert row["status"] == "jumps"
    assert row["value"] == pytest.approx(fee, abs=0.02)


@pytest.mark.slow
def test_a_key_of_whole_numbers_and_an_outcome_that_no_run_has(solve, tmp_path):
    keys = {key: value for key, value in GIVEN.items() if key != "simulation.days"}
    days = {"solve": {"simulation.days": (1, 4)}}
    assert solve(keys, **days, target={"days": 2.5}).break_even["value"].tolist() == [3]
    (sentence,) = break_even_sentences(solve(keys, **days, target={"npv": 0}, resume=True).summary)
    assert "No answer" in sentence
    assert "a year or more" in sentence


@pytest.mark.slow
def test_the_command_says_when_there_is_no_crossing(in_process, site, tmp_path):
    asked = [
        "sweep",
        site,
        "--set=simulation.days=1",
        "--set=planning.refine=false",
        "--solve",
        "policy.grant=0..0.1",
        "--for",
        "saving=1e6",
    ]
    asked += ["--workers", 1, "--out", tmp_path / "sweep"]
    done = invoke(app, *asked)
    assert done.exit_code == 0
    assert "There is no crossing for policy.grant from 0 to 0.1" in done.stdout
    (row,) = sweep_json(ces_sim.Sweep(tmp_path / "sweep"))["break_even"]["variants"]
    assert (row["status"], row["value"]) == ("below", None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": None}, "go together"),
        ({"target": {"savings": 0}}, 'Did you mean "saving"'),
        ({"target": {"saving": 0, "npv": 0}}, "one key and one outcome"),
        ({"solve": {"policy.grant": (0.5, 0.5)}}, "low should be less than high"),
        ({"solve": {"policy.grant": (0, 2)}}, "policy.grant"),
        ({"solve": {"policy.grunt": (0, 1)}}, "grant"),
        ({"solve": {"settlement.period": (0, 1)}}, "settlement.period"),
        ({"solve": {"storage.energy_cost": (0, 1)}}, "is also set or varied"),
        ({"solve": {"simulation.seed": (0, 9)}}, "chooses the draws"),
    ],
)
def test_what_cannot_be_solved_is_refused_before_any_run(solve, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        solve(**GRANT | options)
    assert not (tmp_path / "sweep").exists()


def test_ranges_and_targets_as_typed():
    assert parse_range(["tariff.sell = -.5..1e-1"]) == {"tariff.sell": (-0.5, 0.1)}
    assert parse_target(["held_together=true"]) == {"held_together": True}
    for text in ("a=0", "a=0,1", "a=0...5", "=0..1", "a=0..1..2", "a=0..50%"):
        with pytest.raises(InputError, match="with two numbers"):
            parse_range([text])
    for text in ("npv", "npv=zero", "npv=nan"):
        with pytest.raises(InputError, match="OUTCOME=VALUE"):
            parse_target([text])
