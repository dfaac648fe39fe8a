"""How much a day's charging and discharging wears a battery."""

from collections.abc import Iterable, Sequence

import rainflow

from ces_sim.scenario.schema import Scenario

Levels = tuple[float, ...]
"""States of charge, as fractions of the capacity."""


def cycles_in_day(residue: Levels, levels: Levels, terms: Scenario) -> tuple[float, Levels]:
    """The day's wear in full cycles (Miner's rule), and the residue: the turning points of unclosed cycles.

    `levels` are the opening one and then each step's. With the residue of the day before, the days add up to
    one count of the battery's whole history, wherever midnights and settlements fall.
    """

    def wear(series: Sequence[float]) -> float:
        return float(sum(count * depth**terms.ageing.depth_exponent for depth, count in count_cycles(series)))

    if terms.day_boundary == "cyclic":
        # The day is a loop. From its top round to its top, every cycle closes.
        loop = levels[1:]
        top = loop.index(max(loop))
        return wear(loop[top:] + loop[: top + 1]), ()
    residue = residue or levels[:1]
    series = residue + levels[1:]
    return wear(series) - wear(residue), _residue(series)


def _residue(series: Levels) -> Levels:
    """The last half cycles, as far back as their ranges grow. No later level can change the earlier ones."""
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
