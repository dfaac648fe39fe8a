"""Rules that find the columns which label the rows, and build the candidate series from them."""

from collections.abc import Sequence
from dataclasses import replace

from ces_sim.errors import InputError
from ces_sim.meters.reading import vocabulary as known
from ces_sim.meters.reading import words
from ces_sim.meters.reading.channels import INFLOWS, OUTFLOWS, Selection, labelled, selections_of
from ces_sim.meters.reading.numbers import blanks
from ces_sim.meters.reading.proposer.draft import Candidate, Draft
from ces_sim.meters.reading.request import DAY, HOUR, as_list
from ces_sim.meters.reading.words import Heading


def blanks_that_are_explained(draft: Draft) -> None:
    """Set `blank_is_zero` from a status column with a label such as "No consumption"."""
    for index in draft.textual:
        said = _labels(draft, index).items()
        if zeros := [text for text, one in said if one.flow and one.extra and one.extra <= known.NONE]:
            draft.request.notes.assume("reading.blank_is_zero", at=draft.origin, label=zeros[0])
            draft.fill(blank_is_zero={str(draft.table.key(index)): tuple(zeros)})
            return draft.textual.remove(index)


def readings_marked_as_missing(draft: Draft) -> None:
    """Set `rows` to exclude those with a status such as "Missing", whatever number they hold."""
    for index in (i for i in range(draft.timed.block) if draft.said(i).words & known.STATUS):
        texts = list(draft.table.cells[index].unique())
        sound = tuple(text for text in texts if " ".join(words.words_of(text)) not in known.MISSING)
        draft.fill(rows={str(draft.table.key(index)): sound} if 0 < len(sound) < len(texts) else None)


def given_channels(draft: Draft) -> None:
    """If the user or a provider's layout gives `channels` or `meters`, select exactly those series."""
    if draft.request.recipe.channels or draft.request.recipe.meters:
        terms = list(selections_of(draft.table, draft.request))
        terms = [term for term in terms if draft.table.sample(term.column) or not draft.layout] or terms
        draft.series, draft.is_settled = [_candidate(draft, term) for term in terms], True
        draft.labelled_by = list({index: None for term in terms for index in term.labels})


def channel_labels(draft: Draft) -> None:
    """Find the label columns: those naming directions, commodities, units or simultaneous registers."""
    given = list(map(draft.table.find, as_list(draft.request.recipe.building_column)))
    for index in (i for i in (*draft.textual, draft.timed.block) if i not in given and not draft.is_settled):
        said, is_headed = _labels(draft, index).values(), _is_label(draft, index)
        if len(said) < 2 or any(draft.is_listed(one.name) for one in said) > draft.request.one_building:
            continue
        flows = {one.flow for one in said if is_headed or not one.extra}
        is_plain = is_headed or (not _is_name(draft, index) and all(s.aside or not s.extra for s in said))
        is_filled = (draft.table.cells[index] != "").all()
        is_mixed = is_filled and len({(one.units, _is_non_power(one)) for one in said}) > 1
        if (flows & INFLOWS and flows & OUTFLOWS) or (is_plain and (is_mixed or _splits_rows(draft, index))):
            draft.labelled_by.append(index)


