"""Hash nested data by its content, for the keys of the solve cache."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def digest_of(value: Any) -> bytes:
    """Hash nested arrays, dicts, lists and dataclasses. Fields with `compare=False` are ignored."""
    digest = hashlib.sha256()
    for part in parts_in(value):
        is_array = isinstance(part, np.ndarray)
        digest.update(b"%r%b" % (part.shape, part.tobytes()) if is_array else b"%r," % (part,))
    return digest.digest()


def parts_in(value: Any) -> list[Any]:
    """The arrays and scalars nested in `value`, with the keys and lengths of their containers."""
    found: list[Any] = []
    waiting = [value]
    while waiting:
        item = waiting.pop()
        if isinstance(item, np.ndarray):
            found.append(item)
        elif isinstance(item, dict):
            found.append(tuple(item))
            waiting += item.values()
        elif isinstance(item, list | tuple) and not all(type(each) is int for each in item):
            found.append(len(item))
            waiting += item
        elif is_dataclass(item):
            waiting += [getattr(item, field.name) for field in fields(item) if field.compare]
        else:
            found.append(item)
    return found
