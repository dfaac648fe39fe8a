"""Tables in which a column names the building, or the direction, of each row."""

from collections.abc import Iterator

import numpy as np

from ces_sim.data.reading import limits, words
from ces_sim.data.reading.cells import distinct
from ces_sim.data.reading.channel import Flow, Ints
from ces_sim.data.reading.notes import listed
from ces_sim.data.reading.parsed import Parsed
from ces_sim.errors import InputError


def building_column(parsed: Parsed) -> int | None:
    """The column that names each row's building, in a long table."""
    if (wanted := parsed.request.dialect.building_column) is not None:
        return parsed.named_column(wanted, "building_column")
    naming = words.BUILDING | words.METER
    repeats = len(np.unique(parsed.stamps.seconds)) <= 0.75 * len(parsed.stamps.seconds)
    columns = [*parsed.textual]
    if repeats and len(parsed.numeric) > 1:
        columns += parsed.numeric
    elif any(parsed.headings[index].generic for index in parsed.numeric):
        columns += [
            i
            for i in parsed.numeric
            if len({row[i] for row in parsed.table.sample}) == 1
            and not parsed.headings[i].unit
            and len(distinct(parsed.table.column(i))[0]) == 1
        ]
    said = {index: parsed.headings[index].words for index in columns}
    named = [index for index in columns if said[index] & naming and said[index] <= naming | words.NUMBERING]
    if repeats and not named:
        named = [i for i in parsed.textual if not parsed.headings[i].aside and not _names_flows(parsed, i)]
        named = [index for index in named if len(distinct(parsed.table.column(index))[0]) > 1]
        if len(named) > 1:
            raise InputError(
                f"{parsed.table.origin}: times repeat, and it is not clear which column names the building. "
                f"Set {parsed.request.key}.building_column to one of "
                f"{listed([parsed.table.label(index) for index in named])}."
            )
    counts = {index: len(distinct(parsed.table.column(index))[0]) for index in named}
    # One meter's number, the same in every row, makes a worse name than the file's.
    named = [i for i in named if counts[i] > 1 or said[i] & words.BUILDING]
    return min(named, key=lambda i: (counts[i] == 1, not said[i] & words.BUILDING), default=None)


def row_groups(parsed: Parsed, key: int | None) -> Iterator[tuple[str | None, Flow | None, Ints]]:
    """The rows of each building, and of each flow where a column tells them apart."""
    table = parsed.table
    names: list[str | None] = [None]
    flows: list[Flow | None] = [None]
    groups = np.zeros(len(table.lines), np.int64)
    if key is not None:
        texts, codes = distinct(table.column(key))
        if "" in texts and (blank := codes == texts.index("")).any():
            raise InputError(f"{table.place(int(blank.argmax()), key)}: the building is not named. Name it.")
        limits.require_buildings(table.origin, len(texts))
        first: dict[str, int] = {}
        groups = np.array([first.setdefault(words.name_key(text), i) for i, text in enumerate(texts)])[codes]
        names = list(texts)
    if (told := next((i for i in parsed.textual if i != key and _names_flows(parsed, i)), None)) is not None:
        texts, codes = distinct(table.column(told))
        flows = [words.heading(text).flow for text in texts]
        groups = groups * len(flows) + codes
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        name, flow = divmod(int(groups[rows[0]]), len(flows))
        yield names[name], flows[flow], rows


def _names_flows(parsed: Parsed, index: int) -> bool:
    texts = distinct(parsed.table.column(index))[0]
    return 1 < len(texts) < 5 and all(words.heading(t).flow and words.heading(t).generic for t in texts)
