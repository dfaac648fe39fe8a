"""Normalise stored names to Unicode NFC. Earlier releases kept whichever form the input file used."""

from functools import partial
from typing import Any
from unicodedata import is_normalized, normalize

import pyarrow as pa
import pyarrow.compute as pc

_composed = partial(normalize, "NFC")


def with_todays_names(content: Any) -> Any:
    """Normalise every string and key in a JSON value."""
    if isinstance(content, dict):
        # A plugin is known by the name of its file, which stays as it is.
        return {_composed(k): v if k == "plugins" else with_todays_names(v) for k, v in content.items()}
    if isinstance(content, list):
        return list(map(with_todays_names, content))
    return _composed(content) if isinstance(content, str) else content


def rows_with_todays_names(rows: Any) -> Any:
    """Normalise the text columns of an Arrow table."""
    for number, (field, column) in enumerate(zip(rows.schema, rows.columns, strict=True)):
        texts = pc.list_flatten(column) if pa.types.is_list(field.type) else column
        if pa.types.is_string(texts.type) and not all(
            is_normalized("NFC", text or "") for text in pc.unique(texts).to_pylist()
        ):
            rows = rows.set_column(number, field, pa.array(with_todays_names(column.to_pylist()), field.type))
    return rows
