"""Compile the equations for one building into a template, and refuse what a template cannot hold."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn.plugins import standard_form as compiler
from scipy import sparse

from ces_sim.errors import SolverError
from ces_sim.optimisation.formulation.equations import Component, add_operation, priced_quantities
from ces_sim.optimisation.formulation.shape import Shape
from ces_sim.optimisation.formulation.template import PYOMO_LOCK, Sparse, Template

_BUILDING = "a building"
_DATA_IN_SHARED_ROW = (
    "is shared, and has a constant or data in it, so no subgroup's part of it is known. Give each building a "
    "variable that is at most its part, and subtract their sum, as `shared.surplus` does"
)


def standard_form(model: Component) -> Any:
    """The model's matrices, with equalities kept whole."""
    with PYOMO_LOCK:
        return compiler.LinearStandardFormCompiler().write(
            model, format=compiler.StandardFormFormat.MIXED_STANDARD_FORM
        )


@lru_cache(maxsize=48)
def compile_template(shape: Shape, curtails: bool) -> Template:
    m = pyo.ConcreteModel()
    m.size = pyo.Var(range(2))
    parameters = {name: pyo.Var([_BUILDING], range(length)) for name, length in shape.data_lengths.items()}
    for name, variable in parameters.items():
        m.add_component(f"data_{name}", variable)
    m.operation = pyo.Block(concrete=True)
    add_operation(m.operation, shape, [_BUILDING], parameters, m.size[0], m.size[1])
    quantities = priced_quantities(m.operation, shape, _BUILDING)
    flat = [quantity for group in quantities.values() for quantity in group]
    m.quantities = pyo.Objective(range(len(flat)), rule=lambda _, i: flat[i])
    _check_components(m.operation)
    form = standard_form(m)
    position = {id(variable): i for i, variable in enumerate(form.columns)}

    def columns_of(matrix: Sparse, variables: list[Component]) -> Sparse:
        """These variables' columns, with an empty one for any that the compiler dropped as unused."""
        entries = [entry for variable in variables for entry in variable.values()]
        pairs = np.array([(position[id(v)], i) for i, v in enumerate(entries) if id(v) in position], np.intp)
        places = tuple(pairs.reshape(-1, 2).T)
        picking = sparse.csc_array((np.ones(len(pairs)), places), shape=(len(position), len(entries)))
        return sparse.csr_array(matrix @ picking)

    kept = [v for v in m.operation.component_objects(pyo.Var) if curtails or v is not m.operation.curtailed]
    all_rows = columns_of(form.A, kept)
    constants, senses = np.asarray(form.rhs, dtype=float), np.array([row.bound_type for row in form.rows])
    shared = np.array([row.constraint.parent_block() is m.operation.shared for row in form.rows])
    entries = np.diff(all_rows.indptr)
    bound = ~shared & (entries == 1) & (all_rows.sum(axis=1) == 1) & (senses == 1) & (constants == 0)
    own = ~shared & ~bound & (entries > 0)
    data, size = columns_of(form.A, list(parameters.values())), columns_of(form.A, [m.size])
    # A row on nothing but a curtailment of 0 can go, if it holds whatever the data.
    always_holds = (senses == 1) & (constants >= 0) & ((data > 0).sum(axis=1) == 0)
    for faulty, problem in (
        (shared & ((constants != 0) | (abs(data).sum(axis=1) > 0)), _DATA_IN_SHARED_ROW),
        (~shared & (abs(size).sum(axis=1) > 0), "has the battery's size in it. Put it in the block `shared`"),
        (
            ~shared & (entries == 0) & ~always_holds,
            "has no variable that is solved for. Check it on the data",
        ),
    ):
        if faulty.any():
            raise _refusal(form.rows[faulty.argmax()].constraint.name, problem)
    unpriced = (form.c_offset != 0) | (
        abs(columns_of(form.c, [*parameters.values(), m.size])).sum(axis=1) > 0
    )
    if unpriced.any():
        name = [name for name, group in quantities.items() for _ in group][unpriced.argmax()]
        raise _refusal(f"the quantity {name}", "has a term with no flow in it. Add that to `fixed_charges`")
    # Every shared row becomes "at most". An equality is that in both directions.
    at_most, at_least = np.flatnonzero(shared & (senses >= 0)), np.flatnonzero(shared & (senses <= 0))
    identity = sparse.eye_array(len(senses), format="csr")
    as_at_most = sparse.vstack([identity[at_most], -identity[at_least]], format="csr")

    # Exports become slacks if each stands in just one own equality, and in no shared row.
    exported = columns_of(form.A, [m.operation.exported])
    exports = sparse.csc_array(exported[own])
    slack = (np.diff(exports.indptr) == 1).all() and (exports.data == -1).all()
    slack = slack and not senses[own][exports.indices].any() and not exported[shared].nnz
    columns = [v for v in kept if not (slack and v is m.operation.exported)]
    ordered = [*columns, m.operation.exported] if slack else columns
    ends = np.cumsum([len(variable) for variable in ordered])
    matrix = columns_of(form.A, columns)
    use = sparse.csr_array(as_at_most @ matrix).sorted_indices()
    slack_rows = exports.indices.astype(np.intp) if slack else np.empty(0, np.intp)
    return Template(
        variables={v.local_name: np.arange(end - len(v), end) for v, end in zip(ordered, ends, strict=True)},
        lower=np.array([-np.inf if entry.lb is None else entry.lb for v in columns for entry in v.values()]),
        steps=np.concatenate(
            [np.arange(len(v)) if len(v) == shape.steps else np.full(len(v), -1) for v in columns]
        ),
        own=sparse.csc_array(matrix[own]),
        own_data=data[own],
        constants=constants[own],
        senses=senses[own],
        slack_rows=slack_rows,
        bounded=columns_of(form.A, ordered)[bound].indices,
        bound_data=-data[bound],
        use=use,
        use_transposed=sparse.csr_array(use.T),
        supply=-(as_at_most @ size).toarray(),
        priced=tuple(quantities),
        quantities=sparse.csr_array(columns_of(form.c, ordered).T),
        slack_of_columns=matrix[own][slack_rows],
    )


def _check_components(operation: Component) -> None:
    """Refuse what the matrices would not show, or what would be wrong once copied for each building."""
    for objective in operation.component_objects(pyo.Objective):
        raise _refusal(objective.name, "is an objective. Name its terms in `priced_quantities`")
    for variable in operation.component_data_objects(pyo.Var):
        if variable.fixed or not variable.is_continuous() or variable.bounds not in ((0, None), (None, None)):
            raise _refusal(
                variable.name, "must be continuous, and free or at least 0. Write a bound as a row"
            )
    for component in operation.component_objects((pyo.Var, pyo.Constraint)):
        is_shared_row = component.ctype is pyo.Constraint and component.parent_block() is operation.shared
        for index in component:
            if (_BUILDING in (index if isinstance(index, tuple) else (index,))) == is_shared_row:
                raise _refusal(
                    component[index].name,
                    "is out of place. Every variable and row is indexed by building, except the rows that "
                    "join buildings, which go in the block `shared`",
                )


def _refusal(name: str, problem: str) -> SolverError:
    return SolverError(f"The formulation cannot be compiled: {name} {problem}.")
