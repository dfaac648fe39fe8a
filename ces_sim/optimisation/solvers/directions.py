"""The MILP that picks which way each account and meter runs, at the steps where an LP would run both."""

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ces_sim.game.highs import Status, add_dense_rows, not_optimal, set_objective
from ces_sim.optimisation.formulation.equations import (
    Component,
    add_operation,
    forbid_both_ways,
)
from ces_sim.optimisation.formulation.pyomo_model import LoadedModel, indexed_data, variable_bills
from ces_sim.optimisation.formulation.shape import DRAWN_FROM_GRID
from ces_sim.optimisation.formulation.template import PYOMO_LOCK, Indices, Steps
from ces_sim.optimisation.solvers import tie_breaking
from ces_sim.optimisation.solvers.compiled import CompiledBlock, to_digits
from ces_sim.timeseries.series import Floats

# A limit on nodes, not on time, so that the dispatch is the same on every machine.
_MOST_NODES = 300
_MIP_GAP = 1e-6
# The objective is scaled so that the block's money scale counts as this much.
_SCALED_MONEY = 1e3
# Costs keep so many binary digits, so that the search takes the same path at any scale of prices.
_DIGITS = 2.0**36


def choose_directions(
    compiled: CompiledBlock,
    members: Indices,
    size: Floats,
    at_battery: Steps,
    at_meter: Steps,
    together: Steps,
    *,
    least_peak: bool,
) -> tuple[Steps, Steps, bool]:
    """Return masks by member and step of charging and of importing, and whether they are proved optimal.

    `at_battery` and `at_meter` mark the steps that get a binary. At the steps `together`, all the accounts
    run the same way.
    """
    block, order = compiled.block, np.argsort(compiled.rank[members])
    buildings, place = dict(enumerate(members[order].tolist())), np.argsort(order)
    twins = [sorted(place[group].tolist()) for group in compiled.twins] if len(members) > 1 else []
    # Rounded, since with a node limit the size's last digit could change the flows.
    energy, power = to_digits(size, 9).tolist()
    with PYOMO_LOCK:
        m = pyo.ConcreteModel()
        data = indexed_data(block, buildings)
        add_operation(m, block.shape, list(buildings), data, energy, power)
        battery_steps, meter_steps = (
            [(b, t) for b, t in np.argwhere(at[order]).tolist()] for at in (at_battery, at_meter)
        )
        joint_steps = set(np.flatnonzero(together).tolist())
        forbid_both_ways(m, data, power, battery_steps, meter_steps, joint_steps, sorted(twins))
        m.cost = pyo.Objective(
            expr=variable_bills(m, block, buildings) * _SCALED_MONEY / (block.money_scale or 1.0)
        )
        model = LoadedModel(m, mip_abs_gap=_MIP_GAP * _SCALED_MONEY, mip_max_nodes=_MOST_NODES)
    highs, (digits, exponents) = model.highs, np.frexp(model.costs)
    costs = np.ldexp(np.rint(digits * _DIGITS) / _DIGITS, exponents)
    set_objective(highs, costs)
    highs.run()
    status, solution = highs.getModelStatus(), highs.getSolution()
    if status not in (Status.kOptimal, Status.kSolutionLimit) or not solution.value_valid:
        raise not_optimal(highs, f"the dispatch of {block.label} with binaries")
    values = np.array(solution.col_value)
    if least_peak and status == Status.kOptimal and size.all():
        add_dense_rows(highs, costs, -np.inf, costs @ values)
        values = _with_least_peak(compiled, members[order], m, model, values)

    def flow(name: str) -> Floats:
        return values[model.columns(m.component(name))].reshape(at_meter.shape)[place]

    # Twins have the same binaries, so their mean runs the way that each of them may.
    net, metered = flow("charge") - flow("discharge"), flow("imported") - flow("exported")
    if block.shape.has_sharing:
        metered += flow("taken") - flow("given")
    if twins:
        net, metered = compiled.evened(net), compiled.evened(metered)
    noise = 1e-9 * compiled.kw_unit
    return np.where(together, net.sum(axis=0), net) >= -noise, metered >= -noise, status == Status.kOptimal


def _with_least_peak(
    compiled: CompiledBlock, members: Indices, m: Component, model: LoadedModel, cheapest: Floats
) -> Floats:
    """The columns' values at the least peak. The model's cost is already capped at that of `cheapest`."""
    highs, data, day_steps = model.highs, compiled.block.inputs, compiled.block.day_steps
    steps, idle = sum(day_steps), (data["load"] - data["generation"])[members].sum(axis=0)
    columns = np.concatenate([model.columns(m.component(name)) for name in DRAWN_FROM_GRID])
    signs = np.repeat(list(DRAWN_FROM_GRID.values()), len(members) * steps).astype(float)
    net = sparse.csr_array((signs, (np.arange(len(columns)) % steps, columns)), shape=(steps, len(cheapest)))
    tie_breaking.minimise_peak(highs, net, idle, day_steps)
    peaks = np.maximum(np.maximum.reduceat(net @ cheapest + idle, np.cumsum([0, *day_steps[:-1]])), 0)
    start = np.concatenate([cheapest, peaks, [peaks.max()]])
    highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    highs.setOptionValue("mip_abs_gap", _MIP_GAP * compiled.kw_unit)
    highs.run()
    solution = highs.getSolution()
    return np.array(solution.col_value[: len(cheapest)]) if solution.value_valid else cheapest
