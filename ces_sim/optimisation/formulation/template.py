"""The template: one building's LP as matrices, with its data left open. A group's LP stacks copies of it."""

import threading
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ces_sim.optimisation.formulation.shape import Shape
from ces_sim.timeseries.series import Floats

Indices = NDArray[np.intp]
Steps = NDArray[np.bool_]
"""A mask over the steps, or over the buildings and steps."""
Sparse = Any

# Pyomo keeps global state while it builds and compiles.
PYOMO_LOCK = threading.RLock()


@dataclass(frozen=True, eq=False)
class Template:
    """One building's variables x and data g, with the battery's size s = (E, P).

    Its own rows are `own @ x` against `constants - own_data @ g`, and the shared rows are
    `sum of use @ x <= supply @ s`. A row on one variable has become a bound.

    A warm solve takes time in proportion to the LP's size, so not every variable is a column. Columns
    come first. Each other variable appears in just one equality, and is represented by that row's slack.
    """

    variables: dict[str, Indices]
    """The positions of each named variable."""
    lower: Floats
    """By column."""
    steps: Indices
    """By column: its step, or -1 if it spans several, as a peak does."""
    own: Sparse
    own_data: Sparse
    constants: Floats
    senses: NDArray[np.int_]
    """1 for <=, 0 for ==, -1 for >=."""
    slack_rows: Indices
    bounded: Indices
    bound_data: Sparse
    """x[bounded] <= bound_data @ g."""
    use: Sparse
    use_transposed: Sparse
    supply: Floats
    """By shared row: what one kWh and one kW of battery add to its right-hand side."""
    priced: tuple[str, ...]
    quantities: Sparse
    """From the prices, in the order of `priced`, to the variables' costs."""
    slack_of_columns: Sparse
    """The rows `slack_rows` of `own`."""
    _stacks: dict[tuple[int, int], Sparse] = field(default_factory=dict)

    @cached_property
    def own_transposed(self) -> Sparse:
        return self.own.T

    @cached_property
    def slack_signs(self) -> NDArray[np.int_]:
        """By own row: the coefficient of the slack that would make it an equality, or 0 if it is one."""
        signs = self.senses.copy()
        signs[self.slack_rows] = -1
        return signs

    def stack(self, buildings: int, groups: int) -> Sparse:
        """The rows of so many buildings, and then the shared rows of the equal `groups` that they form."""
        matrix = self._stacks.get((buildings, groups))
        if matrix is None:
            matrix = sparse.kron(sparse.eye_array(buildings), self.own, format="csc")
            if groups:
                membership = sparse.csc_array(np.repeat(np.eye(groups), buildings // groups, axis=1))
                matrix = sparse.vstack(
                    [matrix, sparse.kron(membership, self.use, format="csc")], format="csc"
                )
            if sum(stack.nnz for stack in list(self._stacks.values())) > 5e6:
                self._stacks.clear()
            self._stacks[buildings, groups] = matrix
        return matrix


def template_for(shape: Shape, *, curtails: bool) -> Template:
    """The cached template of a shape. Without `curtails`, curtailment is held at 0 and has no column."""
    with PYOMO_LOCK:
        # Imported late, since Pyomo takes half a second to load.
        from ces_sim.optimisation.formulation.template_compiler import compile_template

        return compile_template(shape, curtails)
