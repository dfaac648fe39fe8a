"""A table of texts, for a page, a notebook or the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)
    """The columns that hold words. The others hold figures."""
    total: Sequence[str] = ()
    colours: Sequence[str] = ()
    """A swatch for each row."""
    alarms: Sequence[int] = ()
    """The rows that are bad news."""
    title: str = ""
    note: str = ""
    """How its figures come about. It is shown below the table."""


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:z.1%}"


def titled(title: str, currency: str) -> str:
    return f"{title} ({currency})" if currency else title
