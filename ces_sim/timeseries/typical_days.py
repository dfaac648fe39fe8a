"""Representative days: a few real days, with weights, that stand for many. A spell is a run of days."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ces_sim.timeseries.day import Day, stretched
from ces_sim.timeseries.series import Floats

Item = TypeVar("Item")

# Ward's method needs memory in the square of the days.
_MAX_DAYS_CLUSTERED = 1500
# A day is rare if its distance from the median day exceeds this multiple of the 75th percentile.
_RARE = 4


def typical_days(days: Sequence[Day], count: int) -> tuple[list[Day], Floats]:
    """`count` of the days, in order, and the fraction of all days that each stands for."""
    spells, parts = typical_spells([[day] for day in days], count)
    return [day for (day,) in spells], parts


def typical_spells(spells: Sequence[list[Day]], count: int) -> tuple[list[list[Day]], Floats]:
    """`count` of the equally long spells, in order, and the fraction of all that each stands for.

    All buildings and prices are clustered together (Ward), so that coincident peaks survive. The spell
    nearest a cluster's mean profile is smoother than the rest, and understates what a battery can do. So the
    representative is the spell nearest the cluster's mean bills, surpluses and peaks.
    """
    if count >= len(spells):
        return list(spells), np.full(len(spells), 1 / len(spells))
    from scipy.cluster.hierarchy import cut_tree, ward

    spells = spread_sample(spells, max(count, _MAX_DAYS_CLUSTERED))
    steps = round(24 / spells[0][0].step_hours)
    order, _ = canonical_order([day for spell in spells for day in spell])

    def by_spell(values: Callable[[Day], Floats]) -> Floats:
        rows = [np.hstack([stretched(values(day), steps) for day in spell]) for spell in spells]
        return np.array(rows)[:, order]

    net = by_spell(lambda day: day.load - day.generation)
    buy, sell = by_spell(lambda day: day.import_price), by_spell(lambda day: day.sell)
    # Every feature is money per hour, so that large buildings and dear hours count for more.
    price, power = np.abs(buy).mean(), np.abs(net).mean(axis=(0, 2), keepdims=True)
    profiles = np.hstack([net * price, buy * power, sell * power]).reshape(len(spells), -1)
    imported, exported = np.maximum(net, 0), np.maximum(-net, 0)
    bills, surplus = (buy * imported - sell * exported).mean(axis=2), price * exported.mean(axis=2)
    shiftable = price * np.minimum(exported.mean(axis=2), imported.mean(axis=2))
    by_building = np.stack([bills, surplus, 2 * shiftable, price * imported.max(axis=2) / 4], axis=1)
    summaries = np.concatenate([by_building, by_building.sum(axis=2, keepdims=True)], axis=2).reshape(
        len(spells), -1
    )

    clusters = cut_tree(ward(_normalised(profiles)), n_clusters=count).ravel()
    summaries = _normalised(summaries)
    chosen = {}
    for cluster in np.unique(clusters):
        inside = np.flatnonzero(clusters == cluster)
        distances = np.square(summaries[inside] - summaries[inside].mean(axis=0)).sum(axis=1)
        # The two spells of a pair tie, and rounding must not choose between them.
        nearest = inside[np.argmax(distances <= distances.min() * (1 + 1e-9))]
        chosen[int(nearest)] = len(inside) / len(spells)
    return [spells[i] for i in sorted(chosen)], np.array([chosen[i] for i in sorted(chosen)])


def canonical_order(days: Sequence[Day]) -> tuple[list[int], list[int]]:
    """The buildings' rows sorted by their data, and for each the first row with identical data.

    Working in this order keeps the order of the input files from breaking ties.
    """
    readings = np.hstack([kw for day in days for kw in (day.load, day.generation)])
    terms = np.column_stack(
        [
            sum(day.buy.sum(axis=1) for day in days),
            sum(day.sell.sum(axis=1) for day in days),
            sum(day.fixed_charge for day in days),
            sum((c.rate for day in days for c in day.demand), np.zeros(len(readings))),
            *days[0].limits.values(),
        ]
    )
    keys = [(kw.tobytes(), *rest) for kw, rest in zip(readings, terms.tolist(), strict=True)]
    first: dict[object, int] = {}
    twins = [first.setdefault(key, row) for row, key in enumerate(keys)]
    return sorted(range(len(keys)), key=keys.__getitem__), twins


def sample_with_rare(spells: Sequence[list[Day]], count: int) -> list[tuple[list[Day], float]]:
    """`count` of the spells, each with the fraction of all days that one of its days stands for.

    Up to half are outliers in some building's net load or in the price, and stand only for themselves.
    """
    days = [day for spell in spells for day in spell]
    if count >= len(spells):
        return [(spell, 1 / len(days)) for spell in spells]
    steps = round(24 / days[0].step_hours)
    series = np.array(
        [stretched(np.vstack([d.load - d.generation, np.abs(d.buy).max(axis=0)]), steps) for d in days]
    )
    distance = np.abs(series - np.median(series, axis=0)).sum(axis=2)
    is_rare = distance > _RARE * np.quantile(distance, 0.75, axis=0) + 1e-9 * np.abs(series).max(axis=(0, 2))
    parts = np.divide(distance, distance.sum(axis=0), out=np.zeros_like(distance), where=is_rare)
    firsts = np.cumsum([0, *map(len, spells[:-1])])
    rarity = np.add.reduceat(parts, firsts).max(axis=1).round(9)
    rare = [n for n in np.argsort(-rarity, kind="stable")[: count // 2].tolist() if rarity[n]]
    others = [n for n in range(len(spells)) if n not in rare]
    drawn = spread_sample(others, count - len(rare))
    stands_for = sum(len(spells[n]) for n in others) / sum(len(spells[n]) for n in drawn)
    return [(spells[n], (1 if n in rare else stands_for) / len(days)) for n in sorted(rare + drawn)]


def spread_sample(items: Sequence[Item], count: int) -> list[Item]:
    """A stratified sample: one item from each of `count` equal parts, at offsets with no weekly cycle."""
    if count >= len(items):
        return list(items)
    edges = np.arange(count + 1) * len(items) // count
    offsets = np.arange(count) * (5**0.5 - 1) / 2 % 1
    return [items[i] for i in (edges[:-1] + offsets * np.diff(edges)).astype(int)]


def _normalised(features: Floats) -> Floats:
    """Scale to a largest magnitude of 1 and round, so that the unit of money cannot break ties."""
    scaled: Floats = (features / (np.abs(features).max() or 1.0)).round(10)
    return scaled
