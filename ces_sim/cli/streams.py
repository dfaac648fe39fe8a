"""Ignore errors in writing to standard error, so that a closed pipe does not end a long run."""

import io
import os
import sys
from typing import Any


class _Forgiving(io.FileIO):
    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError:
            return len(content)


def forgive_standard_error() -> None:
    stream = sys.stderr
    if stream is None:
        raw, encoding = _Forgiving(os.devnull, "w"), "utf-8"
    elif getattr(stream, "name", None) == "<stderr>" and not stream.isatty():
        raw, encoding = _Forgiving(stream.fileno(), "w", closefd=False), stream.encoding
    else:
        return
    sys.stderr = io.TextIOWrapper(io.BufferedWriter(raw), encoding, "backslashreplace", line_buffering=True)
