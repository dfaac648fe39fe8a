"""The stopwatch, and the unit that times are given in."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import highspy

import ces_sim
from ces_sim.optimisation.formulation.pyomo_model import LoadedModel

Result = TypeVar("Result")

LPS_PER_PASS = 36.5
# A child's peak memory starts from that of the process that forks it, so a bare interpreter does the forking.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[2:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
open(sys.argv[1], "w").write(f"{time.perf_counter() - started} {peak}")
sys.exit(code)
"""


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float
    """The peak of the largest single process."""
    output: dict[str, Any]


def command(*arguments: object) -> Measured:
    """One whole `ces-sim ... --json` process."""
    with tempfile.TemporaryDirectory() as folder:
        figures = Path(folder, "figures")
        line = [sys.executable, "-m", "ces_sim", *map(str, arguments), "--json"]
        done = subprocess.run(
            [sys.executable, "-c", _LAUNCHER, figures, *line], capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{' '.join(line)} failed:\n{done.stderr}")
        seconds, peak = map(float, figures.read_text().split())
    return Measured(seconds, peak / 1e9, json.loads(done.stdout))


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def in_lps(scenario: Path, *arguments: object) -> tuple[float, Measured]:
    """A command's time in LPs. The unit is taken before and after it, since a machine's speed drifts."""
    before = _lp_times(scenario)
    run = command(*arguments)
    return run.seconds / statistics.median(before + _lp_times(scenario)), run


def _lp_times(scenario: Path) -> list[float]:
    """Cold solves of the whole group's planning LP on ten days, with HiGHS's default options."""
    lp = LoadedModel(ces_sim.planning_model(scenario, {"planning.days": 10})).highs.getLp()
    times: list[float] = []
    while len(times) < 3 and sum(times) < 10:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.passModel(lp)
        times.append(timed(highs.run)[0])
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"The planning LP of {scenario} did not end optimal.")
    return times
