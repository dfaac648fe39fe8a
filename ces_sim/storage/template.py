"""Compile the formulation for one building with its data left open, and stack copies of it."""

import threading
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy import sparse

from ces_sim.data.series import Floats
from ces_sim.storage.formulation import Component, Shape, add_operation, priced_quantities

Indices = NDArray[np.intp]
Sparse = Any

# Pyomo keeps global state while it builds and compiles.
PYOMO_LOCK = threading.RLock()


@dataclass(frozen=True, eq=False)
class Template:
    """One building's columns x and data g, with the battery's size s = (E, P).

    Its own rows are `own @ x` against `constants - own_data @ g`, and the shared rows are
    `sum of use @ x <= supply @ s`. A row on one variable has become a bound on its column.
    """

    columns: dict[str, Indices]
    lower: Floats
    own: Sparse
    own_data: Sparse
    constants: Floats
    senses: NDArray[np.int_]
    """1 for <=, 0 for ==, -1 for >=."""
    bounded: Indices
    bound_data: Sparse
    """x[bounded] <= bound_data @ g."""
    use: Sparse
    use_transposed: Sparse
    supply: Floats
    priced: tuple[str, ...]
    quantities: Sparse
    """From the prices, in the order of `priced`, to the columns' costs."""
    _stacks: dict[tuple[int, int, str], Sparse] = field(default_factory=dict)

    def stack(self, groups: int, members: int, layout: str) -> Sparse:
        """The matrix for `groups` separate batteries with `members` buildings each.

        All the buildings' rows come first. The layout "apart" has no more. "shared" adds each group's
        shared rows, and "rented" also a column for renting from outside in each of them.
        """
        key = (groups, members, layout)
        matrix = self._stacks.get(key)
        if matrix is None:
            matrix = sparse.kron(sparse.eye_array(groups * members), self.own, format="csc")
            if layout != "apart":
                membership = sparse.kron(sparse.eye_array(groups), np.ones((1, members)), format="csc")
                shared = sparse.kron(membership, self.use, format="csc")
                rented = [[matrix, None], [shared, -sparse.eye_array(shared.shape[0])]]
                matrix = sparse.block_array(
                    rented if layout == "rented" else [[matrix], [shared]], format="csc"
                )
            if len(self._stacks) * matrix.nnz > 2e7:
                self._stacks.clear()
            self._stacks[key] = matrix
        return matrix


def standard_form(model: Component) -> Any:
    """The model's matrices, with equalities kept whole."""
    with PYOMO_LOCK:
        return LinearStandardFormCompiler().write(model, mixed_form=True)


def template_for(shape: Shape) -> Template:
    with PYOMO_LOCK:
        return _compile(shape)


@lru_cache(maxsize=48)
def _compile(shape: Shape) -> Template:
    m = pyo.ConcreteModel()
    m.size = pyo.Var(range(2))
    given = {name: pyo.Var([0], range(length)) for name, length in shape.given_lengths.items()}
    for name, variable in given.items():
        m.add_component(f"given_{name}", variable)
    m.operation = pyo.Block(concrete=True)
    add_operation(m.operation, shape, [0], given, m.size[0], m.size[1])
    quantities = priced_quantities(m.operation, shape, 0)
    flat = [quantity for group in quantities.values() for quantity in group]
    m.quantities = pyo.Objective(range(len(flat)), rule=lambda _, i: flat[i])
    form = standard_form(m)

    position = {id(variable): i for i, variable in enumerate(form.columns)}

    def picking(variables: list[Component]) -> Sparse:
        """Reorders the compiled columns, and restores any that the compiler dropped as unused."""
        pairs = np.array([(position[id(v)], i) for i, v in enumerate(variables) if id(v) in position]).T
        return sparse.csc_array(
            (np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(position), len(variables))
        )

    variables: list[Component] = []
    columns = {}
    for variable in m.operation.component_objects(pyo.Var):
        columns[variable.local_name] = len(variables) + np.arange(len(variable))
        variables.extend(variable.values())
    decisions = picking(variables)
    matrix = sparse.csr_array(form.A @ decisions)
    data = sparse.csr_array(form.A @ picking([v for variable in given.values() for v in variable.values()]))
    constants, senses = np.asarray(form.rhs, dtype=float), np.array([row.bound_type for row in form.rows])
    shared = np.array([row.constraint.parent_block() is m.operation.shared for row in form.rows])
    bound = (
        ~shared & (np.diff(matrix.indptr) == 1) & (matrix.sum(axis=1) == 1) & (senses == 1) & (constants == 0)
    )
    own = ~shared & ~bound
    return Template(
        columns=columns,
        lower=np.array([-np.inf if v.lb is None else v.lb for v in variables]),
        own=sparse.csc_array(matrix[own]),
        own_data=data[own],
        constants=constants[own],
        senses=senses[own],
        bounded=matrix[bound].indices,
        bound_data=-data[bound],
        use=matrix[shared],
        use_transposed=sparse.csr_array(matrix[shared].T),
        supply=-sparse.csr_array(form.A @ picking([m.size[0], m.size[1]]))[shared].toarray(),
        priced=tuple(quantities),
        quantities=sparse.csr_array((form.c @ decisions).T),
    )
