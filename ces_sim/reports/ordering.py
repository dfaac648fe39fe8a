"""Natural sorting of names for display: H2 before H10. Stored tables keep the order of the data."""

import re
from collections.abc import Iterable

_DIGITS = re.compile(r"[0-9]+")


def in_reading_order(names: Iterable[str]) -> list[str]:
    """Sort sorted names naturally. In any other list, reorder only names that differ just in digits."""
    original = list(names)
    if original == sorted(original):
        return sorted(original, key=_zero_padded)
    by_pattern: dict[str, list[str]] = {}
    for name in sorted(original, key=_zero_padded, reverse=True):
        by_pattern.setdefault(_DIGITS.sub("0", name), []).append(name)
    return [by_pattern[_DIGITS.sub("0", name)].pop() for name in original]


def _zero_padded(name: str) -> str:
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), name)
