"""The inference rules, called signs, in the order applied, and the complete recipe that results.

A sign is a small rule that inspects a `Draft`. It fills a key only where one value fits the whole file, and
otherwise raises a question.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ces_sim.meters.reading.notes import listed, quoted
from ces_sim.meters.reading.proposer import amounts, buildings, flows, rows, structure, sums, times, zone
from ces_sim.meters.reading.proposer.draft import Draft
from ces_sim.meters.reading.request import Request, as_list
from ces_sim.scenario.data import FileRecipe

SIGNS = (
    structure.header_row,
    structure.provider_layout,
    structure.times_in_headings,
    times.time_columns,
    times.numbered_periods,
    times.date_order,
    times.interval_ends,
    zone.stated_zone,
    amounts.decimal_mark,
    rows.blanks_that_are_explained,
    rows.readings_marked_as_missing,
    rows.given_channels,
    rows.channel_labels,
    rows.building_column,
    rows.columns_of_numbers,
    buildings.listed_buildings,
    buildings.columns_of_a_dataframe,
    buildings.other_quantities,
    buildings.inverters_under_one_heading,
    sums.counted_twice,
    sums.column_of_totals,
    buildings.names_with_flows,
    buildings.headings_that_are_names,
    amounts.proved_running_totals,
    flows.words_for_flows,
    flows.opposite_signs,
    flows.each_flow_once,
    sums.flows_in_balance,
    amounts.readings_that_mostly_rise,
    amounts.stated_units,
)
_OF_PRICES = (*SIGNS[: SIGNS.index(rows.columns_of_numbers) + 1], amounts.one_price)


def propose(draft: Draft) -> Request:
    """Apply every sign to the draft, and return its request with a complete recipe."""
    for sign in _OF_PRICES if draft.request.role == "price" else SIGNS:
        sign(draft)
    keys, series = dict(draft.request.recipe), draft.series
    wanted = [one for one in series if one.is_wanted]
    units, running = {one.unit for one in wanted}, {bool(one.running) for one in wanted}
    is_alike = len(units) == 1 == len(running)
    keys["unit"], keys["running_total"] = (units.pop(), True in running or None) if is_alike else (None, None)
    keys |= {"stamps": "start"} if keys["stamps"] == "interval" and True not in running else {}
    keys |= dict.fromkeys(("column", "channels", "meters")) | _readings(draft, whole=not is_alike)
    return replace(draft.request, recipe=FileRecipe.model_validate(keys), may_lack=False)


def left_out(draft: Draft) -> Iterator[str]:
    """Every column and label that the recipe does not read."""
    table, recipe = draft.table, draft.request.recipe
    used = {index for one in draft.series for index in (one.column, *one.labels)}
    used |= {*map(table.find, as_list(recipe.building_column))}
    used |= {draft.timed.block - 2} if recipe.time_headings else set()  # Unfolding made it.
    yield from (f"column {table.label(index)}" for index in sorted({*draft.numeric, *draft.textual} - used))
    for index in dict.fromkeys([*draft.labelled_by, *map(table.find, recipe.rows or ())]):
        read = {text for one in draft.series for text in table.cells[index].iloc[one.rows].unique()}
        if others := [quoted(text) for text in table.cells[index].unique() if text not in read]:
            yield f"rows with {listed(others, 100)} in {table.label(index)}"


def _readings(draft: Draft, *, whole: bool) -> dict[str, Any]:
    series, role = draft.series, draft.request.role
    if series[0].building is not None:
        meters: dict[str | None, dict[str, Any]] = {}
        for one in series:
            channel = flows.channels_key(draft, {one.flow: [one]}, whole=whole)
            meters.setdefault(one.building, {}).update(channel)
        return {"meters": {name: own[role] if [*own] == [role] else own for name, own in meters.items()}}
    if role == "price" or not (whole or any(one.labels or one.flow not in (None, role) for one in series)):
        columns = [draft.table.key(one.column) for one in series]
        return {"column": columns if columns[1:] else columns[0]}
    by_flow = {s.flow or role: [o for o in series if (o.flow or role) == (s.flow or role)] for s in series}
    return {"channels": flows.channels_key(draft, by_flow, whole=whole)}
