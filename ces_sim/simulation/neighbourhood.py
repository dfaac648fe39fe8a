"""The network of a run in which a newcomer takes the place, and the links, of a member who moves away."""

from itertools import product

import networkx as nx

from ces_sim.horizon.horizon import Horizon
from ces_sim.scenario.schema import Scenario
from ces_sim.simulation.network import Graph, build_network


def network_of(horizon: Horizon, terms: Scenario) -> Graph:
    """Each node's `place` is the name of the first building that stood there."""
    places = {name: name for name in horizon.names}
    for move in horizon.moves:
        if move.newcomer:
            places[move.newcomer] = places[move.mover]
    occupants: dict[str, list[str]] = {}
    for name, place in places.items():
        occupants.setdefault(place, []).append(name)
    absent = [*horizon.undrawn, *(name for name in places if name not in occupants)]
    graph = build_network(terms.network, tuple(occupants), terms.simulation.seed, absent)
    if len(occupants) < len(places):
        links = [pair for a, b in graph.edges for pair in product(occupants[a], occupants[b])]
        graph = nx.Graph()
        graph.add_nodes_from(places)
        graph.add_edges_from(links)
    nx.set_node_attributes(graph, places, "place")
    return graph


def part_of_neighbours(graph: Graph, name: str, chosen: set[str]) -> float:
    """The fraction of the places next to a building that those `chosen` stand for."""
    if not chosen:
        return 0.0
    places = {neighbour: graph.nodes[neighbour]["place"] for neighbour in graph[name]}
    return len({places[n] for n in chosen if n in places}) / max(len(set(places.values())), 1)
