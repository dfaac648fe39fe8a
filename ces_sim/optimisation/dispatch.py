"""The cheapest dispatch of a block that a real battery and meter could follow.

The LP may charge and discharge at once, to burn energy at a negative price. Only then is a MILP needed.
"""

from dataclasses import replace

import numpy as np

from ces_sim.game.coalitions import everyone
from ces_sim.optimisation.decomposition.cuts import GroupSolves, Subproblem
from ces_sim.optimisation.formulation.block import Block
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.optimisation.formulation.template import Indices, Steps
from ces_sim.optimisation.solvers.block_lp import BlockLP
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.optimisation.solvers.long_blocks import InteriorLP
from ces_sim.optimisation.solvers.simplex import SimplexLP
from ces_sim.optimisation.solvers.solve_cache import cached_solve
from ces_sim.optimisation.solvers.warm_start import in_batches
from ces_sim.timeseries.series import Floats

_NO_FLOW = 1e-8


def dispatch(block: Block, size: Floats, *, binaries: bool = True) -> tuple[Flows, Subproblem]:
    """Dispatch the block's buildings on one battery. Also returns the solved subproblem, for the games.

    Without `binaries`, flows that would need them are returned as the LP left them, and not `proved`.
    """
    subproblem = Subproblem(block.convex())
    flows, group_solves = cached_solve(
        lambda: ("shared", block.digest, size.tobytes(), binaries),
        lambda: _dispatch_shared(block, subproblem, size, binaries),
    )
    subproblem.store_all(group_solves)
    return flows, subproblem


def _dispatch_shared(
    block: Block, subproblem: Subproblem, size: Floats, binaries: bool
) -> tuple[Flows, GroupSolves]:
    members = np.arange(len(block.names))
    compiled, lp = subproblem.compiled, subproblem.make_lp(members[None, :], size, for_dispatch=True)
    subproblem.store_solution(everyone(len(members)), size, lp.solve(size[None, :]))
    flows = _as_flows(compiled, members, compiled.evened(lp.least_throughput()))
    burns = _burns_between_accounts(block, members, flows, compiled.kw_unit)
    if burns.any() or _needs_binaries(block, flows, compiled.kw_unit).any():
        flows = _with_binaries(block, members, size, flows) if binaries else replace(flows, proved=False)
    return flows, subproblem.group_solves


def dispatch_privately(
    block: Block, sizes: Floats, *, binaries: bool = True, least_peak: bool = True
) -> Flows:
    """Dispatch each building on its own battery. If only the cost matters, `least_peak=False` is quicker."""
    return cached_solve(
        lambda: ("private", block.digest, sizes.tobytes(), binaries, least_peak),
        lambda: _dispatch_private(block, sizes, binaries, least_peak),
    )


def _dispatch_private(block: Block, sizes: Floats, binaries: bool, least_peak: bool) -> Flows:
    compiled, members = CompiledBlock(block.convex()), np.arange(len(sizes))
    columns = [
        _best_columns(compiled, batch[:, None], sizes[batch], least_peak) for batch in in_batches(members)
    ]
    flows = _as_flows(compiled, members, np.vstack(columns))
    unphysical = np.flatnonzero(_needs_binaries(block, flows, compiled.kw_unit))
    if not binaries:
        return replace(flows, proved=not len(unphysical))
    for building in unphysical:
        relaxed = Flows(**{name: values[[building]] for name, values in flows.arrays.items()}, proved=True)
        real = _with_binaries(block, np.array([building]), sizes[building], relaxed, least_peak)
        for name, values in flows.arrays.items():
            values[building] = real.arrays[name][0]
        flows = replace(flows, proved=flows.proved and real.proved)
    return flows


def _best_columns(compiled: CompiledBlock, groups: Indices, sizes: Floats, least_peak: bool) -> Floats:
    lp: BlockLP = (
        InteriorLP(compiled, groups, for_dispatch=True) if compiled.is_long else SimplexLP(compiled, groups)
    )
    lp.solve(sizes)
    return lp.least_throughput(least_peak=least_peak)


