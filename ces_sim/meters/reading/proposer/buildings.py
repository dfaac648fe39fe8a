"""Rules that decide whether a table's series are several buildings or the channels of one meter."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ces_sim.meters.reading import vocabulary as known
from ces_sim.meters.reading import words
from ces_sim.meters.reading.channels import OUTFLOWS, NoElectricityError
from ces_sim.meters.reading.proposer.draft import Candidate, Draft, alternate, amount_matrix, named
from ces_sim.meters.reading.proposer.flows import as_buildings, channels_key, ways_to_read
from ces_sim.meters.reading.proposer.rows import are_site_names
from ces_sim.scenario.questions import question

_PAIRS = (["export", "import"], ["generation", "load"])
_OF_A_PHASE = re.compile(r"(?i)(k?wh?|power|energy|(\w+ )?(line|leg))[ _]?[abcrst123]\b|.*\b(ph|f)ase\b")


def listed_buildings(draft: Draft) -> None:
    """Treat each heading that the scenario lists as a building, whatever its words mean."""
    recipe, others = draft.request.recipe, [one for one in draft.series if not draft.is_listed(one.says.name)]
    if draft.is_settled or draft.labelled_by or recipe.building_column or recipe.column:
        return
    # "Home" beside "Solar" is still one meter, if the list of names may not refer to this file.
    by_chance = draft.request.one_building or draft.request.role != "load" or draft.is_listed(draft.name)
    flowing = [one.says.extra for one in others if one.says.flow]
    is_meter = any(draft.is_listed(" ".join(extra)) or (by_chance and not extra) for extra in flowing)
    if others != draft.series and not is_meter:
        for one in others:
            one.is_wanted = False
        _make_buildings(
            draft, [s for s in draft.series if s.is_wanted or (s.says.extra and not s.says.aside)]
        )


def columns_of_a_dataframe(draft: Draft) -> None:
    """A DataFrame's columns are buildings, unless a key says otherwise."""
    request, series = draft.request, draft.series
    if not (draft.is_frame and may_be_wide(draft) and series[1:]):
        return
    if any(one.says.flow in OUTFLOWS and not one.says.extra for one in series):
        if all(one.says.units and not one.says.extra for one in series):
            cause = f"{named(series)} may be one meter's channels, and a DataFrame's columns are buildings."
            raise draft.ask(cause, series, ways_to_read(draft, series))
        key = request.option("channels")
        request.notes.warn("reading.frame_may_be_one_meter", at=draft.origin, columns=named(series), key=key)
    _make_buildings(draft, series)


def other_quantities(draft: Draft) -> None:
    """Drop gas, money and similar series from one meter's table. Ask if they may be building names."""
    if draft.is_settled or (draft.request.recipe.column and not draft.labelled_by):
        return
    kept = [one for one in draft.series if not (one.says.aside or one.says.extra & known.FOREIGN)]
    others = [one for one in draft.series if one not in kept]
    is_meter = any(not one.says.extra or one.says.flow for one in kept)
    is_meter |= all(one.says.aside for one in others) and not kept[1:] and all(one.says.units for one in kept)
    if others and may_be_wide(draft) and not is_meter and draft.series[1:]:
        answers = as_buildings(draft, draft.series) + as_buildings(draft, kept, "it is none")
        raise draft.ask(f"{named(others)} may be no building, and would be left out.", others + kept, answers)
    if not kept and (others[1:] or others[0].says.aside):
        way_out = f"Give a file of electricity, or say what to read in {draft.request.option('channels')}."
        shown = draft.table.excerpt(draft.table.cells.columns[:-2], [0])
        raise NoElectricityError(f"{draft.origin}: no column holds power or energy. {way_out}{shown}")
    draft.series = kept or others


def inverters_under_one_heading(draft: Draft) -> None:
    """Beside one load, several generation columns that share a heading are inverters, and add up."""
    made = [one for one in draft.series if one.says.flow == "generation"]
    top = draft.request.recipe.header_row
    used = [one.says.extra for one in draft.series if one.says.flow in ("load", "import", "net")]
    if made[1:] and len(used) == 1 and top and not (draft.is_settled or draft.request.recipe.time_headings):
        rows = draft.cells.loc[top : draft.table.cells.index[0] - 1, [one.column for one in made]].to_numpy()
        said = (words.heading(row[0]) for row in rows if len({*row}) == 1)
        are_twins = any(one.flow == "generation" and not one.extra for one in said)
        for one in made if are_twins and not any(used[0] & one.says.extra for one in made) else ():
            if not one.says.words & known.TOTAL:
                one.says = replace(one.says, part=one.says.part | one.says.extra, extra=frozenset())


