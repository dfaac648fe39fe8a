"""Real meters: short steps, carried energy and monthly peaks."""

from collections.abc import Callable
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import piqp
from scipy import sparse

import ces_sim
from ces_sim.allocation.allocator import Allocator
from ces_sim.allocation.cost_games import TakeShareGame
from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import everyone
from ces_sim.meters.read import read_meters
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.formulation.block import hindsight_block
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.simulation.preparation import prepare
from experiments.benchmarks.measuring import LPS_PER_PASS, Measured, command, in_lps, timed
from experiments.benchmarks.works import Figure, Figures

_HIGHS_LIMIT_SECONDS = 120.0
# In hours of the group's mean load, and as a fraction of it.
_BATTERY = np.array([4.0, 1.0])


def _year(
    cases: Path, name: str, label: str, most: float, out: Path, *settings: str
) -> tuple[list[Figure], Measured]:
    flags = [part for setting in settings for part in ("--set", setting)]
    lps, run = in_lps(cases / "ten.toml", "run", cases / f"{name}.toml", *flags, "--out", out)
    detail = f"{run.seconds:.0f} s, LP {run.seconds / lps:.2f} s"
    time = Figure(f"{label}: run", lps / LPS_PER_PASS, "passes", most, detail)
    return [time, Figure(f"{label}: memory", run.gigabytes, "GB", 2)], run


def village(cases: Path, scratch: Path) -> Figures:
    compile_once(scratch)
    yield from _year(cases, "village-year", "village-year", 12, scratch / "year")[0]


def shops(cases: Path, scratch: Path) -> Figures:
    compile_once(scratch)
    yield from _year(cases, "shops-year", "shops-year", 9, scratch / "year")[0]


def twenty_by_dual_prices(cases: Path, scratch: Path) -> Figures:
    compile_once(scratch)
    load = ces_sim.load_scenario(cases / "village-year.toml").data.load
    names = pd.read_csv(str(load), nrows=0).columns[1:21].tolist()
    settings = f"data.buildings={names}", "settlement.rule=dual-price"
    yield from _year(
        cases, "village-year", "village-year, 20 by dual prices", 12, scratch / "year", *settings
    )[0]


def five_minutes(cases: Path, scratch: Path) -> Figures:
    """Each quarter-hour's energy is spread over its thirds at random."""
    compile_once(scratch)
    case, flags = cases / "village-year.toml", []
    meters = read_meters(ces_sim.load_scenario(case).data)
    for role, values in {"load": meters.load, "generation": meters.generation}.items():
        weights = np.random.default_rng(len(flags)).uniform(0.7, 1.3, (*values.shape, 3))
        thirds = (values[:, :, None] * weights / weights.mean(axis=2, keepdims=True)).reshape(len(values), -1)
        times = pd.date_range(meters.stamps[0], periods=thirds.shape[1], freq="5min", name="time")
        pd.DataFrame(thirds.T, times, meters.names).round(3).to_csv(file := scratch / f"{role}.csv")
        flags += ["--set", f"data.{role}={file}"]
    coarse, fine = (
        command("run", case, "--out", scratch / "15"),
        command("run", case, *flags, "--out", scratch / "5"),
    )
    label = "village-year, 5 minutes against 15"
    detail = f"{fine.seconds:.0f} s against {coarse.seconds:.0f} s"
    yield Figure(f"{label}: time", fine.seconds / coarse.seconds, "times", 4, detail)
    yield Figure(
        f"{label}: memory", fine.gigabytes / coarse.gigabytes, "times", 4, f"{fine.gigabytes:.2f} GB"
    )


def quarter(cases: Path, scratch: Path) -> Figures:
    """The nucleolus of April to June, against the mean of those of its months."""
    compile_once(scratch)
    scenario = ces_sim.load_scenario(cases / "village-year.toml")
    days = [day for day in prepare(scenario).planning_days() if day.date.month in (4, 5, 6)]
    holdings = np.outer(np.mean([day.load.mean(axis=1) for day in days], axis=0), _BATTERY)

    def settle(months: set[int]) -> None:
        subproblem = Subproblem(hindsight_block([day for day in days if day.date.month in months]))
        game = TakeShareGame([subproblem], holdings[None], np.zeros(len(holdings)))
        Allocator(game, scenario.settlement).split("nucleolus", NotImplemented, Budget())

    month = np.mean([timed(lambda m=m: settle({m}))[0] for m in (4, 5, 6)])
    whole = timed(lambda: settle({4, 5, 6}))[0]
    yield Figure(
        "a linked quarter against a month", whole / month, "times", 4, f"{whole:.1f} s against {month:.1f} s"
    )


