"""A table of texts, for a page, a notebook or the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    """The indices of the left-aligned columns. The others hold numbers."""
    total: Sequence[str] = ()
    colours: Sequence[str] = ()
    """A swatch for each row."""
    alarm_rows: Sequence[int] = ()
    """The indices of the rows to highlight as a warning."""
    title: str = ""
    note: str = ""
    """An explanation to show below the table."""


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:z.1%}"


def titled(title: str, currency: str) -> str:
    return f"{title} ({currency})" if currency else title
