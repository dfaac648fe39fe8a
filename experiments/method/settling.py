"""Settlements and audits, read off a community's tables with no further LP of the battery."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog

from ces_sim.game import Game, rules
from ces_sim.game.coalitions import all_rows
from ces_sim.timeseries.calendar import closes_period
from ces_sim.timeseries.series import Floats
from experiments.method.solving import Community

# Not one of ces-sim's rules: each member keeps the part of the real saving that the plan's nucleolus gave it.
AS_PLANNED = "as-planned"
RULES = ("nucleolus", "dual-price", "shapley", "proportional", "ownership", "equal", AS_PLANNED)


def settlements(community: Community, rule: str) -> list[Floats]:
    """The shares of each month of a year in which nobody leaves."""
    year, settled = community.year, []
    for days in _months(community):
        costs, bills, baseline = (
            table[days].sum(axis=0) for table in (year["costs"], community.bills, year["no_storage"])
        )
        capital = costs[-1] - bills.sum()
        match rule:
            case "nucleolus":
                shares = _nucleolus(costs)
            case "shapley":
                shares = Game(costs[1:]).shapley()
            case "dual-price":
                shares = year["dual_prices"][days].sum(axis=0)
            case "proportional":
                shares = rules.proportional(bills, baseline, capital, 1e-10 * baseline.sum())
            case "ownership":
                shares = rules.by_ownership(bills, year["ownership"] * capital)
            case "equal":
                shares = rules.equal_saving(baseline, costs[-1])
            case "as-planned":
                shares = baseline - year["ownership"] * (baseline.sum() - costs[-1])
            case _:
                raise ValueError(f"{rule!r} is not one of {RULES}")
        settled.append(shares)
    return settled


def charged(community: Community, rule: str) -> Floats:
    """The year's shares with the refined size, settled monthly."""
    return np.asarray(np.sum(settlements(community, rule), axis=0))


def charged_by_nucleolus(community: Community, daily_costs: Floats) -> Floats:
    """The year's shares with another size, settled monthly."""
    monthly = [_nucleolus(daily_costs[days].sum(axis=0)) for days in _months(community)]
    return np.asarray(np.sum(monthly, axis=0))


def audited_dsat(community: Community, shares: Floats) -> float:
    return Game(community.missized["rebuild_costs"][1:]).dsat(shares).value


def bearable_regret(rebuild_costs: Floats) -> float:
    """The largest sizing regret that some split can share out and still pass the audit."""
    rows = all_rows(len(rebuild_costs).bit_length() - 1)[1:-1]
    most = linprog(-np.ones(rows.shape[1]), rows.astype(float), rebuild_costs[1:-1], bounds=(None, None))
    return float(-most.fun - rebuild_costs[-1])


def _nucleolus(costs: Floats) -> Floats:
    game = Game(costs[1:])
    shares = game.nucleolus()
    # Where sharing saves nothing, rounding can leave no imputation.
    return game.prenucleolus() if shares is None else shares


def _months(community: Community) -> Iterator[slice]:
    dates, start = community.year["dates"].tolist(), 0
    for stop, date in enumerate(dates, 1):
        if closes_period(date, "month") or stop == len(dates):
            yield slice(start, stop)
            start = stop