def names_with_flows(draft: Draft) -> None:
    """Decide whether names with two flows each ("Shop import", "Shop export") are buildings, or ask."""
    meters: dict[str, list[Candidate]] = {}
    for one in draft.series if may_be_wide(draft) and draft.request.role == "load" else ():
        name = " ".join(p for p in re.split("[ _]", one.says.name) if one.says.extra & {*words.words_of(p)})
        meters.setdefault(name, []).append(one)
    are_pairs = all(sorted(str(one.says.flow) for one in own) in _PAIRS for own in meters.values())
    if len(meters) > 1 and are_pairs and all(name and not name.isdecimal() for name in meters):
        said = list(map(words.heading, meters))
        # Tariffs and phases are numbered too, but they split import and export, not load.
        are_numbered = are_site_names(said) and all(one.says.flow != "import" for one in draft.series)
        if not (are_numbered or any(one.words & known.PREMISES for one in said)):
            given = {
                name: channels_key(draft, {s.says.flow: [s] for s in own}) for name, own in meters.items()
            }
            answers = draft.request.answers("meters", {"each name is a building": given})
            answers += ways_to_read(draft, draft.series)[:2]
            raise draft.ask(f"{named(draft.series)} may be one meter's, or several.", draft.series, answers)
        for name, one in ((name, one) for name, own in meters.items() for one in own):
            one.building, one.flow, draft.is_settled = name, one.says.flow, True


def headings_that_are_names(draft: Draft) -> None:
    """Headings with words outside the metering vocabulary are buildings, unless one meter is likely."""
    series, request = draft.series, draft.request
    may_give = series[0].says.flow in OUTFLOWS and request.role == "load" and not draft.is_frame
    is_one = request.recipe.column if series[1:] else may_give and not request.recipe.column
    if not may_be_wide(draft) or is_one or not all(one.says.extra for one in series):
        return
    is_named = all(one.says.extra & known.PREMISES and not one.says.flow for one in series)
    # A device's name may stand in each heading of its channels.
    kinds = {(one.says.flow, one.says.part, one.says.words & known.RUNNING) for one in series}
    devices = {frozenset(filter(str.isalpha, one.says.extra)) for one in series}
    are_tariffs = len(devices) == 1 and series[1:] and series[0].says.flow == "import" and alternate(series)
    if (len(devices) == 1 < len(kinds) or are_tariffs) and not is_named:
        return
    if request.role == "load" and series[1:] and (reason := _one_meter_reason(draft)):
        cause = f"{named(series)} may be buildings, or one meter's channels, since {reason[0]}."
        if reason[1] or not are_site_names([one.says for one in series]):
            raise draft.ask(cause, series, ways_to_read(draft, series))
        request.notes.doubts.append(question(cause, ways_to_read(draft, series)))
    _make_buildings(draft, series)


def may_be_wide(draft: Draft) -> bool:
    has_known_owner = draft.request.one_building or draft.request.recipe.building_column
    return not (draft.is_settled or draft.labelled_by or has_known_owner)


def _one_meter_reason(draft: Draft) -> tuple[str, bool] | None:
    """A reason to think the series are one meter's, and whether it outweighs `are_site_names`."""
    said = [one.says for one in draft.series]
    texts = [draft.table.headings[one.column] for one in draft.series]
    if any(one.flow in (*OUTFLOWS, "import") for one in said) or all(map(_OF_A_PHASE.match, texts)):
        return "the headings speak of a flow", True
    if len({"mains" in one.extra for one in said}) > 1:
        return "the mains may include the others", True
    if len(said) > 6:
        return None
    amounts = amount_matrix(draft.series)
    about = [*draft.table.headings, *(row[0] for row in draft.table.titles)]
    is_measured, has_premises = len(np.unique(amounts)) > 11, any(one.words & known.PREMISES for one in said)
    if is_measured and not has_premises and alternate(draft.series):
        return "they take turns", True
    if 0 < len(dark := [one.says for one in draft.series if one.is_daytime_only]) < len(said):
        is_unknown = any(one.name[2:] and not one.words & known.PREMISES for one in dark)
        return "only some count by day alone", is_unknown
    reasons = {
        "only some keep rising": len({one.keeps_rising for one in draft.series}) > 1,
        "their units differ": len({one.units for one in said}) > 1,
        "a heading speaks of energy": any(one.words & words.MEASURES for one in said),
        "the file names a meter": any(words.heading(text).words & known.SUPPLY_POINT for text in about),
    }
    return next(((why, False) for why, holds in reasons.items() if holds), None)


def _make_buildings(draft: Draft, series: Sequence[Candidate]) -> None:
    seen: dict[str, Candidate] = {}
    for one in series:
        one.building = one.says.name or draft.table.headings[one.column] or f"column {one.column + 1}"
        if (twin := seen.setdefault(words.name_key(one.building), one)) is not one:
            cause = f"columns {twin.column + 1} and {one.column + 1} have one name. Rename one."
            raise draft.ask(cause, [twin, one], ways_to_read(draft, [twin, one])[:-1])
    draft.series, draft.is_settled = list(series), True
    for index in (i for i in range(draft.timed.block) if draft.said(i).extra and not draft.said(i).aside):
        if not (draft.table.sample(index) or draft.request.names):
            draft.request.notes.warn("reading.empty_column", at=draft.origin, column=draft.table.label(index))
