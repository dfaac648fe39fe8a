"""Rules that infer a table's time columns, its date order, and which end of an interval is stamped."""

import re

import numpy as np
import pandas as pd

from ces_sim.meters.reading import vocabulary as known
from ces_sim.meters.reading import words
from ces_sim.meters.reading.cells import TEXT
from ces_sim.meters.reading.numbers import is_number
from ces_sim.meters.reading.proposer.draft import Draft
from ces_sim.meters.reading.request import DAY, as_list
from ces_sim.meters.reading.spellings import COUNTED, ORDERS, parts_of, times_of
from ces_sim.meters.reading.table import HeadedCells, no_table
from ces_sim.meters.reading.timeline import usual_spacing
from ces_sim.scenario.data import Dialect


def time_columns(draft: Draft) -> None:
    """Choose a date or its parts, and a time of day if the date has none. A start is preferred to an end."""
    table, recipe, every = draft.table, draft.request.recipe, range(len(draft.table.headings))
    some = sorted({*every[:50], *every[-5:]})
    timely = [i for i in some if (said := draft.said(i).words) & known.TIME and not said & words.MEASURES]
    timely = [i for i in timely if not (draft.said(i).units or draft.said(i).flow)]
    timely = [i for i in timely if table.mostly(i, re.compile(r"\d").match)]
    dates = [index for index in some if table.mostly(index, lambda text: parts_of(text)[0])]
    dates += [i for i in timely if table.mostly(i, re.compile(rf"{COUNTED.pattern}|\d{{6,14}}").fullmatch)]
    clocks = [index for index in some if table.mostly(index, lambda text: parts_of(text) == (False, True))]
    timely, dates = [i for i in timely if i not in dates], _of_one_table(draft, dates)

    def rank(index: int) -> tuple[object, ...]:
        said, sample = draft.said(index).words, table.sample(index)
        has_clock = any(parts_of(text)[1] for text in sample) or any(table.sample(i)[1:] for i in clocks)
        worst = (said & known.OTHER_TIME, said & known.END, not sample[1:], not has_clock)
        return *map(bool, worst), not said & known.START, "utc" in said, "local" not in said

    chosen = [table.find(name, draft.request.option("time_column")) for name in as_list(recipe.time_column)]
    if recipe.time_format:
        chosen = chosen or _fitting_the_format(draft, some, may_fail=bool(dates))
    if not chosen or (dates and chosen[0] in clocks and not chosen[1:]):
        chosen = (sorted(dates, key=rank)[:1] or _date_parts(table, some) or clocks[:1]) + chosen
    if not chosen:
        raise no_table(draft.origin, draft.request)
    # Spreadsheets add midnight to a bare date.
    days = [re.sub(r"[ T](0?0:00(:00)?|12:00(:00)? ?AM)$", "", text) for text in table.sample(chosen[0])]
    timed = sum(bool(parts_of(day)[1] or re.fullmatch(r"\d{9,}|\d+[.,]\d+", day)) for day in days)
    has_hour = 2 * timed > len(days) * bool(clocks)  # A spoilt date must not hide a column of times.
    is_given = draft.request.recipe.time_format or as_list(recipe.time_column)[1:]
    if not (has_hour or is_given or chosen[-1] in clocks):
        numbered = [i for i in timely if i not in chosen and not draft.said(i).words & known.DATE]
        hours = [index for index in clocks or numbered if table.sample(index)[1:]]
        chosen += sorted(hours, key=lambda i: (rank(i), not draft.said(i).words & known.CLOCK))[:1]
        chosen += [i for i in some if i == chosen[-1] + 1 and not clocks and _part_of_an_hour(draft, i)]
    draft.request = draft.request.with_keys(time_column=tuple(map(table.key, chosen)))
    others = [index for index in every if index not in (*chosen, *dates, *clocks) and table.sample(index)]
    readings = others[-1:] if recipe.time_headings else others
    draft.numeric = [index for index in readings if table.mostly(index, is_number)]
    draft.textual = sorted({*others} - {*draft.numeric})


def numbered_periods(draft: Draft) -> None:
    """Set `period_minutes` for numbered hours or quarter-hours, or an hour with its quarter or minute."""
    table, recipe = draft.table, draft.request.recipe
    *date, last = map(table.find, as_list(recipe.time_column))
    texts = [t.rstrip("abisAB* ") for t in table.cells[last].unique() if t[:1].isdigit()] if date else []
    is_a_day = len(date) == 2 and table.mostly(date[0], re.compile(r"\d{4}$").match)
    are_counts = texts and all(re.fullmatch(r"\d{1,3}", text) for text in texts)
    if are_counts and not (is_a_day or recipe.time_format):
        minutes = next(step for step in (60, 30, 15, 10, 5, 1) if max(map(int, texts)) * step <= 25 * 60)
        draft.fill(period_minutes=(60, part) if (part := _part_of_an_hour(draft, last)) else minutes)


