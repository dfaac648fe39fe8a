"""What the reader has to tell the user: assumptions, warnings and problems."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from ces_sim.errors import InputError

_MOST_PROBLEMS = 40


@dataclass
class Notes:
    """Remarks in the order made. One that holds for several places is said once, for all of them."""

    _assumed: dict[str, dict[str, None]] = field(default_factory=dict)
    _warned: dict[str, dict[str, None]] = field(default_factory=dict)
    _problems: dict[str, None] = field(default_factory=dict)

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
        problems = list(self._problems)
        if len(problems) > _MOST_PROBLEMS:
            problems[_MOST_PROBLEMS:] = [f"And {len(problems) - _MOST_PROBLEMS:,} more problems."]
        if problems:
            raise InputError(*problems)


def listed(names: Sequence[str], most: int = 20) -> str:
    """Names with commas between, cut short where there are many."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def quoted(text: object) -> str:
    """A cell's text, short and printable."""
    shown = "".join(character if character.isprintable() else "?" for character in str(text)[:80])
    return f'"{shown}"'


def moment(wall_seconds: int) -> str:
    """A clock time, given in seconds since 1970."""
    return f"{dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(wall_seconds)):%Y-%m-%d %H:%M}"


def duration(seconds: int) -> str:
    """A length of time in the largest unit that it fills exactly."""
    size, unit = next(
        u for u in ((86400, "day"), (3600, "hour"), (60, "minute"), (1, "second")) if seconds % u[0] == 0
    )
    count = seconds // size
    return f"{count:,} {unit}{'' if count == 1 else 's'}"
