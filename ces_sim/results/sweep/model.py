"""A sweep's summary, `sweep.json`, as the program reads it."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from ces_sim.results.definitions import Result, ResultWithNotes
from ces_sim.results.sweep.tables import to_table, typed_columns

_BREAK_EVEN_COLUMNS = typed_columns(
    """variant:text key:text outcome:text target status:text value low high outcome_at_low outcome_at_high
    crosses_again:bool values_tried:int values_unknown:int exact:bool estimated:bool"""
)


class ListedRun(Result):
    run: int
    variant: str
    sample: int | None
    seed: int


class BreakEvenRow(Result):
    """One variant's break-even value. `low` and `high` bracket it, and are not a confidence interval."""

    variant: str
    status: Literal["crosses", "jumps", "above", "below", "equal", "unknown"]
    value: float | None
    low: float
    high: float
    outcome_at_low: float | None
    outcome_at_high: float | None
    crosses_again: bool
    values_tried: int
    values_unknown: int
    exact: bool
    estimated: bool


class BreakEvenSummary(Result):
    """The value of `key` at which `outcome` meets `target`."""

    key: str
    outcome: str
    target: bool | float
    variants: list[BreakEvenRow]


class SweepSummary(ResultWithNotes):
    name: str
    currency: str
    varied: list[str]
    baseline: str
    runs: list[ListedRun]
    versions: dict[str, str] = Field(default_factory=dict)
    tables_only: bool = False
    break_even: BreakEvenSummary | None = None


def break_even_table(solved: BreakEvenSummary | None) -> Any:
    """An Arrow table, with no rows if the sweep solved for nothing."""
    rows = (
        [dict(solved) | {"target": float(solved.target)} | dict(row) for row in solved.variants]
        if solved
        else []
    )
    return to_table(rows, _BREAK_EVEN_COLUMNS)


def with_estimated(solved: Mapping[str, Any], results: Any) -> dict[str, Any]:
    """Add `estimated` to each break-even row: whether any of its runs used estimated readings."""
    # A run's variant is the row's variant followed by ", key=value". Strip that suffix.
    estimated = results.filter(results["estimated"])["variant"].to_pylist()
    stems = {f", {variant}".rpartition(f", {solved['key']}=")[0][2:] or "base" for variant in estimated}
    return {
        **solved,
        "variants": [row | {"estimated": row["variant"] in stems} for row in solved["variants"]],
    }
