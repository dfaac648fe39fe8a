"""The order in which people expect names: H2 before H10. The tables on disk keep the order of the data."""

import re
from collections.abc import Iterable

_DIGITS = re.compile(r"[0-9]+")


def in_reading_order(names: Iterable[str]) -> list[str]:
    """Names that differ only in their numbers go by size. Any other order is the user's, and stays."""
    given = list(names)
    if given == sorted(given):
        return sorted(given, key=_with_numbers)
    alike: dict[str, list[str]] = {}
    for name in sorted(given, key=_with_numbers, reverse=True):
        alike.setdefault(_DIGITS.sub("0", name), []).append(name)
    return [alike[_DIGITS.sub("0", name)].pop() for name in given]


def _with_numbers(name: str) -> str:
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), name)
