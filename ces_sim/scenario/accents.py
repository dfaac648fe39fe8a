"""Unicode normalisation of names. "é" may be one character or two, and a name is the same either way."""

import unicodedata
from collections.abc import Mapping
from typing import Any

from ces_sim.errors import InputError


def composed(value: Any, *, texts: bool = True) -> Any:
    """Normalise the keys of nested tables to Unicode NFC, and with `texts` their string values too."""
    if isinstance(value, Mapping):
        table = {composed(key): composed(item, texts=texts) for key, item in value.items()}
        if len(table) < len(value):
            keys = list(map(composed, value))
            twice = next(key for key in keys if keys.count(key) > 1)
            raise InputError(
                f'"{twice}" stands twice in one table, with its accents stored in two ways. Keep one.'
            )
        return table
    if isinstance(value, list | tuple):
        return [composed(item, texts=texts) for item in value]
    return unicodedata.normalize("NFC", value) if texts and isinstance(value, str) else value
