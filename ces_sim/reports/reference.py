"""The scenario's JSON Schema, and the reference page that is generated from it."""

import json
from collections.abc import Mapping
from typing import Any

from ces_sim.scenario.schema import Scenario

_INTRODUCTION = """\
# Scenario reference

<!-- Generated from the schema's docstrings by `ces-sim schema --markdown > docs/reference/scenario.md`. -->

A scenario is a TOML file. Only `data.load` and a buy price are required, and an unknown key is refused.
Paths are relative to the file, also when they are given with `--set section.key=value`. There a value is
read as TOML or else as text, and a number picks an entry of a list: `--set tariff.periods.1.buy=0.25`.

`ces-sim schema` prints the same as [JSON Schema](../scenario.schema.json). Editors that use Taplo complete
and check keys once the file starts with `#:schema ./scenario.schema.json`.
"""
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
# pydantic keeps its own names for a limit that follows a validator, and editors would pass over them.
_STANDARD_KEYWORDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_WORDS = {"string": "text", "integer": "whole number", "boolean": "true or false", "object": "table"}


def json_schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **_standard(Scenario.model_json_schema()),
    }


def _standard(node: Any) -> Any:
    if isinstance(node, dict):
        return {_STANDARD_KEYWORDS.get(key, key): _standard(value) for key, value in node.items()}
    return [_standard(item) for item in node] if isinstance(node, list) else node


def reference_page() -> str:
    schema = json_schema()
    tables = schema["$defs"]
    top = {key: field for key, field in schema["properties"].items() if "description" in field}
    sections = {
        field.get("items", field)["$ref"].rpartition("/")[2]: f"[[{key}]]" if "items" in field else f"[{key}]"
        for key, field in schema["properties"].items()
        if key not in top
    }
    headed = {"Top level": {"properties": top}} | {
        f"`{title}`": tables[name] for name, title in sections.items()
    }
    headed |= {name: table for name, table in tables.items() if name not in sections}
    first_heading: dict[str, str] = {}
    return "\n".join(
        [_INTRODUCTION, *(_table(title, table, first_heading) for title, table in headed.items())]
    )


def _table(heading: str, table: Mapping[str, Any], first_heading: dict[str, str]) -> str:
    """A key that an earlier table describes in the same words is only named. `first_heading` is by row."""
    rows = ["| key | value | default | meaning |", "|---|---|---|---|"]
    repeated: dict[str, list[str]] = {}
    for key, field in table["properties"].items():
        default = field.get("default")
        shown = "required" if key in table.get("required", ()) else ""
        shown = shown if default in (None, [], {}) else f"`{json.dumps(default)}`"
        meaning = " ".join(field.get("description", "").split()).replace("|", r"\|")
        row = f"| `{key}` | {_value(field)} | {shown} | {meaning} |"
        if first_heading.setdefault(row, heading) == heading:
            rows.append(row)
        else:
            repeated.setdefault(first_heading[row], []).append(f"`{key}`")
    paragraphs = [f"## {heading}", table.get("description"), "\n".join(rows) if rows[2:] else None]
    paragraphs += [
        f"As in [{other}](#{other.strip('`[]').lower()}): {', '.join(keys)}."
        for other, keys in repeated.items()
    ]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def _value(field: Mapping[str, Any]) -> str:
    if "$ref" in field:
        name = field["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if forms := field.get("anyOf") or field.get("oneOf"):
        return ", or ".join(dict.fromkeys(_value(form) for form in forms if form.get("type") != "null"))
    if "enum" in field or "const" in field:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in field.get("enum") or [field["const"]])
    if field.get("type") == "array":
        return f"list of ({_value(field.get('items') or field['prefixItems'][0])})"
    if isinstance(field.get("additionalProperties"), Mapping):
        return f"table of ({_value(field['additionalProperties'])})"
    word = field.get("format") or _WORDS.get(field["type"], field["type"])
    return " ".join([word, *(f"{sign} {field[key]:g}" for key, sign in _LIMITS.items() if key in field)])