def building_column(draft: Draft) -> None:
    """Set `building_column` to a column headed as such, or one that separates rows with equal times."""
    table, taken = draft.table, {*draft.labelled_by, *(one.column for one in draft.series)}
    if draft.request.recipe.building_column is not None or draft.request.recipe.meters:
        return
    coded = [i for i in draft.numeric if draft.numeric[1:] and (_is_name(draft, i) or _is_label(draft, i))]
    coded = [i for i in coded if all(map(str.isdecimal, table.sample(i))) and _splits_rows(draft, i)]
    free = [index for index in (*draft.textual, *coded) if index not in taken]
    free.sort(key=lambda i: (not _is_name(draft, i), not draft.said(i).words & known.BUILDING))
    of_buildings = [i for i in free if _is_name(draft, i) and draft.said(i).words & known.BUILDING]
    # Rows that nothing else tells apart are numbered, so that they can be asked about.
    keys, cells = [index for index in free if _splits_rows(draft, index)], table.cells
    if not (keys or draft.is_settled) and 4 * (repeats := _repeats(draft, [])) > len(cells):
        keys = [draft.timed.block + 1] if repeats > cells.iloc[:, :-2].duplicated().sum() else []
    for key in (keys or of_buildings)[:1]:
        said = list(map(words.heading, table.sample(key)))
        # A few unknown labels may as well be one meter's channels, and are asked about too.
        are_names = (len(said) > 6 or are_site_names(said)) and not draft.said(key).words & known.NUMBERED
        are_names |= _is_name(draft, key) or draft.is_settled or any(draft.is_listed(s.name) for s in said)
        if draft.request.role != "price" and key in free and are_names:
            draft.fill(building_column=table.key(key))
        else:
            draft.labelled_by.append(key)


def columns_of_numbers(draft: Draft) -> None:
    """Make a candidate of each numeric column, or each that `column` names, for each set of labels."""
    table, request, recipe = draft.table, draft.request, draft.request.recipe
    taken = {*draft.labelled_by, *map(table.find, as_list(recipe.building_column))}
    is_given = recipe.column or draft.is_settled
    given = [one.column for one in selections_of(table, request)] if is_given else []
    headings = table.headings[: draft.timed.block]
    beyond = [index for index in draft.numeric if any(headings) and not any(headings[index:])]
    if beyond and not {*beyond} & {*given}:
        raise table.under_no_heading(beyond[0])
    picked = table.having(recipe.rows or {}, request.option("rows"))
    for labels, rows in () if draft.is_settled else labelled(table, draft.labelled_by, picked):
        for index in given or [i for i in draft.numeric if i not in taken and not _is_numbering(draft, i)]:
            if not labels or recipe.blank_is_zero or not blanks(table.cells[index].iloc[rows]).all():
                term = Selection(index, labels, rows, unit=recipe.unit, running=recipe.running_total)
                draft.series.append(_candidate(draft, term))
    if not draft.series:
        raise InputError(f"{draft.origin}: no column holds numbers. Set {request.option('column')}.")
    said = words.headings_in_context([table.headings[one.column] for one in draft.series])
    for one, says in zip(draft.series, said, strict=True):
        if not one.labels and says != draft.said(one.column):
            one.says = replace(says, units=one.says.units)
        elif len(said) > 9 and len(text := table.headings[one.column]) < 3:  # W is then no unit.
            one.says = replace(says, name=text, units=frozenset(), extra=frozenset([text]), aside=False)


def are_site_names(said: Sequence[Heading]) -> bool:
    """Whether these are surely buildings, as "A" and "B", "H1" and "H2", or "Shop" and "Kiln" are."""
    is_lettered = sorted(one.name.upper()[-1:] for one in said)[:2] == ["A", "B"]
    stems = {one.name.rstrip("0123456789") for one in said}
    is_numbered = len(stems) == 1 and not said[0].words & known.LABEL
    return is_lettered or is_numbered or any(one.words & known.PREMISES for one in said)


def _is_numbering(draft: Draft, index: int) -> bool:
    """Whether a column holds a meter's number, or that of each row."""
    sample, says = draft.table.sample(index), draft.said(index)
    if says.units or says.flow or draft.is_listed(says.name) or not all(map(str.isdecimal, sample)):
        return False
    is_unnamed = says.words & {"unnamed", "index"} or (not index and says.words <= {"0"})
    counts = bool(is_unnamed) and sample[1:3] in (["1", "2"], ["2", "3"])
    return counts or (len(sample) < 3 and len(sample[0]) > 5 and bool(says.extra or says.aside))


def _is_name(draft: Draft, index: int) -> bool:
    said = draft.said(index)
    return bool(said.words) and said.words <= known.BUILDING | known.METER | {"location"} and not said.units


