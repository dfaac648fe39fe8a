"""The formulation with its data filled in, as a Pyomo model that any solver can take."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from ces_sim.game.highs import Highs, new_highs
from ces_sim.optimisation.formulation.block import Block
from ces_sim.optimisation.formulation.capital import CapitalCost
from ces_sim.optimisation.formulation.equations import Component, add_operation, bill
from ces_sim.optimisation.formulation.template_compiler import standard_form

_MIP_OPTIONS: dict[str, float | str | bool] = {
    "presolve": "on",
    "simplex_scale_strategy": 2,
    "simplex_dual_edge_weight_strategy": -1,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 0.0,
    # These trees are small. Sub-MIP heuristics, restarts and strong branching cost more than they save.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


def indexed_data(block: Block, buildings: Mapping[Any, int]) -> dict[str, dict[tuple[Hashable, int], Any]]:
    """The block's data, keyed by (label, position) as Pyomo is. `buildings` maps each label to a row."""
    return {
        name: {
            (label, k): value
            for label, row in buildings.items()
            for k, value in enumerate(values[row].tolist())
        }
        for name, values in block.data.items()
    }


def variable_bills(m: Component, block: Block, buildings: Mapping[Any, int]) -> Component:
    """The sum of the buildings' bills, fixed charges aside."""
    prices = block.prices_for(len(buildings))
    return pyo.quicksum(
        bill(m, block.shape, label, {name: values[row] for name, values in prices.items()})
        for label, row in buildings.items()
    )


def planning_model(blocks: Sequence[Block], price: CapitalCost, members: Sequence[int]) -> Component:
    """The planning LP of one coalition: least capital plus bills, over the size and every dispatch.

    It assumes that a battery is built, so it includes any fixed cost.
    """
    buildings = {blocks[0].names[row]: row for row in members}
    m = pyo.ConcreteModel("shared battery")
    m.energy_kwh = pyo.Var(within=pyo.NonNegativeReals)
    m.power_kw = pyo.Var(within=pyo.NonNegativeReals)
    m.day = pyo.Block(range(len(blocks)))
    for day, block in zip(m.day.values(), blocks, strict=True):
        add_operation(
            day, block.shape, list(buildings), indexed_data(block, buildings), m.energy_kwh, m.power_kw
        )
        day.bills = pyo.Expression(
            expr=variable_bills(day, block, buildings) + float(block.fixed_charges[list(members)].sum())
        )
    m.capital = pyo.Expression(expr=price.per_kwh * m.energy_kwh + price.per_kw * m.power_kw + price.lump_sum)
    m.cost = pyo.Objective(expr=m.capital + pyo.quicksum(day.bills for day in m.day.values()))
    return m


class LoadedModel:
    """A Pyomo model with integer variables, compiled and handed to highspy."""

    def __init__(self, model: Component, **options: float | str | bool) -> None:
        form = standard_form(model)
        self._column = {id(variable): i for i, variable in enumerate(form.columns)}
        matrix, sides = form.A.tocsc(), np.asarray(form.rhs, dtype=float)
        senses = np.array([row.bound_type for row in form.rows])
        self.highs: Highs = new_highs(**(_MIP_OPTIONS | options))
        self.costs = form.c.toarray()[0]
        self.highs.passModel(
            matrix.shape[1], matrix.shape[0], matrix.nnz, 1, 1, 0.0, self.costs,
            np.array([-np.inf if v.lb is None else v.lb for v in form.columns], dtype=float),
            np.array([np.inf if v.ub is None else v.ub for v in form.columns], dtype=float),
            np.where(senses <= 0, sides, -np.inf), np.where(senses >= 0, sides, np.inf),
            matrix.indptr, matrix.indices, matrix.data,
            np.array([v.is_integer() for v in form.columns], dtype=np.int32),
        )  # fmt: skip

    def columns(self, variable: Component) -> list[int]:
        return [self._column[id(entry)] for entry in variable.values()]
