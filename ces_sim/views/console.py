"""The terminal's building blocks. Users' text is never read as markup or as control codes."""

import re
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL_CODES = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_PIPE_WIDTH = 200


def plain(text: object) -> str:
    """`text` with its control codes spelled out."""
    return _CONTROL_CODES.sub(lambda code: f"\\x{ord(code.group()):02x}", str(text))


def console(*, stderr: bool = False) -> Console:
    """A console that prints text as it is given."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def say(text: str = "", style: str = "") -> None:
    """Print a paragraph."""
    console().print(Text(plain(text), style=style), soft_wrap=True)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> None:
    """Print a table. The columns numbered in `left` hold words, and the others figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, heading in enumerate(header):
        table.add_column(
            Text(plain(heading)), justify="left" if position in left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    say()
    say(title, "bold")
    console().print(table)


def money(amount: float | None, decimals: int = 2) -> str:
    """An amount with thousands separators, or a dash where there is none."""
    return "-" if amount is None or amount != amount else f"{amount:z,.{decimals}f}"