def _as_flows(compiled: CompiledBlock, members: Indices, columns: Floats) -> Flows:
    values = compiled.variables(members, columns)
    noise = 1e-11 * compiled.kw_unit
    curtailed, charge, discharge = (
        np.where(values[n] > noise, values[n], 0.0) for n in ("curtailed", "charge", "discharge")
    )
    stored = np.where(np.abs(values["stored"]) > noise, values["stored"], 0.0)
    # Where the two prices are equal, the LP is free to import and export at once. The meter sees the net.
    net = values["imported"] - values["exported"]
    imported, exported = np.where(net > noise, net, 0.0), np.where(-net > noise, -net, 0.0)
    return Flows(imported, exported, curtailed, charge, discharge, stored)


def _both_ways(flows: Flows, kw_unit: float) -> Steps:
    return np.minimum(flows.charge, flows.discharge) > _NO_FLOW * kw_unit


def _burns_between_accounts(block: Block, members: Indices, flows: Flows, kw_unit: float) -> Steps:
    """By step: whether a price pays for the losses of one account charging while another discharges.

    A battery on its own meter has no accounts, and so may never do that.
    """
    least, buy, sell = _NO_FLOW * kw_unit, block.prices["buy"][members], block.prices["sell"][members]
    dumps = (np.minimum(flows.discharge, flows.exported) > least) & (sell < 0)
    both_ways = np.minimum(flows.charge.max(axis=0), flows.discharge.max(axis=0)) > least
    return np.asarray(both_ways & ((dumps | (buy < 0)).any(axis=0) | block.shape.own_meter))


def _needs_binaries(block: Block, flows: Flows, kw_unit: float) -> Steps:
    """By building: whether the LP burnt energy in losses, or priced a step only approximately."""
    return np.asarray((_both_ways(flows, kw_unit) | (block.prices["sell"] > block.prices["buy"])).any(axis=1))


def _with_binaries(
    block: Block, members: Indices, size: Floats, relaxed: Flows, least_peak: bool = True
) -> Flows:
    """A MILP picks the direction at each step where the LP ran both ways. The LP is then solved again.

    `members` is one building, or all of them.
    """
    from ces_sim.optimisation.solvers.directions import choose_directions  # It imports Pyomo.

    free = CompiledBlock(block)
    kw_unit = free.kw_unit
    buy, sell = block.prices["buy"][members], block.prices["sell"][members]
    at_meter = sell > buy
    at_battery = _both_ways(relaxed, kw_unit)
    paid_to_import = (buy < 0).any(axis=0) & bool(size.all())
    together = _burns_between_accounts(block, members, relaxed, kw_unit) | paid_to_import
    while True:
        at_battery |= together
        charging, importing, proved = choose_directions(
            free, members, size, at_battery, at_meter, together, least_peak=least_peak
        )
        closed = {
            "charge_limit": at_battery & ~charging,
            "discharge_limit": at_battery & charging,
            "imported_limit": at_meter & ~importing,
            "exported_limit": at_meter & importing,
        }
        inputs = block.inputs | {name: block.inputs[name].copy() for name in closed}
        for name, steps in closed.items():
            inputs[name][members] = np.where(steps, 0.0, inputs[name][members])
        compiled = CompiledBlock(replace(block, inputs=inputs))
        columns = _best_columns(compiled, members[None, :], size[None, :], least_peak)
        flows = _as_flows(compiled, members, compiled.evened(columns) if len(members) > 1 else columns)
        more, burns = _both_ways(flows, kw_unit), _burns_between_accounts(block, members, flows, kw_unit)
        if not (more.any() or burns.any()):
            return replace(flows, proved=proved)
        at_battery |= more
        together |= burns
