"""The stage, the time left, and the warning before a request that would take hours."""

import re
import threading
from dataclasses import replace
from unittest import mock

import pytest

import ces_sim
from ces_sim import progress
from ces_sim.commands import run
from ces_sim.commands.workload import Workload, warning_of_many
from ces_sim.optimisation.solvers.effort import count_solve, solved_so_far
from ces_sim.reports.terminal import progress as shown
from ces_sim.simulation.preparation import prepare
from tests.communities import community

LINKED = {"storage.day_boundary": "carry", "tariff.demand_period": "month"}


@pytest.fixture
def clock():
    with mock.patch.object(progress.time, "monotonic", return_value=0.0) as now:
        yield now


def test_the_time_left_follows_the_solving_and_then_the_finished_steps(clock):
    left = progress.TimeLeft(1000)
    assert left.seconds() is None
    count_solve(10, 25)
    clock.return_value = 10.0
    assert left.seconds() == pytest.approx(30)
    count_solve(100, 100)
    assert left.seconds() > 0
    left.pace(12)
    clock.return_value = 16.0
    left.pace(10)
    clock.return_value = 17.0
    assert left.seconds() == pytest.approx(29)


def test_a_slow_start_does_not_make_the_time_left_absurd(clock):
    left = progress.TimeLeft(1000, guessed_seconds=60)
    count_solve(1, 1)
    clock.return_value = 5.0
    assert 60 < left.seconds() < 120


def test_a_stage_that_reports_nothing_still_moves(monkeypatch):
    monkeypatch.setattr(shown, "_SECONDS_BETWEEN_LINES", 0)
    lines, ticked = [], threading.Event()
    monkeypatch.setattr(
        shown._Lines, "_print", lambda _, line: (lines.append(line), lines[1:] and ticked.set())
    )
    with shown.showing_progress() as display:
        display.expect(progress.TimeLeft(100))
        display.stage("Planning")
        display.status("sizing")
        count_solve(1, 1)
        assert ticked.wait(60)
    assert re.fullmatch(r"Planning: sizing, about \d+ (s|min) left", lines[-1])


@pytest.mark.parametrize("options", [{}, LINKED, {"settlement.rule": "shapley"}])
def test_the_guess_is_near_the_solving_that_a_run_does(options, tmp_path):
    scenario = community(6, 31, 1, options)
    before = solved_so_far()
    ces_sim.run(scenario, out=tmp_path)
    assert 1 / 4 < Workload.of_run(prepare(scenario)).units / (solved_so_far() - before) < 4


def test_a_request_of_hours_says_so_before_it_plans_with_what_would_be_quicker(tmp_path):
    slow = LINKED | {"settlement.period": "day", "simulation.years": 2}
    with (
        mock.patch.object(run, "plan_start", side_effect=KeyboardInterrupt),
        pytest.warns(UserWarning, match=r"may take about \d+ hours") as said,
        pytest.raises(KeyboardInterrupt),
    ):
        ces_sim.run(community(16, 3, 1, slow, step_minutes=15), out=tmp_path)
    settings = dict(re.findall(r"--set ([\w.]+)=([\w-]+)", str(said[0].message)))
    assert {"settlement.period", "settlement.rule", "data.step_minutes"} <= settings.keys()
    assert "settlement.method" not in settings
    ces_sim.load_scenario(community(2), {k: int(v) if v.isdigit() else v for k, v in settings.items()})


def test_an_ordinary_year_or_a_time_limit_brings_no_warning():
    year = Workload.of_run(prepare(community(10, 3, 1, LINKED | {"simulation.years": 1}, step_minutes=15)))
    assert year.warning() is None
    assert warning_of_many([year] * 2) is None
    assert "hours" in warning_of_many([year] * 100)
    assert replace(year, rule="shapley", days=3650).warning()
    assert replace(year, rule="shapley", days=3650, time_limit=5).warning() is None
