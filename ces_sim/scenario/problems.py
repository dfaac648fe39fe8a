"""Turn pydantic's validation errors into messages that name the key, the cause and the way out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from ces_sim.scenario.base import nearest

_TABLE = "should be a table of keys"
_CAUSES = {
    "tuple_type": 'should be a list, such as ["A", "B"]',
    "string_type": 'should be text in quotes, such as "2024"',
    "too_short": "should not be empty",
    "model_type": _TABLE,
    "dict_type": _TABLE,
}


def describe(error: ValidationError, model: type[BaseModel], given: Mapping[str, Any]) -> dict[str, str]:
    """One message for each key at fault."""
    errors: dict[tuple[str | int, ...], list[Mapping[str, Any]]] = {}
    for detail in error.errors():
        path = _written_path(detail["loc"], given, missing=detail["type"] == "missing")
        errors.setdefault(path, []).append(detail)
    # A union fails once for each of its members. The one that failed deepest is the one that was meant.
    shadowed = {path[:depth] for path in errors for depth in range(len(path))}
    return {
        _dotted(path): _message(path, found, model) for path, found in errors.items() if path not in shadowed
    }


def _written_path(location: Sequence[str | int], given: Any, *, missing: bool) -> tuple[str | int, ...]:
    """The location without the labels that pydantic adds for the forms of a union."""
    path: list[str | int] = []
    for part in location:
        in_table = isinstance(given, Mapping) and part in given
        in_list = isinstance(given, list | tuple) and isinstance(part, int) and part < len(given)
        if in_table or in_list:
            path.append(part)
            given = given[part]
    return (*path, location[-1]) if missing else tuple(path)


def _dotted(path: Sequence[str | int]) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")


def _message(path: Sequence[str | int], found: list[Mapping[str, Any]], model: type[BaseModel]) -> str:
    kinds = {detail["type"] for detail in found}
    if "extra_forbidden" in kinds:
        return f"unknown key. {_suggestion(path, model)}"
    if "missing" in kinds:
        return "this key is required. Add it."
    specific = [f for f in found if not f["type"].endswith(("_type", "_parsing"))] or found
    causes = dict.fromkeys(
        _CAUSES.get(f["type"]) or f["msg"].removeprefix("Value error, ").removeprefix("Input ")
        for f in specific
    )
    cause = ", or ".join(causes).rstrip(".")
    cause += "" if cause.endswith("?") else "."
    value = specific[0]["input"]
    return f"{cause} It is {value!r}." if isinstance(value, str | int | float) else cause


def _suggestion(path: Sequence[str | int], model: type[BaseModel]) -> str:
    *parents, key = path
    sections = [model]
    for part in parents:
        deeper = [
            inner
            for section in sections
            if isinstance(part, str) and part in section.model_fields
            for inner in sections_in(section.model_fields[part].annotation)
        ]
        sections = deeper or sections
    elsewhere = [
        f"[{name}]"
        for name, field in model.model_fields.items()
        if any(key in section.model_fields for section in sections_in(field.annotation))
    ]
    if elsewhere:
        return f"It belongs under {' or '.join(elsewhere)}."
    return nearest(str(key), [name for section in sections for name in section.model_fields])


def sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The tables that a field of this type may hold."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)