def _is_label(draft: Draft, index: int) -> bool:
    said = draft.said(index)
    is_of_parts = said.name.lower() in (*known.NUMBERED, "block")
    return not said.units and (is_of_parts or bool(said.words & known.LABEL))


def _is_non_power(label: Heading) -> bool:
    is_unit = len(label.name) < 12 and not label.units and words.OTHER_UNIT.search(label.name)
    return bool(is_unit or (label.words & known.COMMODITY and not label.words & known.ELECTRICITY))


def _labels(draft: Draft, index: int) -> dict[str, Heading]:
    """Parse a column's distinct cells, if few. Under "Tariff" or "Phase", "1" is read as "Tariff 1"."""
    texts, above = draft.table.sample(index), draft.table.headings[index]
    spelled = [f"{above} {t}" if len(t) < 3 and above.lower() in known.NUMBERED else t for t in texts]
    return dict(zip(texts, words.headings_in_context(spelled), strict=True)) if len(texts) < 30 else {}


def _repeats(draft: Draft, more: Sequence[int]) -> int:
    """Count the rows that repeat another's time and labels, except at night, when clocks may go back."""
    walls, cells = draft.timed.walls, draft.table.cells
    keys = cells[list({*draft.labelled_by, *more})].assign(time=walls)
    counts = (walls % DAY > 4 * HOUR) | (not (walls % DAY).any())
    return int(keys.duplicated().to_numpy()[counts].sum())


def _splits_rows(draft: Draft, index: int) -> bool:
    before = _repeats(draft, [])
    return before > 0 and before - _repeats(draft, [index]) > 0.01 * len(draft.table.cells)


def _candidate(draft: Draft, term: Selection) -> Candidate:
    """Build a candidate, merging its heading, its row labels and any labels common to all rows."""
    table, says = draft.table, draft.said(term.column)
    labels = [_labels(draft, index).get(text, words.heading(text)) for index, text in term.labels.items()]
    if draft.timed.block in term.labels:  # The headings above the first block may speak of that block alone.
        block = words.heading(term.labels[draft.timed.block])
        says = replace(says, flow=None if block.flow else says.flow, units=block.units or says.units)
    # In German exports, a status of W marks a true reading.
    of_units = [i for i in draft.textual if table.mostly(i, words.unit_named) and table.sample(i) != ["W"]]
    of_units += [i for i in draft.textual if draft.said(i).words & known.UNIT]
    of_units.sort(key=lambda index: (index < term.column, abs(index - term.column)))
    is_own = of_units and not (says.units and draft.numeric[1:])
    cells = table.cells[of_units[0]].iloc[term.rows].unique()[:9] if is_own else []
    units = [words.heading(f"({text})") for text in (*cells, table.affix(term.column)) if text.strip("-")]
    always = [table.sample(index) for index in draft.textual if _is_label(draft, index)]
    constant = [words.heading(texts[0]) for texts in always if len(texts) == 1]
    labels += [one for one in constant if one.flow in ("export", "net") and not one.extra]
    stated = says.units.union(*(one.units for one in (*units, *labels)))
    flow = next((flow for flow in known.FLOWS if any(one.flow == flow for one in labels)), None)
    is_foreign = any(s.words & known.FOREIGN and (s.aside or s.words & words.MEASURES) for s in labels)
    is_foreign |= any(s.aside and not s.words for s in labels) or any(map(_is_non_power, labels + constant))
    # If one label is understood ("General usage"), ignore the unknown words of another (its code).
    extra = min((one.extra for one in labels if one.flow or one.extra), key=len, default=frozenset())
    says = Heading(
        says.name,
        says.words.union(*(one.words for one in labels)),
        stated or stated.union(*(one.units for one in constant)),
        flow if flow and says.flow in (None, "load") else says.flow,
        says.part.union(*(one.part for one in labels)),
        says.extra | extra,
        says.aside or is_foreign or bool(units and not stated),
    )
    return Candidate(**vars(term), draft=draft, says=says)
