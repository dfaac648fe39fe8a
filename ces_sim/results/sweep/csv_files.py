"""Tables as CSV that a spreadsheet opens safely."""

import csv
import io
import re
from typing import Any

# What a spreadsheet takes for the start of a formula, also after blanks and in full width.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?")
# Where the list separator is a semicolon or a tab, a cell can also start after one, or after a line break.
_LATER_FORMULA = re.compile(r"(?<=[;\t\r\n])(?=[ \"]*[=+\-@＝＋－＠])")


def csv_bytes(table: Any) -> bytes:
    """Encode an Arrow table as CSV. Floats keep every digit, and a missing value is an empty cell.

    Without the byte-order mark, Excel would read the names in the local code page.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, table.column_names))
    writer.writerows(zip(*(map(_cell, column.to_pylist()) for column in table.columns), strict=True))
    return text.getvalue().encode("utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value):
        return value
    return ("'" if _FORMULA.match(value) else "") + _LATER_FORMULA.sub("'", value)
