"""A run's stored inputs, and the caveats that follow from them."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ces_sim.notes import Note
from ces_sim.reports import term_words
from ces_sim.reports.phrases import CEILING
from ces_sim.results.provenance import digest
from ces_sim.results.reading import MANIFEST, damaged, read_json
from ces_sim.scenario.bundled import bundled_folder
from ces_sim.scenario.storage import Operation

# Any of these can empty the core, or move a member for something other than money.
_DESTABILISING_KEYS = (
    "policy.network_fee", "dynamics.perception_error", "dynamics.risk_aversion",
    "dynamics.imitation", "dynamics.building",
)  # fmt: skip
_FOLDER = r'(?:(?!\.\w{2,8}\b[ ,]|[:;] )[^/\\\n"])+'
_FOLDERS = re.compile(rf"""(?<![^\s"'(=\[])(?:[A-Za-z]:[\\/]|/(?!\s)|\\\\)(?:{_FOLDER}[/\\]+)+""")


class Inputs:
    """A run's fingerprint: every value by its dotted key, with a hash for each file."""

    def __init__(self, marks: Mapping[str, Any]) -> None:
        self.marks = marks
        self._set_by_events = [
            (key.partition(".set.")[2], marks[key]) for key in marks if key.startswith("events.")
        ]

    @classmethod
    def of_run(cls, folder: Path) -> "Inputs":
        marks = read_json(folder / MANIFEST).get("inputs")
        if not isinstance(marks, dict):
            raise damaged(folder / MANIFEST, 'it has no "inputs"')
        return cls(marks)

    def values(self, key: str) -> list[Any]:
        """The first value, and those that events give it."""
        first = [self.marks[key]] if key in self.marks else []
        return first + [value for name, value in self._set_by_events if name == key]

    @property
    def operation(self) -> Operation:
        """At the start."""
        controller = self.marks.get("operation.controller")
        return Operation.model_construct(forecast=self.marks["operation.forecast"], controller=controller)

    @property
    def is_replayed(self) -> bool:
        return any(key.startswith("operation.readings") for key in self.marks)

    @property
    def controller(self) -> str:
        """In a sentence."""
        operation = self.operation
        return term_words.controller(
            "readings" if self.is_replayed else operation.controller_in_use, operation.forecast
        )

    @property
    def forbids_a_battery(self) -> bool:
        return bool(self.marks.get("storage.energy_kwh") == 0 == self.marks.get("storage.power_kw"))

    @property
    def passes_energy(self) -> bool:
        """Whether one member's energy can ever reach another."""
        return any(self.values("storage.energy_sharing")) or bool({*self.values("sharing.regime")} - {"none"})

    @property
    def has_foresight(self) -> bool:
        perfect = "perfect" in self.values("operation.forecast") and self.operation.plans_ahead
        return perfect and not (self.is_replayed or self.forbids_a_battery)

    @property
    def has_simulated_data(self) -> bool:
        return any(
            isinstance(mark, dict) and mark.get("sha256") in _bundled_digests()
            for mark in self.marks.values()
        )

    def keeps_everyone(self, buildings: int, rules: Iterable[str] | None = None) -> bool:
        """Whether the rules give shares in the core, the core cannot be empty, and members judge by money."""
        # Between two, the Shapley value is the nucleolus.
        stable = {"nucleolus", "dual-price", *["shapley"] * (buildings == 2)}
        return (
            set(self.values("settlement.rule") if rules is None else rules) <= stable
            and set(self.values("settlement.outside_option")) == {"take-share"}
            and not any(value for key in _DESTABILISING_KEYS for value in self.values(key))
        )

    def cautions(self) -> list[Note]:
        """The assumptions that most often make a saving look better, or surer, than it is."""
        marks = self.marks
        notes: list[Note] = []
        if self.has_foresight:
            notes.append(CEILING)
        elif marks.get("operation.forecast") == "noisy" and self.operation.plans_ahead:
            notes.append(Note("report.noisy_forecast"))
        if self.has_simulated_data:
            notes.append(Note("report.simulated_data"))
        if "data.weather" in marks and any(key.startswith("data.solar.") for key in marks):
            notes.append(Note("report.simulated_solar"))
        return notes


@cache
def _bundled_digests() -> set[str]:
    return {digest(file) for file in (bundled_folder() / "data").glob("*") if file.is_file()}


def without_folders(notes: Iterable[str]) -> list[str]:
    """Each absolute path cut down to its file's name, since a page gets passed around."""
    return [_FOLDERS.sub("", note) for note in notes]
