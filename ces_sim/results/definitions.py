"""How a result and its figures are defined. The JSON, a sweep's columns and the manual all come from here."""

from collections.abc import Mapping
from dataclasses import dataclass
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
    """Typed inside the program, and plain JSON where it leaves it."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    def to_dict(self) -> dict[str, Any]:
        """A field that was never given is left out."""
        return self.model_dump(mode="json", exclude_unset=True)

    @classmethod
    def figures(cls) -> dict[str, Figure]:
        """By field name, in the order of definition."""
        fields = cls.model_fields.items()
        return {name: one for name, field in fields for one in field.metadata if isinstance(one, Figure)}

    @classmethod
    def compute(cls, name: str, terms: Mapping[str, Any]) -> Any:
        """A figure by its formula. The terms may be numbers, or columns of them."""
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
        """The texts of the `notes`: all else that a reader should know."""
        return [str(note) for note in self.notes]
