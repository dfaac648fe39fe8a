"""What shared solves save in a sweep, and how its time and memory grow with its runs."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmarks.measuring import command, timed
from experiments.benchmarks.works import Figure, Figures

_FIRST_RELEASE = "0f45cb2"
"""The commit whose sweeps solve everything again for each variant."""
_RULES = ("nucleolus", "shapley", "equal", "dual-price", "proportional", "ownership")
_RULES_WITH_NO_TIES = _RULES[:3]
_GRID = (
    *("--set", "dynamics.enabled=true", "--vary", f"settlement.rule={','.join(_RULES)}"),
    *("--vary", "dynamics.switching_cost=0,5,20,80", "--vary", "network.kind=complete,ring,path"),
)
_SHORT_RUN = (
    *("--set", "simulation.days=7", "--set", "settlement.period=day"),
    *("--set", "dynamics.perception_error=0.1", "--set", "planning.refine=false"),
)
_WORKERS = 2


def variants(cases: Path, scratch: Path) -> Figures:
    """Six rules, four switching costs and three networks. The first release comes from git's history."""
    arguments = ("sweep", str(cases / "five-year.toml"), *_GRID, "--workers", str(_WORKERS))
    now = command(*arguments, "--tables-only", "--out", scratch / "now")
    release = _first_release(scratch / "release")
    absent = "" if release else f"no comparison, since git has no commit {_FIRST_RELEASE} here"
    yield Figure("72 variants: time", now.seconds, "s", detail=absent)
    if release is None:
        return
    line = [sys.executable, "-m", "ces_sim", *arguments, "--out", str(scratch / "before")]
    environment = os.environ | {"PYTHONPATH": str(release)}
    seconds, _ = timed(
        lambda: subprocess.run(line, cwd=release, env=environment, capture_output=True, check=True)
    )
    work, detail = "72 variants against the first release", f"{now.seconds:.0f} s against {seconds:.0f} s"
    yield Figure(f"{work}: time", seconds / now.seconds, "times faster", 5, detail, at_least=True)
    differing = differing_columns(*(scratch / name / "results.parquet" for name in ("before", "now")))
    yield Figure(f"{work}: rules with no ties", len(differing), "columns differ", 0, ", ".join(differing))


def differing_columns(before: Path, now: Path) -> list[str]:
    """Of two sweeps' results, under the rules that do not depend on which optimum the solver picks."""
    old, new = (
        pd.read_parquet(path).query(f"`settlement.rule` in {_RULES_WITH_NO_TIES}") for path in (before, now)
    )
    return [
        name
        for name in old.select_dtypes(["number", "bool"])
        if not np.allclose(old[name].astype(float), new[name].astype(float), 1e-7, 1e-4, equal_nan=True)
    ]


def many_runs(cases: Path, scratch: Path, runs: int = 1000) -> Figures:
    """A week of the bundled default, in which each seed makes other errors."""
    tenth, whole = (
        command(
            *("sweep", "default", *_SHORT_RUN, "--workers", _WORKERS, "--tables-only"),
            *("--vary", f"simulation.seed={','.join(map(str, range(count)))}", "--out", scratch / str(count)),
        )
        for count in (runs // 10, runs)
    )
    detail = f"{whole.seconds:.0f} s against {tenth.seconds:.0f} s"
    yield Figure(
        f"{runs:,} runs against {runs // 10}: time", whole.seconds / tenth.seconds, "times", 11, detail
    )
    detail = "at most: the largest process's peak, for the client and for each worker"
    yield Figure(f"{runs:,} runs: memory", (1 + _WORKERS) * whole.gigabytes, "GB", 2, detail)


def _first_release(folder: Path) -> Path | None:
    archive = subprocess.run(
        ["git", "archive", _FIRST_RELEASE], cwd=Path(__file__).parents[2], capture_output=True
    )
    if archive.returncode:
        return None
    folder.mkdir()
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


WORKS = {"variants": variants, "many-runs": many_runs}
