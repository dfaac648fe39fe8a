"""Which buildings take part, and which channels give each one's load and generation."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ces_sim.meters.reading.channels import INFLOWS, OUTFLOWS, enough_for_a_load
from ces_sim.meters.reading.notes import Notes, listed, quoted
from ces_sim.meters.reading.power import Flows
from ces_sim.meters.reading.request import DAY
from ces_sim.meters.reading.sources import Offer, Offers, offers
from ces_sim.meters.reading.words import name_key
from ces_sim.notes import Note
from ces_sim.scenario.base import nearest, suggestion
from ces_sim.scenario.data import Data
from ces_sim.scenario.questions import Answer, question

_IMPORT_IS = {"its panels export nothing": "remainder", "they are planned, or metered apart": "load"}


def find_feeds(data: Data, notes: Notes, estimated: Collection[str] = ()) -> dict[str, Flows]:
    """Each building's channels. Problems are left in `notes`. The `estimated` buildings need no load."""
    loads, generators = Offers(), Offers()
    with notes.collecting():
        loads = offers(data, "load", notes, data.buildings or ())
    names = list(data.buildings or [offer.name for offer in loads.values()])
    with notes.collecting():
        generators = offers(data, "generation", notes, names)
    is_single = len(generators) == 1 == len(names) and name_key(names[0]) in loads
    for only in generators.values() if is_single else ():
        generators = {name_key(names[0]): only} if not only.named or len(loads) == 1 else generators
    names += _only_generating(data, loads, generators, notes) if loads and not data.buildings else []
    known, solar, feeds = generators | loads, set(map(name_key, data.solar)), dict[str, Flows]()
    for key, given in (("buildings", names), ("solar", data.solar)) if loads else ():
        for name in [name for name in given if name_key(name) not in known][:20]:
            hint = nearest(name, [offer.name for offer in known.values()])
            notes.refuse(Note("reading.unknown_building", key=key, name=quoted(name), hint=hint))
    if len({*map(name_key, names)}) < len(names):
        notes.refuse("data.buildings: a name is listed twice. Delete one.")
    for name in (name for name in names if loads and name_key(name) in known):
        feeds[name], key = {}, name_key(name)
        with notes.collecting():
            feeds[name] = _flows(name, loads.get(key), generators.get(key), notes)
            if not feeds[name].keys() & INFLOWS and name not in estimated:
                notes.warn("reading.no_load", at=name, flows=" and ".join(feeds[name]))
        if feeds[name].keys() & {*OUTFLOWS, "net"} and key in solar:
            notes.refuse(f"data.solar.{name}: its files give generation or export. Delete one of the two.")
        elif generators and not feeds[name].keys() & {*OUTFLOWS, "net"} and key not in solar:
            notes.assume("reading.no_generation", at=name)
    return feeds


def _only_generating(data: Data, loads: Offers, generators: Offers, notes: Notes) -> list[str]:
    """The buildings with generation and no load. Unnamed or misspelt ones are asked about."""
    unmatched = [offer.name for key, offer in generators.items() if key not in loads]
    without = [offer.name for key, offer in loads.items() if key not in generators]
    hints = [hint for name in unmatched[:20] if (hint := suggestion(name, without))]
    if not unmatched or (isinstance(data.generation, Mapping) and not hints):
        return unmatched
    doubt = f"data.generation: data.load has no {listed(list(map(quoted, unmatched)))}. {' '.join(hints)}"
    ways = {"it only generates": unmatched, "leave it out": []}.items()
    names = [offer.name for offer in loads.values()]
    notes.refuse(question(doubt, [Answer(text, ("data", "buildings"), names + more) for text, more in ways]))
    return []


def _flows(name: str, load: Offer | None, generation: Offer | None, notes: Notes) -> Flows:
    flows = _load_flows(_by_flow(load, "load"))
    if given := _by_flow(generation, "generation"):
        flow = "export" if "export" in given and "generation" not in given else "generation"
        if flow in flows:
            notes.assume("reading.flow_replaced", at=name, flow=flow)
        flows[flow] = given.get(flow) or next(iter(given.values()))
    if {"import", "generation"} <= flows.keys() and not flows.keys() & {"export", "net"}:
        stamps, made = flows["import"][0].stamps, flows["generation"][0].stamps
        if (meant := stamps.request.recipe.import_is) == "remainder":
            flows["export"] = [replace(c, header="none", read=(0 * c.read()).copy) for c in flows["import"]]
        elif not meant and (made.yearless or made.request.recipe.typical_year):
            notes.warn("reading.import_as_load", at=name)
        elif not meant:
            doubt = f"{stamps.origin}: {quoted(name)} has import and generation, and no export. Add any."
            raise stamps.request.ask(doubt, "import_is", _IMPORT_IS)
    return flows


def _by_flow(offer: Offer | None, default: str) -> Flows:
    flows: Flows = {}
    for channel in offer.channels() if offer else ():
        flows.setdefault(channel.flow or default, []).append(channel)
    return flows


def _load_flows(given: Flows) -> Flows:
    """The channels of a load's files that are needed to give load and generation, by flow."""
    needed, taken = enough_for_a_load(given) or list(given), Flows()
    days = np.concatenate([[], *(c.stamps.seconds // DAY for f in INFLOWS & {*needed} for c in given[f])])
    exporting = {channel.stamps.origin for channel in given.get("export", ())}
    for flow, channel in ((flow, channel) for flow, own in given.items() for channel in own):
        # Headings may change between downloads, so also keep any channel that mostly covers other days.
        if flow in needed or np.isin(channel.stamps.seconds // DAY, days).mean() < 0.5:
            # A part of the download that has no column of export may have it as negative use.
            recipe, origin = channel.stamps.request.recipe, channel.stamps.origin
            may_net = flow in ("load", "import") and origin not in exporting and not channel.running
            nets = may_net and (recipe.net or (exporting and (channel.read() < 0).any()))
            kind = "net" if nets else "import" if flow == "load" and "export" in needed else flow
            taken.setdefault(kind, []).append(channel)
    return taken
