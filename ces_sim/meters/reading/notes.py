"""What the reader has to tell the user: assumptions, warnings, problems and questions."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ces_sim.errors import InputError
from ces_sim.scenario.questions import Question

_MOST_PROBLEMS = 40


class Notes:
    """Remarks in the order made. One that holds for several places is said once, for all of them."""

    def __init__(self) -> None:
        self._assumed: dict[str, dict[str, None]] = {}
        self._warned: dict[str, dict[str, None]] = {}
        self._problems: dict[str, None] = {}
        self.doubts: list[Question] = []
        """Other readings of the files, which are too unlikely to ask about."""

    def assume(self, place: str, text: str) -> None:
        self._assumed.setdefault(text, {})[place] = None

    def warn(self, place: str, text: str) -> None:
        self._warned.setdefault(text, {})[place] = None

    def refuse(self, *problems: str) -> None:
        self._problems.update(dict.fromkeys(problems))

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(f"{listed(list(places))}: {text}" for text, places in self._assumed.items())

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{listed(list(places))}: {text}" for text, places in self._warned.items())

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the block's problems for later, so that all are reported at once."""
        try:
            yield
        except InputError as error:
            self.refuse(*error.problems)

    def raise_problems(self) -> None:
        if problems := list(self._problems):
            more = [f"And {len(problems) - _MOST_PROBLEMS:,} more."] * (len(problems) > _MOST_PROBLEMS)
            raise InputError(*problems[:_MOST_PROBLEMS], *more)


def listed(names: Sequence[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def quoted(text: object) -> str:
    """A cell's text, short and printable."""
    return '"' + "".join(character if character.isprintable() else "?" for character in str(text)[:80]) + '"'


def moment(wall_seconds: int) -> str:
    return f"{dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(wall_seconds)):%Y-%m-%d %H:%M}"


def duration(seconds: int) -> str:
    """In the largest unit that it fills exactly."""
    units = ((86400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))
    count, unit = next((seconds // size, unit) for size, unit in units if seconds % size == 0)
    return f"{count:,} {unit}{'' if count == 1 else 's'}"
