"""Ask the user at a terminal how to read meter files that are ambiguous."""

from collections.abc import Sequence

from ces_sim.commands.answers import kind_of
from ces_sim.errors import InputError
from ces_sim.reports.terminal.console import plain
from ces_sim.scenario.commented import inline_toml
from ces_sim.scenario.questions import Answer, Question


class Interview:
    def __init__(self) -> None:
        self._for_all: dict[str, int] = {}
        self._offered: set[str] = set()

    def ask(self, question: Question, waiting: Sequence[Question]) -> Answer:
        """Prompt for one of the question's answers, and offer to reuse it for similar ones in `waiting`."""
        kind, answers = kind_of(question), question.answers
        if kind in self._for_all:
            return answers[self._for_all[kind]]
        print(f"\n{plain(question.doubt)}")
        for number, answer in enumerate(answers, 1):
            print(plain(f"  {number}. {answer.meaning}: {answer.path[-1]} = {inline_toml(answer.value)}"))
        numbers = [str(number) for number in range(1, len(answers) + 1)]
        chosen = numbers.index(_reply("Which is right? Type its number, or q to stop: ", numbers))
        alike = [
            other for other in waiting if kind_of(other) == kind and other.answers[0].path != answers[0].path
        ]
        if alike and kind not in self._offered:
            self._offered.add(kind)
            for other in alike:
                print(plain(f"  {other.doubt.splitlines()[0]}"))
            prompt = "Use this answer for all files with the same question? Type y or n: "
            if _reply(prompt, ["y", "yes", "n", "no"]).startswith("y"):
                self._for_all[kind] = chosen
        return answers[chosen]


def _reply(prompt: str, allowed: Sequence[str]) -> str:
    """Prompt until the reply is in `allowed`. There is no default, so Enter alone chooses nothing."""
    while True:
        try:
            reply = input(prompt).strip().lower()
        except EOFError:
            reply = "q"
        if reply in allowed:
            return reply
        if reply == "q":
            raise InputError("The question was not answered.")
