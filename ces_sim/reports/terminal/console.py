"""Print paragraphs and tables. Users' text is never read as markup or as control codes."""

import re
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Literal

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL_CODES = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_PIPE_WIDTH = 200
_BETWEEN_COLUMNS = 3
_LONGEST_WHOLE_WORD = 16


def plain(text: object) -> str:
    """`text` with its control codes spelled out."""
    return _CONTROL_CODES.sub(lambda code: f"\\x{ord(code.group()):02x}", str(text))


def console(*, stderr: bool = False) -> Console:
    """A console that prints text as it is given."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def say(text: str = "", style: str = "") -> None:
    """Print a paragraph. In a terminal, sentences and headings break between words, and paths stay whole."""
    output, text = console(), plain(text)
    if sys.stdout.isatty() and "\n" not in text and (style or text.endswith(".")):
        text = textwrap.fill(text, output.width, break_long_words=False, break_on_hyphens=False)
    output.print(Text(text, style=style), soft_wrap=True)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> None:
    """Print a table. The columns numbered in `left` hold words, and the others figures.

    A figure is never broken. Columns that do not fit go on in a further table, after the first column again.
    """
    output, cells = console(), [[*map(plain, row)] for row in (header, *rows)]
    columns = [[row[at] if at < len(row) else "" for row in cells] for at in range(len(header))]
    least = [_least_width(column, holds_words=at in left) for at, column in enumerate(columns)]
    parts = [[0]]
    for at in range(1, len(columns)):
        if len(parts[-1]) > 1 and _table_width([least[each] for each in (*parts[-1], at)]) > output.width:
            parts.append([0])
        parts[-1].append(at)
    say()
    say(title, "bold")
    for number, part in enumerate(parts):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        whole = [max(map(cell_len, columns[at])) for at in part]
        for at, width in zip(part, _widths([least[at] for at in part], whole, output.width), strict=True):
            justify: Literal["left", "right"] = "left" if at in left else "right"
            table.add_column(Text(columns[at][0]), justify=justify, overflow="fold", width=width)
        for row in zip(*(columns[at][1:] for at in part), strict=True):
            table.add_row(*map(Text, row))
        if number:
            say()
        output.print(table)


def _least_width(column: Sequence[str], *, holds_words: bool) -> int:
    """A heading, or a cell of words, may break between words, and a very long name anywhere."""
    texts = column if holds_words else column[:1]
    words = [min(cell_len(word), _LONGEST_WHOLE_WORD) for text in texts for word in text.split()]
    return max([1, *words, *map(cell_len, column[len(texts) :])])


def _widths(least: Sequence[int], whole: Sequence[int], room: int) -> list[int]:
    """Spare room goes first to the columns that lack least of their whole width."""
    widths = list(least)
    for at in sorted(range(len(widths)), key=lambda at: whole[at] - least[at]):
        widths[at] += max(0, min(whole[at] - least[at], room - _table_width(widths)))
    if (over := _table_width(widths) - room) > 0:
        widths[0] = max(1, widths[0] - over)
    return widths


def _table_width(widths: Sequence[int]) -> int:
    return sum(widths) + _BETWEEN_COLUMNS * (len(widths) - 1)


def money(amount: float | None, decimals: int = 2) -> str:
    """An amount with thousands separators, or a dash where there is none."""
    return "-" if amount is None or amount != amount else f"{amount:z,.{decimals}f}"
