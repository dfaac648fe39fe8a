"""Each member's kWh, and what a contract charges for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.solvers.sharing_only import MarketClearing
from ces_sim.optimisation.solvers.threads import parallel_map
from ces_sim.scenario.contract import MID_MARKET, Contract
from ces_sim.timeseries.series import Floats


@dataclass(frozen=True, eq=False)
class Usage:
    """The quantities of a period that a contract puts a price on. Arrays are by member."""

    days: float
    taken_kwh: Floats
    given_kwh: Floats
    drawn_kwh: Floats
    mid_market: Floats
    """The value of the kWh taken less those given, at each step's mean of the buy and sell prices."""
    wear: Floats
    """The part of its running costs that is not on its utility bill."""


def contract_charges(contract: Contract, names: Sequence[str], usage: Usage) -> Floats:
    """Each member's charge at the contract's prices, before `with_remainder` balances the total."""
    price = contract.shared_price
    shared = usage.mid_market if price == MID_MARKET else float(price) * (usage.taken_kwh - usage.given_kwh)
    subscriptions = np.array([contract.subscription.get(name, 0.0) for name in names])
    return np.asarray(shared + contract.drawn_price * usage.drawn_kwh + subscriptions * usage.days)


def with_remainder(charged: Floats, total_cost: float, ownership: Floats) -> Floats:
    """Shares that add up to `total_cost`: any shortfall or surplus of `charged` is divided by ownership."""
    return charged + ownership * (total_cost - float(charged.sum()))


def hindsight_usage(subproblems: Sequence[Subproblem], sizes: Floats, days: float, wear_cost: float) -> Usage:
    """The usage in the cheapest dispatch, when all share a battery of `sizes[block]`."""
    by_block = parallel_map(
        lambda block: _block_usage(subproblems[block], sizes[block]), range(len(subproblems))
    )
    taken, given, discharged, mid_market = np.sum(by_block, axis=0)
    drawn = discharged * (not subproblems[0].block.shape.own_meter)
    return Usage(days, taken, given, drawn, mid_market, wear_cost * discharged)


def _block_usage(subproblem: Subproblem, size: Floats) -> Floats:
    block, members = subproblem.block, np.arange(subproblem.buildings)
    taken = given = discharge = np.zeros(block.inputs["load"].shape)
    if market := subproblem.market(size):
        taken, given = market.exchange()
    else:
        lp = subproblem.make_lp(members[None, :], size, for_dispatch=True)
        lp.solve(size[None, :])
        values = subproblem.compiled.variables(members, subproblem.compiled.evened(lp.least_throughput()))
        discharge = values["discharge"]
        if block.shape.has_sharing:
            taken, given = MarketClearing(block, values).exchange()
    middle = (block.prices["buy"] - block.carbon_charge * block.step_weight + block.prices["sell"]) / 2
    by_step = [kw * block.step_weight for kw in (taken, given, discharge)] + [(taken - given) * middle]
    return np.asarray(block.shape.step_hours * np.sum(by_step, axis=2))
