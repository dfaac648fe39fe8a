"""Collect assumptions, warnings and problems while inputs are read, and format values for them."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ces_sim.errors import InputError
from ces_sim.notes import Note
from ces_sim.scenario.questions import Question

_MAX_PROBLEMS = 40


class Notes:
    """Assumptions, warnings and problems, each once, in the order in which they arose.

    A note that is made `at` several places is reported once, prefixed by a list of them.
    """

    def __init__(self) -> None:
        self._assumed: dict[Note, dict[str, None]] = {}
        self._warned: dict[Note, dict[str, None]] = {}
        self._problems: dict[str, None] = {}
        self.doubts: list[Question] = []
        """Alternative readings of the files that are too unlikely to ask the user about."""

    def assume(self, code: str, *, at: str = "", **values: Any) -> None:
        self._assumed.setdefault(Note(code, **values), {})[at] = None

    def warn(self, code: str, *, at: str = "", **values: Any) -> None:
        self._warned.setdefault(Note(code, **values), {})[at] = None

    def add_assumptions(self, notes: Iterable[Note]) -> None:
        for note in notes:
            self._assumed.setdefault(note, {})

    def refuse(self, *problems: str) -> None:
        self._problems.update(dict.fromkeys(problems))

    @property
    def assumptions(self) -> tuple[Note, ...]:
        return _with_places(self._assumed)

    @property
    def warnings(self) -> tuple[Note, ...]:
        return _with_places(self._warned)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the block's problems for later, so that all are reported at once."""
        try:
            yield
        except InputError as error:
            self.refuse(*error.problems)

    def raise_problems(self) -> None:
        if problems := list(self._problems):
            more = [f"And {len(problems) - _MAX_PROBLEMS:,} more."] * (len(problems) > _MAX_PROBLEMS)
            raise InputError(*problems[:_MAX_PROBLEMS], *more)


def _with_places(notes: dict[Note, dict[str, None]]) -> tuple[Note, ...]:
    return tuple(note.at(listed([*places])) if any(places) else note for note, places in notes.items())


def listed(names: Sequence[str], most: int = 20) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def quoted(text: object) -> str:
    """The text in quotes, truncated, with unprintable characters replaced."""
    return '"' + "".join(character if character.isprintable() else "?" for character in str(text)[:80]) + '"'


def moment(wall_seconds: int) -> str:
    return f"{dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(wall_seconds)):%Y-%m-%d %H:%M}"


def duration(seconds: int) -> str:
    """Format a duration in the largest unit that divides it exactly."""
    units = ((86400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))
    count, unit = next((seconds // size, unit) for size, unit in units if seconds % size == 0)
    return f"{count:,} {unit}{'' if count == 1 else 's'}"
