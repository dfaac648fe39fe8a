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
_COLUMN_GAP = 3
_LONGEST_WHOLE_WORD = 16


def plain(text: object) -> str:
    """`text` with its control characters replaced by hexadecimal escapes."""
    return _CONTROL_CODES.sub(lambda code: f"\\x{ord(code.group()):02x}", str(text))


def console(*, stderr: bool = False) -> Console:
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
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> None:
    """Print a table. The columns indexed by `text_columns` are left-aligned, and the others hold numbers.

    A number is never wrapped. Columns that do not fit continue in another table, which repeats the first.
    """
    output, cells = console(), [[*map(plain, row)] for row in (header, *rows)]
    columns = [[row[at] if at < len(row) else "" for row in cells] for at in range(len(header))]
    least = [_minimum_width(column, is_text=at in text_columns) for at, column in enumerate(columns)]
    parts = [[0]]
    for at in range(1, len(columns)):
        if len(parts[-1]) > 1 and _table_width([least[each] for each in (*parts[-1], at)]) > output.width:
            parts.append([0])
        parts[-1].append(at)
    say()
    say(title, "bold")
    for number, part in enumerate(parts):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        unwrapped = [max(map(cell_len, columns[at])) for at in part]
        for at, width in zip(part, _widths([least[at] for at in part], unwrapped, output.width), strict=True):
            justify: Literal["left", "right"] = "left" if at in text_columns else "right"
            table.add_column(Text(columns[at][0]), justify=justify, overflow="fold", width=width)
        for row in zip(*(columns[at][1:] for at in part), strict=True):
            table.add_row(*map(Text, row))
        if number:
            say()
        output.print(table)


def _minimum_width(column: Sequence[str], *, is_text: bool) -> int:
    """The narrowest a column may be. Headings and text wrap between words, and very long words anywhere."""
    texts = column if is_text else column[:1]
    words = [min(cell_len(word), _LONGEST_WHOLE_WORD) for text in texts for word in text.split()]
    return max([1, *words, *map(cell_len, column[len(texts) :])])


def _widths(least: Sequence[int], unwrapped: Sequence[int], room: int) -> list[int]:
    """Fit the columns into `room`. Spare room goes first to those that need least of it to avoid wrapping."""
    widths = list(least)
    for at in sorted(range(len(widths)), key=lambda at: unwrapped[at] - least[at]):
        widths[at] += max(0, min(unwrapped[at] - least[at], room - _table_width(widths)))
    if (over := _table_width(widths) - room) > 0:
        widths[0] = max(1, widths[0] - over)
    return widths


def _table_width(widths: Sequence[int]) -> int:
    return sum(widths) + _COLUMN_GAP * (len(widths) - 1)


def money(amount: float | None, decimals: int = 2) -> str:
    """An amount with thousands separators, or a dash where there is none."""
    return "-" if amount is None or amount != amount else f"{amount:z,.{decimals}f}"
