"""What a result warns of. Each note has a code, and is worded once, in the TOML file that its code opens."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any, Self


class Note(str):
    """A sentence that keeps its code and values: `Note("run.reviews_unproved", reviews=3)`.

    Logic reads `code` and `values`, and never the words.
    """

    code: str
    values: dict[str, Any]

    def __new__(cls, code: str, /, **values: Any) -> Self:
        area, _, name = code.partition(".")
        plain = json.loads(json.dumps(values, default=_plain))
        return cls.from_dict({"code": code, "text": wordings(area)[name].format(**values), "values": plain})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """A stored note keeps the words that it was stored with."""
        note = super().__new__(cls, stored["text"])
        note.code, note.values = stored["code"], dict(stored["values"])
        return note

    def to_dict(self) -> dict[str, Any]:
        return {"code": self.code, "text": str(self), "values": self.values}

    def at(self, place: str) -> Self:
        """The same note, after the file, key or variant that it is about."""
        values = self.values | {"place": place}
        return self.from_dict({"code": self.code, "text": f"{place}: {self}", "values": values})

    def __reduce__(self) -> tuple[Any, ...]:
        return Note.from_dict, (self.to_dict(),)


def notes_as_json(notes: Iterable[Note]) -> dict[str, Any]:
    """The fields `warnings` and `notes` of a result."""
    stored = [note.to_dict() for note in notes]
    return {"warnings": [note["text"] for note in stored], "notes": stored}


@cache
def wordings(area: str) -> dict[str, str]:
    """Templates for `str.format`, by the second part of the code."""
    return tomllib.loads((files(__name__) / f"{area}.toml").read_text("utf-8"))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
