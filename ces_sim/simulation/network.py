"""The buildings' network, from a generator, coordinates, a list of links or a file."""

import csv
import math
import shlex
from collections.abc import Iterable, Sequence
from itertools import combinations, product
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree.ElementTree import ParseError

import networkx as nx

from ces_sim.errors import InputError
from ces_sim.horizon.horizon import Horizon
from ces_sim.meters.reading.words import name_key
from ces_sim.scenario.base import require_known
from ces_sim.scenario.coalitions import Network
from ces_sim.scenario.loading import read_text
from ces_sim.scenario.schema import Scenario

Graph: TypeAlias = Any
_LAID_OUT = ("complete", "ring", "path", "star", "grid", "empty")
_HEADINGS = ({"source", "target"}, {"from", "to"})


def network_of(horizon: Horizon, terms: Scenario) -> Graph:
    """A run's network, in which a newcomer has the links of the member whose place it takes.

    Each node's `place` is the name of the first building that stood there.
    """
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


def fraction_of_neighbours(graph: Graph, name: str, chosen: set[str]) -> float:
    """The fraction of a building's neighbouring places that have an occupant in `chosen`."""
    if not chosen:
        return 0.0
    places = {neighbour: graph.nodes[neighbour]["place"] for neighbour in graph[name]}
    return len({places[n] for n in chosen if n in places}) / max(len(set(places.values())), 1)


def build_network(network: Network, names: Sequence[str], seed: int, absent: Sequence[str] = ()) -> Graph:
    """A graph whose nodes are the buildings' names.

    A ring, path, star or grid is laid out in the scenario's order. A random network is drawn over the names.
    Given links and coordinates may also name the `absent`, who are left out.
    """

    def present(links: Iterable[Sequence[str]]) -> list[Sequence[str]]:
        kept = (([name for name in link if name not in absent], link) for link in links)
        return [ends for ends, link in kept if ends or not link]

    sources = {"radius": network.coordinates, "edges": network.edges, "file": network.file}
    given = [kind for kind, value in sources.items() if value is not None]
    kind = network.kind or (given[0] if given else "complete")
    if network.kind is None and len(given) > 1:
        raise InputError("network: give one of coordinates, edges and file, or set network.kind to choose.")
    if kind in sources and kind not in given:
        key = "coordinates" if kind == "radius" else kind
        raise InputError(f'network.kind is "{kind}", which needs network.{key}. Add it.')
    if kind in ("radius", "random-geometric") and network.radius is None:
        raise InputError(f'network.radius is missing, and a "{kind}" network needs it. Add it.')
    if kind == "radius" and network.coordinates is not None and network.radius is not None:
        places = network.coordinates
        require_each_once("network.coordinates", (name for name in places if name not in absent), names)
        near = [
            (a, b) for a, b in combinations(names, 2) if math.dist(places[a], places[b]) <= network.radius
        ]
        return _from_links("network.coordinates", [*((name,) for name in names), *near], names)
    if kind == "edges" and network.edges is not None:
        return _from_links("network.edges", present(network.edges), names)
    if kind == "file" and network.file is not None:
        known = [*names, *absent]
        links = _as_named(_read_links(network.file, known), known)
        return _from_links(str(network.file), present(links), names)
    try:
        graph = _generated(kind, network, len(names), seed if network.seed is None else network.seed)
    except nx.NetworkXError as error:
        raise InputError(
            f'network: there is no "{kind}" network of {len(names)} buildings with neighbours = '
            f"{network.neighbours} ({error}). Change network.neighbours."
        ) from None
    return nx.relabel_nodes(graph, dict(enumerate(names if kind in _LAID_OUT else sorted(names))))


def require_each_once(key: str, listed: Iterable[str], names: Sequence[str]) -> None:
    """Refuse a list of buildings that has an unknown name, leaves one out or names one twice."""
    listed = list(listed)
    require_known(key, listed, names)
    problems = [f'{key}: "{n}" is left out. List every building.' for n in names if n not in listed]
    problems += [f'{key}: "{n}" is listed twice. List it once.' for n in names if listed.count(n) > 1]
    if problems:
        raise InputError(*problems)


def _generated(kind: str, network: Network, count: int, seed: int) -> Graph:
    if kind == "grid":
        width = math.ceil(math.sqrt(count))
        return nx.convert_node_labels_to_integers(nx.grid_2d_graph(width, width)).subgraph(range(count))
    generators = {
        "complete": lambda: nx.complete_graph(count),
        "ring": lambda: nx.cycle_graph(count) if count > 2 else nx.path_graph(count),
        "path": lambda: nx.path_graph(count),
        "star": lambda: nx.star_graph(count - 1),
        "empty": lambda: nx.empty_graph(count),
        "erdos-renyi": lambda: nx.gnp_random_graph(count, network.probability, seed),
        "watts-strogatz": lambda: nx.watts_strogatz_graph(
            count, network.neighbours, network.probability, seed
        ),
        "barabasi-albert": lambda: nx.barabasi_albert_graph(count, network.neighbours, seed),
        "random-regular": lambda: nx.random_regular_graph(network.neighbours, count, seed),
        "random-geometric": lambda: nx.random_geometric_graph(count, network.radius, seed=seed),
    }
    return generators[kind]()


def _from_links(key: str, links: Sequence[Sequence[str]], names: Sequence[str]) -> Graph:
    for link in links:
        if len(link) not in (1, 2):
            raise InputError(
                f"{key}: {list(link)} is not a link. Give two names, or one for a lone building."
            )
        if len(link) == 2 and link[0] == link[1]:
            raise InputError(
                f'{key}: "{link[0]}" is listed twice in one link. Name it alone if it has no link.'
            )
    require_each_once(key, dict.fromkeys(name for link in links for name in link), names)
    graph = nx.empty_graph(names)
    graph.add_edges_from(link for link in links if len(link) == 2)
    return graph


def _as_named(links: list[tuple[str, ...]], names: Sequence[str]) -> list[tuple[str, ...]]:
    """The links with names respelled as in `names`, ignoring case and the encoding of spaces and accents."""
    spellings = {name_key(name): name for name in names}
    return [tuple(n if n in names else spellings.get(name_key(n), n) for n in link) for link in links]


def _read_links(path: Path, names: Sequence[str]) -> list[tuple[str, ...]]:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return _graphml_links(path, text)
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    commonest = max("\t;,", key=lambda sign: sum(sign in line for line in lines))
    delimiter = commonest if any(commonest in line for line in lines) else None
    try:
        rows = (
            list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
            if delimiter
            else [[line] if line in names else shlex.split(line) for line in lines]
        )
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read as an edge list ({error}). Put two names on each line."
        ) from None
    first = min((i for row in rows for i, cell in enumerate(row) if cell.strip()), default=0)
    # Further columns hold weights or attributes, which play no part.
    links = [tuple(cell.strip() for cell in row[first : first + 2] if cell.strip()) for row in rows]
    links = [link for link in links if link]
    return links[1:] if links and {cell.lower() for cell in links[0]} in _HEADINGS else links


def _graphml_links(path: Path, text: str) -> list[tuple[str, ...]]:
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError(f"{path}: GraphML with a DOCTYPE or entities is not read. Remove that declaration.")
    try:
        graph = nx.parse_graphml(text.lstrip())
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"{path}: not valid GraphML ({error}). Export the network again.") from None
    return [*((str(node),) for node in graph), *((str(a), str(b)) for a, b in graph.edges())]
