"""Rules that infer the numbers' decimal mark and unit, and whether they are running totals."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ces_sim.meters.reading import numbers, vocabulary, words
from ces_sim.meters.reading.cells import TEXT
from ces_sim.meters.reading.notes import quoted
from ces_sim.meters.reading.proposer.draft import Candidate, Draft, named
from ces_sim.meters.reading.request import DAY, HOUR
from ces_sim.meters.reading.timeline import usual_spacing
from ces_sim.meters.reading.totals import restarts
from ces_sim.scenario.questions import Answer

_UNITS = {"energy in each interval": "kWh", "mean power": "kW", "in watt-hours": "Wh", "in watts": "W"}


def decimal_mark(draft: Draft) -> None:
    """Set `decimal` from an unambiguous number, such as 0,5 or 12.25 but not 1,234. Otherwise ask."""
    table, recipe, marked, has_hundreds = draft.table, draft.request.recipe, [], False
    for index in () if recipe.decimal else sorted(draft.numeric, key=lambda i: draft.said(i).aside):
        point, comma = numbers.fit(texts := table.digits(index), "."), numbers.fit(texts, ",")
        if (point != comma).any():
            return draft.fill(decimal="." if (point > comma).sum() >= (comma > point).sum() else ",")
        has_mark = point & texts.str.contains("[.,]").to_numpy(bool)
        marked += [(row, index) for row in np.flatnonzero(has_mark)[:1]]
        has_hundreds |= texts.str.fullmatch(r"\d{3}").any()
    for row, index in marked[:1]:
        mark, other = ".," if "." in (text := table.digits(index).iloc[row]) else ",."
        # Among commas a point is the decimal mark, unless it appears just where the numbers reach 1,000.
        if mark == "," or recipe.delimiter not in (None, ",") or (recipe.delimiter and has_hundreds):
            doubt = f"{draft.origin}: {quoted(text)} is ambiguous, since its mark may separate thousands."
            ways = {f"it is {text.replace(mark, '.')}": mark, f"it is {text.replace(mark, '')}": other}
            doubt += table.excerpt([*draft.timed.columns, index], [row])
            raise draft.request.ask(doubt, "decimal", ways)


def proved_running_totals(draft: Draft) -> None:
    """Mark as running totals the series that fall only at resets, and their building's flat series."""
    for one in (series := list(filter(_may_be_total, draft.series))):
        verdicts = {_is_total(one, trace) for trace in one.traces() if trace.nunique() > 1}
        one.running = None if None in verdicts or len(verdicts) > 1 else True in verdicts
    running = {one.building for one in series if one.running}
    for one in (one for one in series if one.building in running and not one.running):
        one.running = all(((t.diff() < 0) <= _restarts(t)).all() for t in one.traces()) or one.running


def readings_that_mostly_rise(draft: Draft) -> None:
    """Ask about series that mostly rise: each may be a faulty running total or a growing load."""
    if rising := list(filter(_may_be_total, draft.series)):
        ways = {"they are the meter's running total": True, "each is its own interval's amount": False}
        answers = draft.request.answers("running_total", ways)
        raise draft.ask(f"the readings of {named(rising)} mostly rise.", rising, answers)
    # A total that starts again at midnight, and is not 0 then, was read at the end of that first interval.
    traces = (trace for one in draft.series if one.running for trace in one.traces())
    firsts = (trace[_restarts(trace) & (trace.index % DAY == 0)] for trace in traces)
    if draft.request.recipe.stamps == "start" and any(own.any() for own in firsts):
        draft.request = draft.request.with_keys(stamps="interval")


def stated_units(draft: Draft) -> None:
    """Set each unit from a heading, label or cell, or else from a title that is only a unit."""
    request, default = draft.request, draft.request.default_unit
    rows = [*draft.table.titles, *draft.timed.remarks[-50:].to_numpy().tolist()]
    around = list(map(",".join, rows)), _table_units(draft.table.titles, rows)
    for one in (one for one in draft.series if not one.unit):
        stated = {*one.says.units} or next(filter(None, _units_nearby(draft, one, *around)), set())
        if len(stated) > 1 and one.is_wanted:
            answers = request.answers("unit", {f"all its readings are in {u}": u for u in sorted(stated)})
            raise draft.ask(f"{one} is said to be in {' and in '.join(sorted(stated))}.", [one], answers)
        one.unit = min(stated, default=default)
        if default and one.unit and one.unit[0] != default[0] and not (draft.is_frame or draft.layout):
            request.notes.warn("reading.stated_unit", at=draft.origin, unit=one.unit)
    if lacking := [one for one in draft.series if one.is_wanted and not one.unit]:
        units = {text: unit for text, unit in _UNITS.items() if unit.endswith("h") or not lacking[0].running}
        answers, cause = request.answers("unit", units), f"no unit is given for {named(lacking)}."
        # A file's own key would overrule the units that its other columns state.
        if request.only_file or any(one.unit for one in draft.series):
            raise draft.ask(cause, lacking, [Answer(text, ("data", "unit"), u) for text, u in units.items()])
        raise draft.ask(f"{cause} For every file that states none, there is data.unit.", lacking, answers)


