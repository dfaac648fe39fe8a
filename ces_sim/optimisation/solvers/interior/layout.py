"""A structure laid out for a number of buildings, as flat arrays that the compiled code can follow.

The buildings' values for one column, node or entry stand side by side, so a run serves them all. Each
building has a copy of the shared nodes for its own terms. After all those come the shared nodes themselves,
and the shared rows' slacks and the battery's size.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.interior.factors import Front, assign_slots
from ces_sim.optimisation.solvers.interior.structure import Structure
from ces_sim.timeseries.series import Floats

Places = NDArray[np.uint32]

# In all the layouts of one structure. A month of every size up to twenty buildings fits.
_MOST_PIVOTS_KEPT = 1_000_000


class Layout(NamedTuple):
    """A `Structure`'s counts and programs, multiplied out for `buildings`."""

    buildings: int
    free: int
    columns: int
    nodes: int
    entries: int
    shared: int
    first_copy: int
    product: Places
    product_values: Floats
    assembly: Places
    assembly_values: Floats
    constants: Places
    constant_values: Floats
    border: Places
    """Each border column, with its node and its diagonal entry."""
    factoring: Places
    forward: Places
    backward: Places


def layout_for(structure: Structure, buildings: int) -> tuple[Layout, Front]:
    cached: tuple[Layout, Front] | None = structure.layouts.get(buildings)
    if cached is None:
        if sum(len(front.nodes) for _, front in list(structure.layouts.values())) > _MOST_PIVOTS_KEPT:
            structure.layouts.clear()
        cached = structure.layouts[buildings] = _lay_out(structure, buildings)
    return cached


def _lay_out(structure: Structure, count: int) -> tuple[Layout, Front]:
    shared, supply = structure.shared, structure.supply
    own_nodes = len(structure.node_steps) - shared
    columns, nodes, entries = (
        count * n for n in (structure.matrix.shape[1], own_nodes + shared, structure.entries)
    )
    sizes = np.arange(supply.shape[1])
    supplied, supplier = np.nonzero(supply)
    size_entries = entries + shared + sizes
    supply_entries = entries + shared + len(sizes) + np.arange(len(supplied))

    def for_each_building(places: Indices) -> Indices:
        return (places[:, None] * count + np.arange(count)).ravel()

    def program(operations: Indices) -> Places:
        return _places(operations * [1, count, count, count, count])

    # Where two nodes are shared, all buildings' entries fall on one place, and so add up.
    def merged(flat: Indices) -> Indices:
        return np.where(flat < own_nodes * count, flat, nodes + flat // count - own_nodes)

    ones, rows = np.ones(len(supplied), np.intp), np.arange(shared)
    layout = Layout(
        buildings=count,
        free=structure.free * count,
        columns=columns + shared + len(sizes),
        nodes=nodes + shared + len(sizes),
        entries=entries + shared + len(sizes) + len(supplied),
        shared=shared,
        first_copy=own_nodes * count,
        product=_places(
            structure.product.places * count,
            [[nodes, columns, shared]],
            np.column_stack([nodes + supplied, columns + shared + supplier, ones]),
        ),
        product_values=np.concatenate([structure.product.values, [1.0], -supply[supplied, supplier]]),
        assembly=_places(structure.assembly.places * count, [[entries, columns, shared]]),
        assembly_values=np.append(structure.assembly.values, 1.0),
        constants=_places(for_each_building(structure.constants[0]), supply_entries),
        constant_values=np.append(np.repeat(structure.constants[1], count), -supply[supplied, supplier]),
        border=_places(
            np.column_stack(
                [
                    for_each_building(structure.border),
                    for_each_building(structure.own + np.arange(len(structure.border))),
                    for_each_building(structure.border_entries),
                ]
            ),
            np.column_stack([columns + shared + sizes, nodes + shared + sizes, size_entries]),
        ),
        factoring=program(structure.factoring),
        forward=program(structure.forward),
        backward=program(structure.backward),
    )
    own_kept = for_each_building(structure.kept[structure.kept < own_nodes])
    kept = np.concatenate([own_kept, nodes + np.arange(shared + len(sizes))])
    steps = structure.node_steps
    kept_steps = np.concatenate(
        [steps[own_kept // count], steps[own_nodes:], np.full(len(sizes), steps.max())]
    )
    is_border = np.isin(kept, layout.border[:, 1])
    keys = [is_border, kept_steps]
    if count > shared:
        # Many buildings and few steps: a front of the shared rows is narrower than one of the accounts.
        keys.append(np.append(own_kept % count, np.full(shared + len(sizes), count)))
    order = np.lexsort(keys)
    entry, one, other = (for_each_building(column) for column in structure.kept_entries.T)
    cells = (
        np.concatenate([entry, entries + rows, size_entries, supply_entries]),
        np.concatenate([merged(one), nodes + rows, nodes + shared + sizes, nodes + supplied]),
        np.concatenate([merged(other), nodes + rows, nodes + shared + sizes, nodes + shared + supplier]),
    )
    return layout, _front(kept[order], is_border[order], *cells)


def _front(
    nodes: Indices, is_border: NDArray[np.bool_], entry: Indices, one: Indices, other: Indices
) -> Front:
    """The elimination of `nodes` in their order, given each entry and its two nodes."""
    turns = np.empty(nodes.max(initial=0) + 1, np.intp)
    turns[nodes] = np.arange(len(nodes))
    early, late = np.minimum(turns[one], turns[other]), np.maximum(turns[one], turns[other])
    enters = np.arange(len(nodes))
    np.minimum.at(enters, late, early)
    slots, width = assign_slots(enters, np.argsort(enters, kind="stable"))
    order = np.argsort(early, kind="stable")
    return Front(
        width=width,
        nodes=_places(nodes),
        signs=np.where(is_border, -1.0, 1.0),
        slots=_places(slots),
        starts=_places(np.searchsorted(early[order], np.arange(len(nodes) + 1))),
        entries=_places(entry[order]),
        entry_slots=_places(slots[late[order]]),
    )


def _places(*parts: Any) -> Places:
    """Unsigned, which spares the compiled code its test for a negative index."""
    return np.ascontiguousarray(np.concatenate(parts), dtype=np.uint32)
