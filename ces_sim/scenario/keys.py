"""Parse the dotted keys of overrides. A part that contains a dot is quoted, as in TOML."""

import re
import tomllib
import unicodedata
from contextlib import suppress

_QUOTED = r""""(?:\\.|[^"\\])*+"|'[^']*+'"""
_PART = re.compile(rf"(?:^|\.)({_QUOTED})(?=[.\[]|$)|(?:^|[.\[])([^.\[]*)")
_KEY = re.compile(rf"\s*(?:(?:{_QUOTED}|[^.=]*)\.)*+(?:{_QUOTED}|[^.=]*)\s*(?==)")


def key_parts(key: str) -> list[str]:
    """`events[2].set` has the parts events, 2 and set."""
    found = _PART.findall(unicodedata.normalize("NFC", key))
    return [_unquoted(quoted) if quoted else bare.replace("]", "") for quoted, bare in found]


def split_assignment(text: str) -> tuple[str, str, str]:
    """As `str.partition`, at the first "=" that is not within a quoted part of the key."""
    key = _KEY.match(text)
    return (key[0], "=", text[key.end() + 1 :]) if key else text.partition("=")


def _unquoted(part: str) -> str:
    with suppress(tomllib.TOMLDecodeError):
        return next(iter(tomllib.loads(f"{part} = 0")))
    return part