def one_price(draft: Draft) -> None:
    """Select the price series: those in `column`, the only series, or the only one headed as a price."""
    table, request, series = draft.table, draft.request, draft.series
    if len({tuple(one.labels.values()) for one in series}) > 1:
        ways = {str(one): {str(table.key(i)): text for i, text in one.labels.items()} for one in series[:20]}
        raise draft.ask("it has several series.", series, request.answers("rows", ways))
    if not request.recipe.column and series[1:]:
        if (series := [one for one in series if one.says.words & vocabulary.PRICE] or series)[1:]:
            columns = {f"column {one.column + 1}": table.key(one.column) for one in series[:20]}
            raise draft.ask("it has several columns of numbers.", series, request.answers("column", columns))
        key = request.option("column")
        request.notes.assume("reading.price_column", at=draft.origin, column=str(series[0]), key=key)
        draft.series = series


def _may_be_total(one: Candidate) -> bool:
    units = [one.unit] if one.unit else one.says.units or [one.draft.request.default_unit or "kWh"]
    return one.running is None and one.is_wanted and all(unit.endswith("h") for unit in units)


def _restarts(trace: "pd.Series[float]") -> np.ndarray:
    return restarts(trace.index.to_numpy(), trace.to_numpy())


def _is_total(one: Candidate, trace: "pd.Series[float]") -> bool | None:
    """Whether the readings are a running total. None where they mostly rise, and nothing proves it."""
    moves = np.diff(trace, prepend=trace.iloc[0])
    is_said = one.says.words & vocabulary.RUNNING or "meter reading" in one.says.name.lower()
    rises, falls = moves[moves > 0], moves < 0
    if len(rises) < (2 if is_said else 6) or falls.sum() > (0.3 if is_said else 0.2) * len(rises):
        return False
    # A synthetic ramp rises evenly, and real consumption does not.
    is_uneven = len(rises) > 11 and {-1, 1} <= {*np.sign(np.diff(rises).round(9))}
    is_far = trace.iloc[0] > 50 * np.median(rises)
    return bool(is_said or ((is_far or is_uneven) and (falls <= _restarts(trace)).all())) or None


def _table_units(titles: list[list[str]], rows: list[list[str]]) -> set[str]:
    """The table-wide units: those next to a word for "unit", or else those alone in a title."""
    keyed = []
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for at in (at for at, cell in enumerate(row) if words.heading(cell).words & vocabulary.UNIT):
            keyed += [*row[at + 1 : at + 2], *below[at : at + 1], row[at].rpartition(":")[2]]
    # Beside a number, a unit is that number's: "Peak demand (kW), 12".
    said = [words.heading(cell) for row in titles if not any(map(numbers.is_number, row)) for cell in row]
    alone = {unit for cell in said if not cell.extra and "demand" not in cell.words for unit in cell.units}
    return set(filter(None, map(words.unit_named, keyed))) or alone


def _units_nearby(draft: Draft, one: Candidate, lines: list[str], for_all: set[str]) -> Iterator[set[str]]:
    """The units that titles and remarks give a series, from the most explicit statement down."""
    text = draft.table.headings[one.column]
    own = re.compile(rf"(?:^|[,;:#] ?){re.escape(text or '?')}(?: in |: )([^,;]+)")
    found = filter(None, (own.search(line) for line in lines if text in line))
    yield from ({unit for statement in found for unit in words.heading(statement[1]).units}, for_all)
    # A heading may give the energy that the readings add up to.
    for amount in re.findall(r"(\d[\d.,]*) ?kWh\b", text):
        kwh = numbers.parse(pd.Series([amount], dtype=TEXT), draft.request.recipe.decimal or ".")[0][0]
        hours = usual_spacing(draft.timed.walls) / HOUR
        for unit, scale in {"kWh": 1, "Wh": 1e-3, "kW": hours, "W": hours / 1e3}.items():
            yield {unit} if np.isclose(one.traces()[0].sum() * scale, kwh, 0.005) else set()