def date_order(draft: Draft) -> None:
    """Set `date_order` to the only order that parses, or that gives consecutive days. Otherwise ask."""
    table, request = draft.table, draft.request
    first, *others = map(table.find, as_list(request.recipe.time_column))
    if others and table.mostly(first, re.compile(r"\d{1,4}$").match):
        return draft.fill(date_order="month-first")  # Columns of a month and a day, maybe after a year.

    def days(texts: "pd.Series[str]", order: str | None) -> np.ndarray:
        seconds = times_of([texts], Dialect.model_validate({"date_order": order})).seconds
        return np.asarray(seconds[np.isfinite(seconds)] // DAY).astype("datetime64[D]")

    sample = pd.Series([text for text in table.sample(first) if re.search(r"\d\W|^\d", text)], dtype=TEXT)
    if request.recipe.date_order or request.recipe.time_format or sample.empty or len(days(sample, None)):
        return
    read = {order: days(table.cells[first].drop_duplicates(), order) for order in ORDERS}
    read = {o: np.unique(own) for o, own in read.items() if len(own) == max(map(len, read.values())) > 0}
    steps = {order: np.diff(own).astype(int) for order, own in read.items()}
    proved = [order for order, own in steps.items() if own.sum() < 2 * len(own)]
    # The first days of the months also read as the first days of one month.
    is_monthly = any(len(own) and (abs(own - 30) < 3).all() for own in steps.values())
    if is_monthly and not (others or parts_of(sample[0])[1]):
        proved = []
    if len({own.tobytes() for own in read.values()}) < 2:
        return draft.fill(date_order=next(iter(read), None))
    dotted = ["day-first"] if "day-first" in read and re.match(r"\d+\.", sample[0]) else []
    if not (proved := proved if len(proved) == 1 else dotted):
        doubt = f"{draft.origin}: its dates are ambiguous, since the day or the month may come first."
        ways = {f"from {own[0]} to {own[-1]}": order for order, own in read.items()}
        raise request.ask(doubt + table.excerpt([first, *others], [0, -1]), "date_order", ways)
    key = request.option("date_order")
    request.notes.assume("reading.date_order", at=draft.origin, order=proved[0], key=key)
    draft.fill(date_order=proved[0])


def interval_ends(draft: Draft) -> None:
    """Set `stamps` to the stamped end, from a range, a heading, 24:00, or the first and last times."""
    timed, request = draft.timed, draft.request
    # A bare date is a day's title or total, unless that is how the file writes midnight.
    walls = timed.walls[~timed.date_only | (timed.walls[~timed.date_only] % DAY).all()]
    said = draft.said(timed.columns[-1]).words
    counts_from_one = timed.midnights is not None and timed.times.mark
    if timed.times.mark == "start" or (said & known.START and not counts_from_one):
        return draft.fill(stamps="interval")
    step, first, last = usual_spacing(walls), walls.min() % DAY, walls.max() % DAY
    is_said = bool(said & known.END or timed.times.mark)
    mark, other = ("end", "start") if is_said or (first, last) == (step, 0) else ("start", "end")
    if not (is_said or request.recipe.stamps or (first, last) == (0, -step % DAY)):
        key = request.option("stamps")
        request.notes.assume("reading.stamps", at=draft.origin, edge=mark, other=other, key=key)
    draft.fill(stamps=mark)


def _of_one_table(draft: Draft, dates: list[int]) -> list[int]:
    """If several tables stand side by side, keep only the date columns of the one that has `column`."""
    table, recipe = draft.table, draft.request.recipe
    starts = [i for i in dates if table.headings[i] == table.headings[dates[0]] and i - 1 not in dates]
    if recipe.time_column or all(table.cells[i].equals(table.cells[starts[0]]) for i in starts):
        return dates
    if not recipe.column:
        ways = {f"read column {i + 1}": i + 1 for i in table.cells if table.mostly(i, is_number)}
        doubt = f"{draft.origin}: tables with times of their own stand side by side."
        raise draft.request.ask(doubt + table.excerpt(table.cells, [0, 1]), "column", ways)
    column = table.find(as_list(recipe.column)[0], draft.request.option("column"))
    start = max([0, *(index for index in starts if index < column)])
    return [index for index in dates if start <= index < column] or dates


def _fitting_the_format(draft: Draft, among: list[int], *, may_fail: bool) -> list[int]:
    """The first adjacent columns that fit `time_format`. Under [data], it may be meant for another file."""
    for run in (among[at : at + size] for size in range(1, 7) for at in range(min(len(among), 12))):
        head = [draft.table.cells[index].iloc[:12] for index in run]
        if np.isfinite(times_of(head, draft.request.recipe).seconds).any():
            return run
    if may_fail:
        draft.request.notes.warn("reading.time_format_ignored", at=draft.origin)
        draft.request = draft.request.with_keys(time_format=None)
    return [] if may_fail else among[:1]


def _date_parts(table: HeadedCells, among: list[int]) -> list[int]:
    """The columns headed as year (optional), month and day. Empty if there are none."""
    parts = [[i for i in among if words.name_key(table.headings[i]) in part][:1] for part in known.DATE_PARTS]
    return [*parts[0], *parts[1], *parts[2]] if parts[1] and parts[2] else []


def _part_of_an_hour(draft: Draft, index: int) -> int | None:
    """The minutes per unit of a column of minutes (1) or of quarter-hours (15). Otherwise None."""
    is_quarter = draft.said(index).words & known.PERIOD and sorted(draft.table.sample(index)) == [*"1234"]
    return 1 if draft.said(index).words == {"minute"} else 15 if is_quarter else None
