"""Signs of what one meter's series measure, and of which of them count each flow exactly once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ces_sim.data.reading import vocabulary as known
from ces_sim.data.reading.channels import GIVING, TAKING, Term, enough_for_a_load
from ces_sim.data.reading.notes import Answer
from ces_sim.data.reading.proposer.draft import Draft, Series, named, side_by_side, take_turns

Flows = Mapping[Any, Sequence[Term]]


def words_for_flows(draft: Draft) -> None:
    """Whole words and codes. Words that all the headings have, such as a device's name, set none apart."""
    series, is_lone = draft.series, not draft.series[1:]
    shared = frozenset.intersection(*(one.says.rest for one in series)) if not is_lone else frozenset()
    for one in () if draft.is_settled else series:
        rest = frozenset(word for word in one.says.rest - shared if not word.isdecimal())
        hint = known.HINTS.get(min(rest)) if len(rest) == 1 and not is_lone else None
        one.says, one.flow = replace(one.says, rest=frozenset() if hint else rest), one.says.flow or hint
        if not (one.flow or rest) and one.says.words & known.GRID:
            one.flow = "import" if any(other.says.flow == "export" for other in series) else "net"
        if is_lone and (rest or (draft.request.recipe.column and one.flow != "net" and not one.labels)):
            one.flow = None
        one.flow = draft.flow or one.flow if len({other.says.flow for other in series}) == 1 else one.flow


def opposite_signs(draft: Draft) -> None:
    """Of two blocks that nothing else tells apart, one is never above 0, and the other never below."""
    if (
        not draft.is_settled
        and len(draft.series) == 2
        and len({(s.column, s.flow) for s in draft.series}) == 1
    ):
        giving, taking = sorted(draft.series, key=lambda one: one.amounts.sum())
        if giving.amounts.max() <= 0 <= taking.amounts.min() and giving.amounts.any():
            giving.flow, taking.flow = "export", "import"


def each_flow_once(draft: Draft) -> None:
    """Just enough series to tell load and generation. Columns that the user lists are all read."""
    series, request, flows = draft.series, draft.request, {one.flow for one in draft.series}
    if request.role == "load" and flows == {"generation"} and not (draft.is_settled or draft.flow):
        ways = {f"it is the {flow}": channels_key(draft, {flow: series}) for flow in ("generation", "load")}
        cause = f"{named(series)} is headed as generation, and there is no load."
        raise draft.ask(cause, series, request.answers("channels", ways))
    if draft.is_settled or not series[1:]:
        return
    main = "import" if flows & {"export", "import"} else "load" if flows - {None} else None
    is_listed, is_whole = (
        request.recipe.column and not draft.labelled_by,
        {"import", "export"} <= flows or "net" in flows,
    )
    for one in (
        s
        for s in series
        if not s.flow and request.role == "load" and (is_listed or not (s.says.rest or is_whole))
    ):
        one.flow = main
    if is_listed:
        return
    pools = {
        flow: [s for s in series if s.flow == flow and (flow or not s.says.rest)]
        for flow in dict.fromkeys(s.flow for s in series)
    }
    pools = {flow: _preferring(own, lambda one: not one.says.rest) for flow, own in pools.items() if own}
    needed = (
        enough_for_a_load(pools)
        if request.role == "load"
        else [f for f in ("generation", None, "export") if f in pools][:1]
    )
    chosen = {flow: _adding_up(pools[flow]) for flow in needed or pools}
    for flow in (flow for flow, own in chosen.items() if not own):
        others = {other: own or pools[other][:1] for other, own in chosen.items()}
        raise draft.ask(
            f"it is not clear which of {named(pools[flow])} to read.",
            pools[flow],
            ways_to_read(draft, pools[flow], others),
        )
    draft.series = [one for own in chosen.values() for one in own]
    unknown = [one for one in series if one.says.rest and one not in pools.get(one.flow, ())]
    _require_explained(
        draft,
        chosen,
        [
            s
            for s in unknown
            if s.says.units or len(draft.table.sample(s.column)) > 1 or s.says.words & known.PREMISES
        ],
    )


