"""Find the channels to read, where `data.estimates` has members with no meter file."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from ces_sim.errors import InputError
from ces_sim.meters.reading import limits
from ces_sim.meters.reading.feeds import find_feeds
from ces_sim.meters.reading.notes import Notes, listed, quoted
from ces_sim.meters.reading.power import Flows
from ces_sim.meters.reading.sources import Offer, offers
from ces_sim.meters.reading.words import name_key
from ces_sim.notes import Note
from ces_sim.scenario.base import nearest
from ces_sim.scenario.data import Data
from ces_sim.scenario.questions import Question, question

_UNKNOWN_BUILDING = ("reading.unknown_building", "buildings")


class Feeds(NamedTuple):
    names: tuple[str, ...]
    """The buildings that take part."""
    flows: dict[str, Flows]
    """The channels of those buildings, and of those that only give an estimate its shape."""
    likes: dict[str, str]
    """By estimated member, the building in `flows` whose load it follows."""
    notes: Notes


def feeds_of(data: Data) -> Feeds:
    """The buildings of [data] and their channels. Problems with single files are left in the notes."""
    if not data.estimates:
        flows = find_feeds(data, notes := Notes())
        return Feeds(tuple(flows), flows, {}, notes)
    try:
        return _with_estimates(data)
    except InputError as error:
        raise InputError(
            *(_with_estimated_names(data.estimates, problem) for problem in error.problems)
        ) from None


def _with_estimates(data: Data) -> Feeds:
    keys = {name_key(name): estimate for name, estimate in data.estimates.items()}
    chosen = [name for name in data.buildings or () if name_key(name) not in keys]
    members = [name for name in data.buildings or data.estimates if name_key(name) in keys]
    shape_sources = [keys[name_key(name)].like for name in members]
    loads = offers(data, "load", Notes(), [*chosen, *shape_sources] if data.buildings else ())
    _validate(data, loads, members)
    metered = {name_key(n): n for n in (chosen if data.buildings else [o.name for o in loads.values()])}
    metered |= {key: loads[key].name for key in map(name_key, shape_sources) if key not in metered}
    generators = offers(data, "generation", Notes(), [*metered.values(), *data.estimates])
    # Read every estimate's generation, or the reader would give a lone column to a lone metered building.
    spelling = {name_key(name): name for name in (*data.estimates, *members)}
    generating = [spelling[key] for key in keys if key in generators]
    # Let the reader choose the buildings, unless it would only ask about estimated members' generation.
    reader_chooses = not data.buildings and not (generating and generators.keys() <= {*loads, *keys})
    own = {
        "buildings": None if reader_chooses else (*metered.values(), *generating),
        "solar": {
            n: a for n, a in data.solar.items() if name_key(n) in generators or name_key(n) not in keys
        },
    }
    notes = Notes()
    flows = find_feeds(data.model_copy(update=own), notes, estimated=generating)
    notes.raise_problems()
    flows = {name: each for name, each in flows.items() if name_key(name) not in keys} | {
        name: next((each for read, each in flows.items() if name_key(read) == name_key(name)), {})
        for name in members
    }
    likes = {name: metered[name_key(like)] for name, like in zip(members, shape_sources, strict=True)}
    for name, like in likes.items():
        if _is_net(flows[like]):
            notes.warn("estimates.shape_of_import", at=name, like=like)
    names = data.buildings or tuple(flows)
    limits.require_count("data.estimates", len(names), "buildings", limits.MAX_BUILDINGS)
    return Feeds(names, flows, likes, notes)


def _is_net(flows: Flows) -> bool:
    """Whether the load is known only as import, with generation hidden behind the meter."""
    return bool(flows.keys() & {"export", "net"}) and "generation" not in flows


def _validate(data: Data, loads: Mapping[str, Offer], members: Collection[str]) -> None:
    keys, problems = [*map(name_key, data.estimates)], []
    for (name, estimate), key in zip(data.estimates.items(), keys, strict=True):
        place, like = f"data.estimates.{name}", quoted(estimate.like)
        if not key or keys.count(key) > 1:
            problems.append(f"{place}: this name is blank, or is given twice. Give each member its own.")
        if key in loads:
            problems.append(f"{place}: it also has readings in data.load. Delete one of the two.")
        elif name_key(estimate.like) in keys and name_key(estimate.like) not in loads:
            problems.append(f"{place}.like: {like} is itself an estimate. Name a building of data.load.")
        elif name_key(estimate.like) not in loads and key in map(name_key, members):
            hint = nearest(estimate.like, [offer.name for offer in loads.values()])
            problems.append(f"{place}.like: there is no building {like} in data.load. {hint}")
    if len({*map(name_key, data.buildings or ())}) < len(data.buildings or ()):
        problems.append("data.buildings: a name is listed twice. Delete one.")
    if problems:
        raise InputError(*problems)


def _with_estimated_names(members: Collection[str], problem: str) -> str:
    """Add the estimated members, which the reader does not know, to a problem that lists buildings."""
    if isinstance(problem, Note) and (problem.code, problem.values.get("key")) == _UNKNOWN_BUILDING:
        return f"{problem} data.estimates has {listed([*members])}."
    if not isinstance(problem, Question):
        return problem
    answers = [
        a._replace(value=[*dict.fromkeys([*a.value, *members])]) if a.path == ("data", "buildings") else a
        for a in problem.answers
    ]
    return question(problem.doubt, answers)
