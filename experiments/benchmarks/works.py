"""Each piece of work, with its target. `cases` is the folder of reference cases, and `scratch` is empty."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ces_sim
from ces_sim.meters.read import read_meters
from experiments.benchmarks.measuring import LPS_PER_PASS, command, in_lps, timed
from experiments.benchmarks.rival import nucleolus_by_enumeration


@dataclass(frozen=True)
class Figure:
    work: str
    value: float
    unit: str
    target: float | None = None
    detail: str = ""
    at_least: bool = False

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return self.value >= self.target if self.at_least else self.value <= self.target


Figures = Iterator[Figure]


def against_other_methods(case: Path) -> Figures:
    """Within one process, so start-up is left out."""
    ces_sim.allocate(case)
    times, results = zip(*(timed(partial(ces_sim.allocate, case)) for _ in range(3)), strict=True)
    cuts = statistics.median(times)
    others: dict[str, tuple[Callable[[], object], float | None]] = {
        "milp": (lambda: ces_sim.allocate(case, method="milp").shares, 100),
        "enumeration with coopgame-py": (lambda: nucleolus_by_enumeration(case), None),
    }
    for name, (method, target) in others.items():
        seconds, shares = timed(method)
        if not np.allclose(np.asarray(shares), results[0].shares, rtol=0, atol=1e-3):
            raise RuntimeError(f"{name} and cuts disagree on {case}.")
        detail = f"{seconds:.1f} s against {cuts:.2f} s"
        yield Figure(
            f"{case.stem}: cuts against {name}", seconds / cuts, "times faster", target, detail, at_least=True
        )


def exact_nucleolus(case: Path, most_lps: float, repeats: int) -> Figures:
    trials = sorted((in_lps(case, "allocate", case) for _ in range(repeats)), key=lambda trial: trial[0])
    lps, run = trials[repeats // 2]
    if not run.output["exact"]:
        raise RuntimeError(f"{case} was not solved exactly.")
    detail = (
        f"{run.seconds:.1f} s, LP {run.seconds / lps:.2f} s, {run.output['coalitions_solved']} coalitions; "
        f"each run: {', '.join(f'{lps:.1f}' for lps, _ in trials)} LP"
    )
    yield Figure(f"{case.stem}: exact nucleolus", lps, "LP", most_lps, detail)
    yield Figure(f"{case.stem}: memory", run.gigabytes, "GB", 1)


def time_limited(cases: Path, scratch: Path) -> Figures:
    run = command("allocate", cases / "fifty.toml", "--time-limit", 120)
    low, high = run.output["dsat_bounds"]
    yield Figure("fifty: time with a limit of 120 s", run.seconds, "s", 132)
    yield Figure("fifty: DSAT's high bound", high, "a day", 0, f"low bound {low:.3f}")


def year(case: Path, scratch: Path, most_passes: float) -> Figures:
    lps, run = in_lps(case, "run", case, "--out", scratch)
    detail = f"{run.seconds:.0f} s, LP {run.seconds / lps:.2f} s"
    yield Figure(f"{case.stem}: run", lps / LPS_PER_PASS, "passes", most_passes, detail)
    yield Figure(f"{case.stem}: memory", run.gigabytes, "GB", 2)


def audit(cases: Path, scratch: Path) -> Figures:
    run = command("run", cases / "five-year.toml", "--out", scratch)
    audited = command("audit", scratch)
    detail = f"{audited.seconds:.0f} s against {run.seconds:.0f} s; DSAT {audited.output['dsat']:.3f}"
    yield Figure("five-year: audit", audited.seconds / run.seconds, "runs", 5, detail)


def thousand(cases: Path, scratch: Path) -> Figures:
    """Thirty days of the campus. Each copy of a building is scaled, and taken from another week."""
    meters = read_meters(ces_sim.load_scenario(cases / "campus-year.toml").data)
    generator, steps = np.random.default_rng(0), 30 * 24
    loads = {
        f"b{i}": meters.load[i % 100, 168 * (i // 100) :][:steps] * generator.uniform(0.5, 1.5)
        for i in range(1000)
    }
    table = pd.DataFrame(loads, meters.stamps[:steps].rename("time")).round(2)
    runs = []
    for count in (100, 1000):
        table.iloc[:, :count].to_csv(file := scratch / f"{count}.csv")
        runs.append(
            command(
                "run", cases / "campus-year.toml", "--set", f"data.load={file}", "--out", scratch / str(count)
            )
        )
    detail = f"{runs[1].seconds:.0f} s against {runs[0].seconds:.0f} s"
    yield Figure("1,000 buildings against 100: time", runs[1].seconds / runs[0].seconds, "times", 20, detail)
    yield Figure("1,000 buildings: memory", runs[1].gigabytes, "GB", 4)


def decades(cases: Path, scratch: Path) -> Figures:
    """The bundled default of five buildings."""
    one, ten, twenty = (
        command("run", "--set", f"simulation.years={n}", "--out", scratch / str(n)) for n in (1, 10, 20)
    )
    detail = f"{ten.seconds:.0f} s against {one.seconds:.0f} s"
    yield Figure("ten years against one: time", ten.seconds / one.seconds, "times", 3, detail)
    yield Figure("ten years against one: memory", ten.gigabytes / one.gigabytes, "times", 1.5)
    yield Figure("twenty years: memory", twenty.gigabytes, "GB", 1)


def sweep(cases: Path, scratch: Path) -> Figures:
    """Forty variants of the bundled default, for a month each."""
    grid = [
        "--vary",
        f"storage.energy_cost={','.join(map(str, range(100, 200, 10)))}",
        "--vary",
        "tariff.sell=0,0.01,0.02,0.03",
    ]
    short = ["--set", "simulation.days=31", "--set", "planning.refine=false"]
    one, two = (
        command("sweep", "default", *grid, *short, "--workers", n, "--out", scratch / str(n)) for n in (1, 2)
    )
    detail = f"{one.seconds:.0f} s against {two.seconds:.0f} s"
    yield Figure(
        "sweep: two workers against one",
        one.seconds / two.seconds,
        "times faster",
        1.7,
        detail,
        at_least=True,
    )


WORKS: dict[str, Callable[[Path, Path], Figures]] = {
    "ten": lambda cases, scratch: against_other_methods(cases / "ten.toml"),
    "twenty": lambda cases, scratch: exact_nucleolus(cases / "twenty.toml", 10, repeats=5),
    "thirty": lambda cases, scratch: exact_nucleolus(cases / "thirty.toml", 250, repeats=1),
    "fifty": time_limited,
    "ten-year": lambda cases, scratch: year(cases / "ten-year.toml", scratch, 3),
    "twenty-year": lambda cases, scratch: year(cases / "twenty-year.toml", scratch, 6),
    "campus-year": lambda cases, scratch: year(cases / "campus-year.toml", scratch, 1),
    "audit": audit,
    "thousand": thousand,
    "decades": decades,
    "sweep": sweep,
}
