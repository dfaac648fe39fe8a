"""Rules that assign flows to one meter's series, and select those that count each flow once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ces_sim.meters.reading import vocabulary as known
from ces_sim.meters.reading.channels import INFLOWS, OUTFLOWS, Selection, enough_for_a_load
from ces_sim.meters.reading.proposer.draft import Candidate, Draft, alternate, amount_matrix, named
from ces_sim.scenario.questions import Answer

Flows = Mapping[Any, Sequence[Selection]]


def words_for_flows(draft: Draft) -> None:
    """Take each flow from its heading. Words common to all headings, such as a device name, are ignored."""
    series, is_lone = draft.series, not draft.series[1:]
    shared = frozenset.intersection(*(one.says.extra for one in series)) if not is_lone else frozenset()
    for one in () if draft.is_settled else series:
        extra = frozenset(word for word in one.says.extra - shared if not word.isdecimal())
        hint = known.HINTS.get(min(extra)) if len(extra) == 1 and not is_lone else None
        one.says, one.flow = replace(one.says, extra=frozenset() if hint else extra), one.says.flow or hint
        if not (one.flow or extra) and one.says.words & known.GRID:
            one.flow = "import" if any(other.says.flow == "export" for other in series) else "net"
        if is_lone and (extra or (draft.request.recipe.column and one.flow != "net" and not one.labels)):
            one.flow = None
        one.flow = draft.flow or one.flow if len({other.says.flow for other in series}) == 1 else one.flow


def opposite_signs(draft: Draft) -> None:
    """Mark as export the one of two otherwise equal series that is never positive, the other as import."""
    kinds = {(one.column, one.flow) for one in draft.series}
    if not draft.is_settled and len(draft.series) == 2 and len(kinds) == 1:
        giving, taking = sorted(draft.series, key=lambda one: one.amounts.sum())
        if giving.amounts.max() <= 0 <= taking.amounts.min() and giving.amounts.any():
            giving.flow, taking.flow = "export", "import"


def each_flow_once(draft: Draft) -> None:
    """Keep just enough series to give load and generation. Columns that the user lists are all read."""
    series, request, flows = draft.series, draft.request, {one.flow for one in draft.series}
    said = series[0].says.flow
    is_doubtful = flows == {"generation"} and not series[0].running
    is_doubtful |= flows == {None} and said in OUTFLOWS and not (series[1:] or request.recipe.column)
    if request.role == "load" and is_doubtful and not (draft.is_settled or draft.flow):
        ways = {f"it is the {flow}": channels_key(draft, {flow: series}) for flow in (said, "load")}
        cause = f"{named(series)} is headed as {said}, and there is no load."
        raise draft.ask(cause, series, request.answers("channels", ways))
    if draft.is_settled or not series[1:]:
        return
    main = "import" if flows & {"export", "import"} else "load" if flows - {None} else None
    is_listed = request.recipe.column and not draft.labelled_by
    is_whole = {"import", "export"} <= flows or "net" in flows
    plain = [one for one in series if not one.flow and (is_listed or not (one.says.extra or is_whole))]
    for one in plain if request.role == "load" else ():
        one.flow = main
    if is_listed:
        return
    pools: dict[str | None, list[Candidate]] = {}
    for one in (one for one in series if one.flow or not one.says.extra):
        pools.setdefault(one.flow, []).append(one)
    pools = {flow: _preferring(own, lambda one: not one.says.extra) for flow, own in pools.items() if own}
    made = [flow for flow in ("generation", None, "export") if flow in pools][:1]
    needed = enough_for_a_load(pools) if request.role == "load" else made
    chosen = {flow: _summands(pools[flow]) for flow in needed or pools}
    for flow in (flow for flow, own in chosen.items() if not own):
        others = {other: own or pools[other][:1] for other, own in chosen.items()}
        answers = ways_to_read(draft, pools[flow], others)
        raise draft.ask(f"it is not clear which of {named(pools[flow])} to read.", pools[flow], answers)
    draft.series = [one for own in chosen.values() for one in own]
    draft.unused = {flow: own for flow, own in pools.items() if flow not in chosen}
    unknown = [one for one in series if one.says.extra and one not in pools.get(one.flow, ())]
    # If the readings' headings have units, a constant column with no unit is a setting.
    if any(draft.said(one.column).units for one in draft.series):
        unknown = [one for one in unknown if one.says.units or draft.table.sample(one.column)[1:]]
    _require_explained(draft, chosen, unknown)


def ways_to_read(draft: Draft, doubtful: Sequence[Candidate], others: Flows | None = None) -> list[Answer]:
    """The answers to offer for `doubtful` series beside a meter's `others`, the likeliest first."""
    others = {flow: own for flow, own in (others or {}).items() if {*own}.isdisjoint(doubtful)}
    giving = [one for one in doubtful if one.says.flow in OUTFLOWS]
    giving = giving or [one for one in doubtful if one.is_daytime_only]
    taking, ways = [one for one in doubtful if one not in giving], dict[str, Flows]()
    main = "import" if "export" in others else draft.request.role
    main = doubtful[0].flow or main if others.keys() & INFLOWS else main
    if draft.request.role == "load" and doubtful[1:] and not others.keys() & OUTFLOWS:
        either = [(doubtful[:1], doubtful[1:2]), (doubtful[1:2], doubtful[:1])]
        once = [(_summands(taking) or taking, _summands(giving) or giving)] if giving and taking else either
        for used, given in once:
            ways[f"{named(given)} is the export"] = {"import": used, "export": given}
            ways[f"{named(given)} is the generation"] = {"load": used, "generation": given}
    # If generation is known, an unidentified series may be the load itself.
    alone = {one: (one.flow or "load") if "generation" in others else main for one in doubtful[:6]}
    ways |= {f"of these, only {one} is read": {flow: [one]} for one, flow in alone.items()}
    ways["they add up"] = {main: doubtful}
    values = {meaning: channels_key(draft, {**others, **way}) for meaning, way in ways.items()}
    names = [one for one in doubtful if one.says.extra]
    is_mixed = 1 < len(names) < len(doubtful) and not draft.labelled_by
    fewer = as_buildings(draft, names, "only these are buildings") if is_mixed else []
    every = sorted({*draft.series, *doubtful}, key=lambda one: one.column)
    return fewer + draft.request.answers("channels", values) + as_buildings(draft, every)


