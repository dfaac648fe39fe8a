"""A question about the input, whose answers are keys of the scenario."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ces_sim.scenario.commented import dotted_key, inline_toml


class Answer(NamedTuple):
    """One way to read a file, and the scenario key and value that choose it."""

    meaning: str
    path: tuple[str, ...]
    """The parts of the key. Outside [data] there are two: the table's dotted key and the key's name."""
    value: Any

    @property
    def key(self) -> str:
        return f"{self.path[0]}.{dotted_key(self.path[1:])}"


class Question(str):
    """An error message that also carries its possible answers, so the command line can prompt for one."""

    doubt: str
    """The question's place and cause, followed by the rows concerned."""
    answers: Sequence[Answer]


def question(doubt: str, answers: Sequence[Answer]) -> Question:
    """The `doubt`, followed by a line of TOML to paste for each answer."""
    table, keys = answers[0].path[0], " or ".join(dict.fromkeys(answer.key for answer in answers))
    where = "under [data]" if table == "data" else f"beside its file, in {table} = {{ file = ..., ... }}"
    lines = [f"    {dotted_key(a.path[1:])} = {inline_toml(a.value)}  # {a.meaning}" for a in answers]
    asked = Question("\n".join([doubt, f"  Set {keys}. Paste the line that is right {where}:", *lines]))
    asked.doubt, asked.answers = doubt, answers
    return asked
