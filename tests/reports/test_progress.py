"""The stage, the time left, and the advice when a job will take hours."""

import threading

from rich import progress as bars

from ces_sim.reports.terminal import progress


def paced(seconds_per_step, steps, total):
    now = [0.0]
    display = progress._Display(
        bars.Progress(disable=True, get_time=lambda: now[0], speed_estimate_period=1e9)
    )
    display.stage("Simulating", total)
    for _ in range(steps):
        now[0] += seconds_per_step
        display.advance()
    display.print_line()
    display.print_line()


def test_the_time_left_follows_the_pace_so_far(capsys):
    paced(2, 25, 100)
    said = capsys.readouterr().err
    assert said.splitlines()[-1] == "Simulating [#####               ] 25/100: about 0:02:30 left"
    assert "quicker" not in said


def test_a_job_of_hours_names_quicker_settings_once(capsys):
    paced(120, 25, 100)
    assert capsys.readouterr().err.count("settlement.rule=dual-price") == 1


def test_a_stage_that_reports_nothing_still_moves(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    heard = threading.Event()
    monkeypatch.setattr(progress._Display, "warn", lambda _, line: line == "Planning: sizing" and heard.set())
    with progress.showing_progress() as display:
        display.stage("Planning")
        display.status("sizing")
        assert heard.wait(60)