def one_month(cases: Path, scratch: Path) -> Figures:
    """The whole group's May, solved cold on one core. Building the LP is left out."""
    compile_once(scratch)
    for name in ("village-year", "shops-year"):
        days = prepare(ces_sim.load_scenario(cases / f"{name}.toml")).planning_days()
        block = hindsight_block([day for day in days if day.date.month == 5])
        size, group = block.inputs["load"].sum(axis=0).mean() * _BATTERY, everyone(len(block.names))
        Subproblem(block).bills(group, size)
        subproblem = Subproblem(block)
        ours, bills = timed(
            lambda subproblem=subproblem, group=group, size=size: subproblem.bills(group, size)
        )
        lp, compiled = _as_lp(subproblem.compiled, size), subproblem.compiled
        for peer, solve in _PEERS.items():
            seconds, cost = solve(lp)
            detail = f"{seconds:.2f} s against {ours:.2f} s"
            if cost is None:
                detail += ", and it had not ended optimal by then"
            else:
                cost = (
                    cost * compiled.price_unit * compiled.kw_unit
                    + compiled.costs(private=False).constant.sum()
                )
                if abs(cost - bills) > 1e-6 * block.money_scale:
                    raise RuntimeError(f"{peer} and ces-sim disagree on May of {name}: {cost} and {bills}.")
            yield Figure(f"a month of {name}: against {peer}", seconds / ours, "times faster", detail=detail)


def compile_once(scratch: Path) -> None:
    """The kernel is compiled at its first use after an installation, which no figure should include."""
    command(
        "run",
        "quarter-hours",
        "--set",
        "simulation.days=2",
        "--set",
        "planning.days=1",
        "--out",
        scratch / "0",
    )


def _as_lp(compiled: CompiledBlock, size: np.ndarray) -> highspy.HighsLp:
    members = np.arange(len(compiled.block.names))
    lp = compiled.load(members, 1, compiled.costs(private=False).linear).getLp()
    supplied = compiled.template.supply @ size / compiled.kw_unit
    lp.row_upper_ = np.append(lp.row_upper_[: -len(supplied)], supplied)
    return lp


def _by_highs(method: str) -> Callable[[highspy.HighsLp], tuple[float, float | None]]:
    def solve(lp: highspy.HighsLp) -> tuple[float, float | None]:
        highs = highspy.Highs()
        for option, value in {
            "output_flag": False,
            "solver": method,
            "time_limit": _HIGHS_LIMIT_SECONDS,
        }.items():
            highs.setOptionValue(option, value)
        highs.passModel(lp)
        seconds = timed(highs.run)[0]
        is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return seconds, highs.getObjectiveValue() if is_optimal else None

    return solve


def _by_piqp(lp: highspy.HighsLp) -> tuple[float, float | None]:
    columns = lp.a_matrix_
    matrix = sparse.csc_matrix(
        (columns.value_, columns.index_, columns.start_), (lp.num_row_, lp.num_col_)
    ).tocsr()
    costs, lower, upper = (np.asarray(part) for part in (lp.col_cost_, lp.row_lower_, lp.row_upper_))
    equal, solver = lower == upper, piqp.SparseSolver()
    problem = (
        sparse.csc_matrix((len(costs), len(costs))),
        costs,
        *(matrix[equal].tocsc(), upper[equal]),
        *(matrix[~equal].tocsc(), lower[~equal], upper[~equal]),
        *(np.asarray(lp.col_lower_), np.asarray(lp.col_upper_)),
    )
    seconds, status = timed(lambda: (solver.setup(*problem), solver.solve())[1])
    return seconds, float(costs @ solver.result.x) if status == piqp.PIQP_SOLVED else None


_PEERS = {
    "HiGHS's simplex": _by_highs("simplex"),
    "HiGHS's interior point": _by_highs("ipm"),
    "PIQP": _by_piqp,
}

WORKS = {
    "village-year": village,
    "shops-year": shops,
    "village-twenty": twenty_by_dual_prices,
    "quarter": quarter,
    "five-minutes": five_minutes,
    "one-month": one_month,
}
