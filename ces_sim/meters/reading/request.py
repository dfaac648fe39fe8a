"""How the user asked for a file to be read, and the array types and units of time that the reader uses."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ces_sim.errors import InputError
from ces_sim.meters.reading.notes import Notes
from ces_sim.scenario.data import FileRecipe
from ces_sim.scenario.questions import Answer, question

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]
MINUTE, HOUR, DAY = 60, 3600, 86400


@dataclass(frozen=True)
class Request:
    """A file's recipe, what the scenario expects of the file, and the notes collected about it."""

    recipe: FileRecipe
    path: tuple[str, ...]
    """The key path of the scenario's table for this file's recipe."""
    role: str
    """Load, generation or price."""
    notes: Notes = field(default_factory=Notes)
    gaps: str = "refuse"
    timezone: dt.tzinfo | None = None
    default_unit: str | None = None
    names: tuple[str, ...] = ()
    """The buildings that the scenario expects."""
    one_building: bool = False
    only_file: bool = False
    """Whether this is the scenario's only file, so that keys under [data] apply to it alone."""
    may_lack: bool = False
    """Whether a channel that the recipe names may be missing, since another file may have it."""

    def with_keys(self, **keys: Any) -> "Request":
        return replace(self, recipe=self.recipe.model_copy(update=keys))

    def answers(self, key: str, values: Mapping[str, Any]) -> list[Answer]:
        """An answer for each of `values`, which maps a meaning to the value of the recipe's `key`."""
        # Under [data], a unit would not overrule the one that a file states.
        is_free = self.only_file and key != "unit" and getattr(self.recipe, key) is None
        path = ("data", key) if is_free else (*self.path, key)
        return [Answer(meaning, path, value) for meaning, value in values.items()]

    def option(self, key: str) -> str:
        return self.answers(key, {"": None})[0].key

    def ask(self, doubt: str, key: str, values: Mapping[str, Any]) -> InputError:
        return InputError(question(doubt, self.answers(key, values)))


def as_list(given: Any) -> list[Any]:
    """Normalise None, a single value or a sequence to a list."""
    return [] if given is None else list(given) if isinstance(given, tuple | list) else [given]
