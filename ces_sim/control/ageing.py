"""Cycle ageing: count a day's charge cycles by the rainflow method."""

from collections.abc import Iterable, Sequence

import rainflow

from ces_sim.scenario.schema import Scenario

StatesOfCharge = tuple[float, ...]
"""States of charge, as fractions of the capacity."""


def cycles_in_day(
    residue: StatesOfCharge, levels: StatesOfCharge, terms: Scenario
) -> tuple[float, StatesOfCharge]:
    """The day's wear in equivalent full cycles (Miner's rule), and the new rainflow residue.

    `levels` are the opening state of charge and then each step's. The residue holds the turning points of
    unclosed cycles. Passing it from day to day gives the same count as one pass over the battery's whole
    history.
    """

    def wear(series: Sequence[float]) -> float:
        return float(sum(count * depth**terms.ageing.depth_exponent for depth, count in count_cycles(series)))

    if terms.day_boundary == "cyclic":
        # A cyclic day is a loop. Counted from its maximum round to its maximum, every cycle closes.
        loop = levels[1:]
        top = loop.index(max(loop))
        return wear(loop[top:] + loop[: top + 1]), ()
    residue = residue or levels[:1]
    series = residue + levels[1:]
    return wear(series) - wear(residue), _residue(series)


def _residue(series: StatesOfCharge) -> StatesOfCharge:
    """The trailing half cycles, as far back as their ranges grow. Later data cannot change earlier ones."""
    points, depth = [series[-1]], 0.0
    for span, _, count, first, _ in reversed(list(rainflow.extract_cycles([*series, series[-1]]))):
        if count == 1 or span <= depth:
            break
        points.append(series[first])
        depth = span
    return tuple(reversed(points))


def count_cycles(levels: Iterable[float]) -> list[tuple[float, float]]:
    """Each range and its number of cycles, by the rainflow method of ASTM E1049."""
    series = list(levels)
    # The library finds no reversal in a series of two points. A repeated last point changes no count.
    return [(depth, count) for depth, count in rainflow.count_cycles([*series, series[-1]]) if depth]