def as_buildings(
    draft: Draft, series: Sequence[Candidate], meaning: str = "each is a building"
) -> list[Answer]:
    request, names = draft.request, [one.says.name for one in series]
    if request.one_building or request.recipe.building_column is not None or not series:
        return []
    if draft.labelled_by:
        return request.answers("building_column", {meaning: draft.table.key(draft.labelled_by[-1])})
    if request.role == "load" and not request.names and all(names):
        return [Answer(meaning, ("data", "buildings"), names)]
    meters = {one.says.name or str(one): draft.table.key(one.column) for one in series}
    return request.answers("meters", {meaning: meters})


def channels_key(draft: Draft, flows: Flows, *, whole: bool = False) -> dict[str, Any]:
    """The value of `channels` for these selections. If `whole`, with their units and running totals."""

    def place(term: Selection) -> Any:
        rows = {str(draft.table.key(index)): text for index, text in term.labels.items()}
        keys: dict[str, Any] = {"column": draft.table.key(term.column), "rows": rows}
        keys |= {"unit": term.unit, "running_total": term.running} if whole else {}
        keys = {key: value for key, value in keys.items() if value}
        return keys if len(keys) > 1 else keys["column"]

    places = {flow or draft.request.role: list(map(place, own)) for flow, own in flows.items()}
    return {flow: own if own[1:] else own[0] for flow, own in places.items()}


def _require_explained(draft: Draft, chosen: Flows, unknown: list[Candidate]) -> None:
    """Ask or warn about series with unknown headings, which may be another channel or another building."""
    request = draft.request
    is_whole = chosen.keys() & OUTFLOWS and chosen.keys() & ({"load"} if "generation" in chosen else INFLOWS)
    may_count = any(one.labels or one.says.words & known.FLOWS["generation"] for one in unknown)
    if not chosen or (unknown and (may_count or not is_whole)):
        doubtful = [s for s in draft.series if s.flow not in OUTFLOWS or request.role != "load"] + unknown
        answers = ways_to_read(draft, doubtful, chosen)
        raise draft.ask(f"it is not clear what {named(unknown)} measures.", doubtful, answers)
    if unknown:
        key = request.option("channels")
        request.notes.warn("reading.unexplained_columns", at=draft.origin, columns=named(unknown), key=key)


def _preferring(series: Sequence[Candidate], test: Callable[[Candidate], object]) -> list[Candidate]:
    return list(filter(test, series)) or list(series)


def _summands(series: Sequence[Candidate]) -> list[Candidate]:
    """Select the series of one flow whose sum counts it exactly once. Empty if that is ambiguous."""
    timed = series[0].draft.timed
    if all(timed.block in one.labels for one in series):  # Downloads may be pasted below one another.
        times = np.concatenate([np.unique(timed.seconds[one.rows]) for one in series])
        if len(np.unique(times)) == len(times):
            return list(series)
    preferences: tuple[Callable[[Candidate], object], ...] = (
        lambda one: one.running is False or not (one.running or one.says.words & known.RUNNING),
        lambda one: one.running or "daily" not in one.says.words,
        lambda one: not one.running or one.traces()[0].is_monotonic_increasing,
        lambda one: not any(unit.endswith("W") for unit in one.says.units) and "demand" not in one.says.words,
    )
    for is_better in preferences:
        series = _preferring(series, is_better) if series[1:] else series
    parts = {one.says.part for one in series}
    # Phases and tariffs do not add up to one another, and "L1..L3" is no phase.
    kinds = {sum("phase " in word for word in part) for part in parts}
    if not series[1:] or (len(parts) == len(series) and all(parts) and kinds in ({0}, {1})):
        # "High" or "L1" alone may be a building. Tariff registers are recognised by never overlapping.
        are_sure = all(s.says.flow or (s.says.units and not "".join(s.says.part).isdecimal()) for s in series)
        return list(series) if not series[1:] or are_sure or alternate(series) else []
    amounts = amount_matrix(series)
    largest = series[top := amounts.sum(axis=1).argmax()]
    is_sum = np.allclose(amounts.sum(axis=0), 2 * amounts[top], 0.01, 0.002)
    is_whole = len(parts) > 1 and not (largest.says.part or largest.says.extra)
    is_total = [one for one in series if one.says.words & known.TOTAL] == [largest]
    if (is_sum and is_whole) or (is_total and (amounts <= 1.01 * amounts[top]).all()):
        return [largest]
    are_directed = all(one.says.flow in ("import", "export") and not one.says.extra for one in series)
    return list(series) if are_directed and alternate(series) else []
