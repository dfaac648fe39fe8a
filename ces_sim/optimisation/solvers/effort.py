"""A count of the solving that this process has done, from which progress is told.

The unit is one building over one step in one solve. No result depends on it.
"""

_solved = [0]


def count_solve(buildings: int, steps: int) -> None:
    _solved[0] += buildings * steps


def solved_so_far() -> int:
    return _solved[0]
