"""Solves are shared, and no result shows it."""

import json

import numpy as np
import pytest

from ces_sim.horizon.horizon import Horizon
from ces_sim.optimisation.solvers import solve_cache
from ces_sim.optimisation.solvers.simplex import SimplexLP
from ces_sim.sweeps import tasks
from tests.communities import community
from tests.sweeps.test_jobs import jobs
from tests.sweeps.test_sweeping import counting

GIVEN = {"storage.energy_kwh": 60.0, "storage.power_kw": 12.0, "settlement.period": "day", "planning.days": 1}


def summaries(batch, answers, monkeypatch):
    monkeypatch.setattr(tasks, "_solve_cache", lambda: answers)
    plans = {job.plan_key: job for job in batch}
    plans = {key: tasks.make_plan(job.payload, tasks.own_version()) for key, job in plans.items()}
    files = {
        job: tasks.make_run(job.payload, tasks.own_version(), plans[job.plan_key], True) for job in batch
    }
    return {job: json.loads(made["summary.json"]) for job, made in files.items()}


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 4))])
def test_runs_that_share_solves_equal_runs_alone_to_the_last_bit(site, seed, monkeypatch):
    generator = np.random.default_rng(seed)
    axes = [
        {"settlement.outside_option": ["take-share", "walk-away"]},
        {"operation.forecast": ["perfect", "noisy"]},
        {"tariff.sell": [0.02, 0.05]},
        {"storage.day_boundary": ["empty", "carry"]},
        {"settlement.outside_option": ["take-share", "rebuild"]},
        {"dynamics.start": ["grand", "alone"]},
    ]
    vary = axes[seed] | {"settlement.rule": ["nucleolus", "proportional"], "simulation.seed": [0, 1]}
    options = {
        "dynamics.perception_error": 0.5,
        "tariff.demand_charge": 0.1,
        "simulation.days": 3,
        "data.step_minutes": 240,
    }
    batch = jobs(site, vary, GIVEN | options | {"tariff.demand_period": ("day", "month")[seed % 3 == 2]})
    solves = counting(monkeypatch, SimplexLP, "solve")
    alone = summaries(batch, None, monkeypatch)
    needed = len(solves)
    assert any(summary["stability"]["breakaways"] for summary in alone.values())
    shuffled = [batch[position] for position in generator.permutation(len(batch))]
    assert summaries(shuffled, solve_cache.SolveCache(), monkeypatch) == alone
    assert len(solves) - needed < needed


def test_repeated_days_are_solved_once_and_give_the_same_run(run, monkeypatch):
    solves, counts = counting(monkeypatch, SimplexLP, "solve"), []
    for days in (2, 6):
        shared = run(community(3, 2, overrides=GIVEN | {"simulation.days": days}))
        counts.append(len(solves) - sum(counts))
    assert counts[0] == counts[1]
    monkeypatch.setattr(Horizon, "repeats_itself", False)
    plain = run(community(3, 2, overrides=GIVEN | {"simulation.days": 6}))
    assert plain.summary == shared.summary
    assert plain.dispatch.equals(shared.dispatch)


def test_the_least_recently_used_results_make_room(monkeypatch):
    monkeypatch.setattr(solve_cache, "_MOST_BYTES", 20_000)
    solved = []

    def ask(key, length=1000):
        solve_cache.cached_solve(lambda: key, lambda: solved.append(key) or np.zeros(length))

    with solve_cache.using_cache(solve_cache.SolveCache()):
        ask("too large", 10_000)
        for key in "abacab":
            ask(key)
    assert solved == ["too large", "a", "b", "c", "b"]
