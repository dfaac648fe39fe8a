"""A `Question` reports an ambiguous file. Each `Answer` is a scenario key and value that settles it."""

import os
import shlex
import subprocess
from collections.abc import Iterable
from typing import Any

from ces_sim.errors import InputError
from ces_sim.scenario.commented import inline_toml
from ces_sim.scenario.questions import Answer, Question


def questions_in(error: InputError) -> list[Question]:
    return [problem for problem in error.problems if isinstance(problem, Question)]


def kind_of(question: Question) -> str:
    """A grouping key: equal for questions that offer the same keys and values, whatever their file."""
    return repr([(answer.path[-1], answer.value) for answer in question.answers])


def as_overrides(answers: Iterable[Answer]) -> dict[str, Any]:
    return {answer.key: answer.value for answer in answers}


def as_option(answer: Answer) -> str:
    """The answer as a `--set` option, quoted for the shell."""
    return f"--set {shell_quoted(f'{answer.key}={inline_toml(answer.value)}')}"


def shell_quoted(word: str) -> str:
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)


def for_a_command(question: Question, command: str) -> Question:
    """Reword a question to offer `--set` options, for a command that has no scenario file to edit."""
    lines = [f"    {as_option(answer)}  # {answer.meaning}" for answer in question.answers]
    asked = Question("\n".join([question.doubt, f"  Give {command} the one that is right:", *lines]))
    asked.doubt, asked.answers = question.doubt, question.answers
    return asked
