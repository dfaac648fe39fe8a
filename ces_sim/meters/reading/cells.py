"""Convert every format to a DataFrame of trimmed strings, indexed by line number from 1."""

import datetime as dt
import io
import re
from collections.abc import Iterable
from operator import methodcaller
from typing import Any

import pandas as pd
import pyarrow as pa
from charset_normalizer import from_bytes

from ces_sim.errors import InputError
from ces_sim.meters.reading import limits
from ces_sim.meters.reading.files import Document, parsing
from ces_sim.meters.reading.request import Request

TEXT = pd.StringDtype("pyarrow")
CODE_PAGES = {"Western Europe": "cp1252", "Central Europe": "cp1250", "Cyrillic": "cp1251", "Greek": "cp1253"}
CODE_PAGES |= {"Turkish": "cp1254", "Baltic": "cp1257", "Japanese": "cp932", "Chinese": "gb18030"}
CODE_PAGES |= {"Korean": "cp949", "DOS": "cp850", "UTF-16 with no mark": "utf-16-le"}


def encoding_of(content: bytes) -> str | None:
    match = from_bytes(content, cp_isolation=["utf_8", "utf_16", "cp1252"]).best()
    return match.encoding if match else None


def text_of(document: Document, request: Request) -> str:
    try:
        text = document.read().decode(request.recipe.encoding or "utf-8")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        doubt = f"{document.origin}: this is not text in a known encoding. Save it as UTF-8, or name its own."
        raise request.ask(doubt, "encoding", CODE_PAGES)
    # Concatenated files have byte-order marks inside, and DOS ends a file with control-Z.
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")


def split(origin: str, text: str, delimiter: str) -> pd.DataFrame:
    if '="' in text:  # As in ="0123", which keeps Excel from changing a cell.
        text = re.sub(r'(?m)(^|[,;\t|])=(?=")', r"\1", text)
    text = re.sub(r"(?m)^ ", "", re.sub(r"[ \t]+", " ", text)) if delimiter == " " else text
    content = io.BytesIO(text.encode())
    width = max(map(methodcaller("count", delimiter.encode()), content), default=0) + 1
    longest = max(map(len, io.BytesIO(content.getvalue())), default=0)
    limits.require_count(origin, longest, "characters in a line", limits.MAX_LINE_CHARACTERS)
    limits.require_count(origin, width, "columns", limits.MAX_COLUMNS)
    limits.require_size(origin, 4 * width * text.count("\n"))
    content.seek(0)
    try:
        options = {"header": None, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
        cells = pd.read_csv(content, sep=delimiter, names=range(width), dtype=TEXT, **options)
    except pd.errors.ParserError as error:
        row = int([0, *re.findall(r"row (\d+)", str(error))][-1]) + 1
        raise InputError(f"{origin}, line {row}: a quotation mark is never closed. Close it.") from None
    return _grid(column for _, column in cells.items())


def of_rows(rows: list[list[Any]]) -> pd.DataFrame:
    return _grid(pd.Series(map(_cell_text, column), dtype=TEXT) for column in zip(*rows, strict=True))


def of_frame(origin: str, given: Any) -> tuple[pd.DataFrame, str | None]:
    """The cells of a DataFrame or a Series, below a row of its labels, and the zone of its times."""
    frame = given.to_frame(given.name or "value") if isinstance(given, pd.Series) else given
    limits.require_count(origin, frame.shape[1], "columns", limits.MAX_COLUMNS)
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    named = [(own.name, own) for own in levels if own.name is not None or own.dtype.kind not in "iu"]
    columns, zone = [], None
    for label, values in (*named, *frame.items()):
        zone = zone or getattr(getattr(values.dtype, "tz", None), "key", None)
        texts = pa.array(values).cast(pa.string()) if values.dtype.kind in "iuf" else values.astype(TEXT)
        heading = " ".join(map(_cell_text, label if isinstance(label, tuple) else [label]))
        columns.append(pd.concat([pd.Series([heading], dtype=TEXT), pd.Series(pd.array(texts, TEXT))]))
    return _grid(columns), zone


def parquet_frame(document: Document) -> pd.DataFrame:
    """Read a Parquet file, after checking its unpacked size against the limit."""
    import pyarrow.parquet as pq

    with parsing(document.origin, "Parquet file"):
        footer = pq.read_metadata(content := pa.BufferReader(document.read()))
        groups = [footer.row_group(index) for index in range(footer.num_row_groups)]
        values = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
        limits.require_size(document.origin, max(sum(group.total_byte_size for group in groups), 8 * values))
        # One dictionary-encoded string may expand to millions of rows.
        paths = [footer.schema.column(index).path for index in range(footer.num_columns)]
        table = pq.ParquetFile(content, read_dictionary=paths).read(use_threads=False)
        chunks = (part for column in table.columns for part in column.chunks if hasattr(part, "dictionary"))
        sizes = (len(c) * max([0, *(len(str(text)) for text in c.dictionary.to_pylist())]) for c in chunks)
        limits.require_size(document.origin, sum(sizes))
        return table.to_pandas(use_threads=False)


def _grid(columns: Iterable["pd.Series[str]"]) -> pd.DataFrame:
    """Assemble columns into a grid of trimmed strings, and drop the empty rows."""
    cells = pd.DataFrame({at: column.fillna("").str.strip().array for at, column in enumerate(columns)})
    return cells.set_axis(cells.index + 1).loc[(cells != "").to_numpy(bool).any(axis=1)]


def _cell_text(value: object) -> str:
    if isinstance(value, dt.date) and value.toordinal() == dt.date(1900, 1, 1).toordinal():
        return "24:00"  # As Excel stores it.
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(int(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).removesuffix(".0" if isinstance(value, float) else "")
