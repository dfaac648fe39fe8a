"""What a sweep solves for: the value of a key at which an outcome meets a target."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import StrictBool, model_validator

from ces_sim.errors import InputError
from ces_sim.scenario.base import Number, Section
from ces_sim.scenario.loading import parse_value, validate

_EXAMPLE = "as in --solve policy.grant=0..0.8 --for npv=0"
# The smallest width of a range, relative to its ends. A narrower one has too few floats to search.
_MIN_WIDTH = 1e-9


class Solve(Section):
    """Search `key` from `low` to `high` for the value at which `outcome` equals `target`."""

    key: str
    """The scenario key."""
    low: Number
    high: Number
    outcome: str
    """A column of the sweep's results."""
    target: StrictBool | Number

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if not _MIN_WIDTH * max(abs(self.low), abs(self.high), 1) < self.high - self.low < math.inf:
            raise ValueError("low should be less than high")
        return self


def solve_of(ranges: Mapping[str, Sequence[float]] | None, target: Mapping[str, Any] | None) -> Solve | None:
    """Check the arguments `{key: (low, high)}` and `{outcome: value}`. None if neither is given."""
    if not ranges and not target:
        return None
    if not ranges or not target:
        raise InputError(f"--solve and --for (solve and target) go together, {_EXAMPLE}.")
    try:
        ((key, (low, high)),), ((outcome, value),) = ranges.items(), target.items()
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            'Solve for one key and one outcome, as in solve={"policy.grant": (0, 0.8)}, target={"npv": 0}.'
        ) from None
    table = {"key": key, "low": low, "high": high, "outcome": outcome, "target": value}
    return validate(Solve, table, Path(), "--solve")


def parse_range(texts: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Parse the `--solve section.key=low..high` of a command line, if it has one."""
    ranges = {}
    for text in _at_most_one("--solve", texts):
        key, _, span = text.partition("=")
        try:
            low, high = map(float, span.split(".."))
        except ValueError:
            key = ""
        if not key.strip() or "..." in span:
            raise InputError(f'--solve "{text}": write KEY=LOW..HIGH with two numbers, {_EXAMPLE}.')
        ranges[key.strip()] = low, high
    return ranges


def parse_target(texts: Sequence[str]) -> dict[str, Any]:
    """Parse the `--for outcome=value` of a command line, if it has one."""
    target = {}
    for text in _at_most_one("--for", texts):
        outcome, _, given = text.partition("=")
        try:
            value = float(given)
        except ValueError:
            value = parse_value(given)
        if not isinstance(value, bool | float) or not math.isfinite(value):
            raise InputError(f'--for "{text}": write OUTCOME=VALUE with a number, true or false, {_EXAMPLE}.')
        target[outcome.strip()] = value
    return target


def _at_most_one(flag: str, texts: Sequence[str]) -> Sequence[str]:
    if len(texts) > 1:
        raise InputError(f"{flag} is given more than once. A sweep solves for one key and one outcome.")
    return texts
