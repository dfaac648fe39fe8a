"""Bring the output that the tutorial shows up to date: `python -m experiments.tutorial_output`.

A `text` block right after a command holds some of the paragraphs that it prints, with "…" for the rest.
"""

import contextlib
import difflib
import io
import itertools
import re
import shlex
import tempfile
import textwrap
from pathlib import Path

from ces_sim.cli import app

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"
_EXAMPLE = re.compile(r"^```sh\n([^`]*)```\n\n```text\n(.*?)\n```$", re.MULTILINE | re.DOTALL)
_LEFT_OUT = "…"
_WIDTH = 110


def refreshed(page: str) -> str:
    """The page with what its commands print today, when they are run in order in an empty folder."""

    def example(found: re.Match[str]) -> str:
        command, shown = found.groups()
        return f"```sh\n{command}```\n\n```text\n{excerpt(_printed_by(command), shown)}\n```"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return _EXAMPLE.sub(example, page)


def excerpt(printed: str, shown: str) -> str:
    """The printed paragraphs that are most like those shown so far. All of them, if none was left out."""
    paragraphs = [_wrapped(paragraph) for paragraph in printed.strip().split("\n\n")]
    if _LEFT_OUT not in shown.split("\n\n"):
        return "\n\n".join(paragraphs)
    kept = {
        max(paragraphs, key=lambda new: difflib.SequenceMatcher(None, old.split(), new.split()).ratio())
        for old in shown.split("\n\n")
        if old != _LEFT_OUT
    }
    marked = (paragraph if paragraph in kept else _LEFT_OUT for paragraph in paragraphs)
    return "\n\n".join(paragraph for paragraph, _ in itertools.groupby(marked))


def _wrapped(paragraph: str) -> str:
    """Sentences are wrapped. A table's rule and its rows, whose cells stand three spaces apart, are not."""
    lines = map(str.rstrip, paragraph.splitlines())
    return "\n".join(line if re.search("──|   ", line) else textwrap.fill(line, _WIDTH) for line in lines)


def _printed_by(command: str) -> str:
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        app(shlex.split(command)[1:], standalone_mode=False)
    return printed.getvalue().replace("\\", "/")


if __name__ == "__main__":
    TUTORIAL.write_text(refreshed(TUTORIAL.read_text("utf-8")), "utf-8")