def ways_to_read(draft: Draft, doubtful: Sequence[Series], others: Flows | None = None) -> list[Answer]:
    """Answers for these series, beside a meter's others, the likeliest first. The last makes them buildings."""
    others = {flow: own for flow, own in (others or {}).items() if {*own}.isdisjoint(doubtful)}
    giving = [one for one in doubtful if one.says.flow in GIVING] or [one for one in doubtful if one.is_dark]
    taking, ways = [one for one in doubtful if one not in giving], dict[str, Flows]()
    main = (
        doubtful[0].flow if others.keys() & TAKING else "import" if "export" in others else draft.request.role
    )
    if draft.request.role == "load" and doubtful[1:] and not others.keys() & GIVING:
        for used, given in (
            [(taking, giving)]
            if giving and taking
            else [([a], [b]) for a, b in (doubtful[:2], doubtful[1::-1])]
        ):
            ways[f"{named(given)} is the export"] = {"import": used, "export": given}
            ways[f"{named(given)} is the generation"] = {"load": used, "generation": given}
    ways |= {f"of these, only {one} is read": {main: [one]} for one in doubtful[:6]} | {
        "they add up": {main: doubtful}
    }
    values = {meaning: channels_key(draft, {**others, **way}) for meaning, way in ways.items()}
    names = [one for one in doubtful if one.says.rest]
    fewer = (
        as_buildings(draft, names, "only these are")
        if 1 < len(names) < len(doubtful) and not draft.labelled_by
        else []
    )
    return fewer + draft.request.answers("channels", values) + as_buildings(draft, doubtful)


def as_buildings(draft: Draft, series: Sequence[Series], meaning: str = "each is a building") -> list[Answer]:
    request, names = draft.request, [one.says.name for one in series]
    if request.one_building or request.recipe.building_column is not None or not series:
        return []
    if draft.labelled_by:
        return request.answers("building_column", {meaning: draft.table.key(draft.labelled_by[-1])})
    if request.role == "load" and not request.names and all(names):
        return [Answer(meaning, ("data", "buildings"), names)]
    return request.answers(
        "meters", {meaning: {s.says.name or str(s): draft.table.key(s.column) for s in series}}
    )


def channels_key(draft: Draft, flows: Flows, *, whole: bool = False) -> dict[str, Any]:
    """The value of `channels` that gives these terms. If `whole`, with their units and running totals."""

    def place(term: Term) -> Any:
        rows = {str(draft.table.key(index)): text for index, text in term.labels.items()}
        extras = {"rows": rows, "unit": whole and term.unit, "running_total": whole and term.running}
        keys = {"column": draft.table.key(term.column)} | {
            key: value for key, value in extras.items() if value
        }
        return keys if len(keys) > 1 else keys["column"]

    return {
        flow or draft.request.role: list(map(place, own)) if own[1:] else place(own[0])
        for flow, own in flows.items()
    }


def _require_explained(draft: Draft, chosen: Flows, unknown: Sequence[Series]) -> None:
    """A series that no word explains may be another channel, or another building."""
    is_whole = chosen.keys() & TAKING and chosen.keys() & GIVING
    if not chosen or (
        unknown
        and not (is_whole and not any(s.labels or s.says.words & known.FLOWS["generation"] for s in unknown))
    ):
        doubtful = [
            *(s for s in draft.series if s.flow not in GIVING or draft.request.role != "load"),
            *unknown,
        ]
        raise draft.ask(
            f"it is not clear what {named(unknown)} measures.",
            doubtful,
            ways_to_read(draft, doubtful, chosen),
        )
    if unknown:
        note = (
            f"{named(unknown)} is left unread. If it is energy, add it to {draft.request.option('channels')}."
        )
        draft.request.notes.warn(draft.origin, note)


def _preferring(series: Sequence[Series], test: Callable[[Series], object]) -> list[Series]:
    return list(filter(test, series)) or list(series)


def _adding_up(series: Sequence[Series]) -> list[Series]:
    """Of one flow's series, those that count it exactly once. None where that cannot be told."""
    preferences: tuple[Callable[[Series], object], ...] = (
        lambda one: one.running is False or not (one.running or one.says.words & known.RUNNING),
        lambda one: not one.running or one.traces()[0].is_monotonic_increasing,
        lambda one: not any(unit.endswith("W") for unit in one.says.units) and "demand" not in one.says.words,
    )
    for is_better in preferences:
        series = _preferring(series, is_better) if series[1:] else series
    parts = {one.says.part for one in series}
    if not series[1:] or (
        len(parts) == len(series) and all(parts) and len({"phase" in str(p) for p in parts}) == 1
    ):
        # Bare words such as "High" and "L1" may be names. Tariffs prove themselves by taking turns.
        are_sure = (
            not series[1:] or all(one.says.units or one.says.flow for one in series) or take_turns(series)
        )
        return list(series) if are_sure else []
    amounts = side_by_side(series)
    largest = series[top := amounts.sum(axis=1).argmax()]
    is_sum = np.allclose(amounts.sum(axis=0), 2 * amounts[top], 0.01, 0.002) and not (
        largest.says.part or largest.says.rest
    )
    is_total = (
        largest.says.words & known.TOTAL and sum(bool(one.says.words & known.TOTAL) for one in series) == 1
    )
    if (is_sum and len(parts) > 1) or (is_total and (amounts <= 1.01 * amounts[top]).all()):
        return [largest]
    return list(series) if series[0].says.flow in ("import", "export") and take_turns(series) else []
