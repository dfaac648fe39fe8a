"""Rules based on arithmetic: series that duplicate others, and flows that should balance."""

import itertools

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.reading import numbers
from ces_sim.meters.reading import vocabulary as known
from ces_sim.meters.reading.proposer.buildings import may_be_wide
from ces_sim.meters.reading.proposer.draft import Draft, amount_matrix, named
from ces_sim.meters.reading.proposer.flows import as_buildings, channels_key, ways_to_read


def counted_twice(draft: Draft) -> None:
    """Drop a series that repeats another: a running total of its readings, or a daily counter."""
    is_open = not (draft.is_settled or draft.request.recipe.column) and 1 < len(draft.series) <= 8
    traces = {one: one.traces()[0].groupby(level=0).first() for one in draft.series if is_open}
    for (total, reads), (other, own) in itertools.permutations(traces.items(), 2):
        rises, is_left = np.diff(reads), {total, other} <= {*draft.series} and not other.keeps_rising
        runs = [(own.cumsum(), total), (own.cumsum() - own, total), (own.diff().clip(0).cumsum(), other)]
        for run, needless in runs if is_left and len({*rises}) > 1 and rises.min() >= 0 else ():
            if np.isclose(np.diff(run.reindex(reads.index)), rises, 0.01, 0.002)[rises > 0].mean() > 0.9:
                draft.series = [one for one in draft.series if one is not needless]


def column_of_totals(draft: Draft) -> None:
    """Drop a column that sums the buildings beside it, if its heading says so too. If not, ask."""
    series, mark = draft.series, draft.request.recipe.decimal or "."
    if not may_be_wide(draft) or sum(bool(one.says.extra) for one in series) < 2:
        return
    rows = draft.table.cells.iloc[:: len(draft.table.cells) // 50 + 1]
    values = np.nan_to_num([numbers.parse(rows[one.column], mark)[0] for one in series])
    ends = np.cumsum([0 * values[0], *values], axis=0)
    for (at, one), side in itertools.product(enumerate(series), (-1, 1)):
        own, edge = values[at], at + (side > 0)
        slack = 0.01 * np.abs(own) + (0.002 if (own != own.round(1)).any() else 0.0501)
        near = np.flatnonzero(np.abs(side * (ends[:, 0] - ends[edge, 0]) - own[0]) <= slack[0])
        for far in near[(np.abs(side * (ends[near] - ends[edge]) - own) <= slack).all(axis=1)][:2]:
            parts, others = values[min(far, edge) : max(far, edge)], series[:at] + series[at + 1 :]
            if one.says.words & known.TOTAL and len(parts) == len(others) and not one.says.flow:
                return series.remove(one) if all(s.says.extra and not s.says.flow for s in others) else None
            # Synthetic buildings are often multiples of one another, so require a rank above 1.
            if one.says.extra and len({*own}) > 11 and np.linalg.matrix_rank([own, *parts], 0.2) > 1:
                answers = as_buildings(draft, others, "it is no building") + ways_to_read(draft, series)
                raise draft.ask(f"{one} is the sum of the columns beside it.", [one, *others], answers)


def flows_in_balance(draft: Draft) -> None:
    """Where there is generation, check the other flows against the energy balance. Ask or refuse."""
    read = {s.flow: [one for one in draft.series if one.flow == s.flow] for s in draft.series}
    made, used, sent = read.get("generation"), read.get("load"), draft.unused.get("export", [])[:1]
    if not made or len(read) < 2 or draft.is_settled or draft.request.recipe.column:
        return
    amounts = amount_matrix([*made, *(used or ()), *sent])
    sun = amounts[: len(made)].sum(axis=0)
    is_lost = (2 * sun - amounts.sum(axis=0)).clip(0).sum() > 0.05 * sun.sum()
    if used and sent and is_lost and "import" not in draft.unused:
        metered = channels_key(draft, {"import": used, "export": sent, "generation": made})
        ways = {"it is the import": metered, "it is the load": channels_key(draft, read)}
        cause = f"{named(used)} may be the import, since the flows do not balance."
        raise draft.ask(cause, [*used, *made, *sent], draft.request.answers("channels", ways))
    if not used and any(draft.said(index).words & known.BATTERY for index in draft.numeric):
        answers = draft.request.answers("channels", {"let it": channels_key(draft, read)})
        raise draft.ask("its battery would count as load, since no column gives the use.", made, answers)
    for net in read.get("net", [])[:1]:
        if -net.amounts[made[0].amounts.reindex(net.amounts.index) == 0].sum() > 0.05 * sun.sum() > 0:
            raise InputError(f"{draft.origin}: {net} is negative with no generation. Reverse its signs.")
