"""How a result and its figures are defined. The JSON, a sweep's columns and the manual all come from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, computed_field

from ces_sim.notes import Note

Unit = Literal["money", "kWh", "kW", "kg", "fraction", "count", "days", "years", ""]
Verdict = Literal["passes", "fails", "undecided"]


@dataclass(frozen=True)
class Figure:
    """Annotates a field that pages and sweeps show. The field's docstring is its meaning."""

    label: str
    unit: Unit = ""
    formula: str = ""
    """Arithmetic on the other fields of the same result, by which the figure is computed."""


class Result(BaseModel):
    """The base of all results: an immutable, validated model that converts to plain JSON."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON types. Those that were never set are left out."""
        return self.model_dump(mode="json", exclude_unset=True)

    @classmethod
    @cache
    def figures(cls) -> dict[str, Figure]:
        """Each `Figure` annotation by field name, in the order of definition."""
        fields = cls.model_fields.items()
        return {name: one for name, field in fields for one in field.metadata if isinstance(one, Figure)}

    @classmethod
    def compute(cls, name: str, terms: Mapping[str, Any]) -> Any:
        """Evaluate the formula of the figure `name`. `terms` may hold numbers or columns."""
        # Imported late, so that a sweep can start its workers first.
        import pandas as pd

        return pd.eval(cls.figures()[name].formula, engine="python", resolvers=[dict(terms)])


def _as_note(value: Any) -> Note:
    if isinstance(value, Note):
        return value
    try:
        return Note.from_dict(value)
    except (KeyError, TypeError) as error:
        raise ValueError("not a note") from error


class ResultWithNotes(Result):
    notes: list[Annotated[Note, PlainValidator(_as_note), PlainSerializer(Note.to_dict)]]
    """Each warning with its `code`, its `text` and the `values` in it."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def warnings(self) -> list[str]:
        """The text of each of the `notes`."""
        return [str(note) for note in self.notes]
