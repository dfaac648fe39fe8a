"""Tables from the formats that have types: Excel, Parquet and pandas."""

import datetime as dt
import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ces_sim.data.reading import limits
from ces_sim.data.reading.cells import Column, blocks_of, joined
from ces_sim.data.reading.channel import Request
from ces_sim.data.reading.files import Document, is_workbook, open_archive
from ces_sim.data.reading.markup import refuse_entities
from ces_sim.data.reading.notes import listed, quoted
from ces_sim.data.reading.table import (
    Table,
    as_text,
    find_layout,
    head_of,
    no_table,
    one_time_per_row,
    sample_of,
    table_of,
)
from ces_sim.data.reading.words import name_key
from ces_sim.errors import InputError
from ces_sim.scenario.base import nearest

_EXCEL_ROWS = 1_048_576
_BYTES_PER_EMPTY_CELL = 8


def excel_table(document: Document, request: Request) -> Table:
    """The one sheet of a workbook that holds readings, or the one asked for."""
    import openpyxl

    origin = document.origin
    archive = open_archive(document)
    if not is_workbook(archive):
        raise InputError(f"{origin}: this is an archive inside an archive. Unpack it, and give the files.")
    if "mimetype" in archive.namelist():
        raise InputError(f"{origin}: OpenDocument files are not read. Save it as .xlsx or CSV.")
    tables = {}
    with _parsing(origin, "Excel workbook"), warnings.catch_warnings(), document.open() as stream:
        warnings.simplefilter("ignore")
        for member in archive.infolist():
            with archive.open(member) as part:
                refuse_entities(origin, part)
        book = openpyxl.load_workbook(
            io.BytesIO(stream.read()), read_only=True, data_only=True, keep_links=False
        )
        for sheet in _sheets(book.worksheets, origin, request):
            place = f"{origin}, sheet {quoted(sheet.title)}" if len(book.worksheets) > 1 else origin
            cells = joined(blocks_of(place, _sheet_rows(sheet, place)))
            if layout := find_layout(head_of(cells), request.dialect.time_column):
                tables[sheet.title] = place, cells, layout
    if len(tables) > 1:
        raise InputError(
            f"{origin}: the sheets {listed([quoted(title) for title in tables])} all hold readings. "
            f"Set {request.key}.sheet to one of them."
        )
    if not tables:
        raise no_table(origin, request.key, empty=False)
    return table_of(*next(iter(tables.values())), delimiter=None)


def parquet_table(document: Document) -> Table:
    """A Parquet file, whose size once unpacked is checked from its footer."""
    import pyarrow.parquet as pq

    with _parsing(document.origin, "Parquet file"), document.open() as stream:
        content = pa.py_buffer(stream.read())
        footer = pq.read_metadata(pa.BufferReader(content))
        limits.require_columns(document.origin, footer.num_columns)
        groups = [footer.row_group(index) for index in range(footer.num_row_groups)]
        values = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
        stored = sum(group.total_byte_size for group in groups)
        limits.require_size(document.origin, max(stored, 8 * values))
        # Texts stay as dictionaries, since one text may stand for millions of rows.
        paths = [footer.schema.column(index).path for index in range(footer.num_columns)]
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=paths)
        table = file.read(use_threads=False).unify_dictionaries()
        table.validate(full=True)
        names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
        return _typed_table(document.origin, names, [column.combine_chunks() for column in table.columns])


def frame_table(origin: str, given: Any) -> Table:
    """A DataFrame or Series, with its times in the index or in a column."""
    frame = given.to_frame(given.name or "value") if isinstance(given, pd.Series) else given
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{origin}: a {type(given).__name__} is not read. Give a DataFrame or a path.")
    limits.require_columns(origin, frame.shape[1])
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    levels = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    labels = [*(level.name for level in levels), *frame.columns]
    names = [
        " ".join(map(as_text, label)) if isinstance(label, tuple) else as_text(label) for label in labels
    ]
    return _typed_table(
        origin, names, [*map(_arrow, levels), *(_arrow(values) for _, values in frame.items())]
    )


def _typed_table(origin: str, names: Sequence[str], columns: Sequence[Column]) -> Table:
    kept = [index for index, column in enumerate(columns) if not pa.types.is_nested(column.type)]
    if not kept or not len(columns[0]):
        raise InputError(f"{origin}: the table is empty. Give one with a column of times and readings.")
    plain = [_plain(columns[index]) for index in kept]
    with _parsing(origin, "table"):
        sample = sample_of(
            [c.cast(pa.timestamp("s"), safe=False) if pa.types.is_timestamp(c.type) else c for c in plain]
        )
    lines = np.arange(1, len(plain[0]) + 1)
    headings = [names[index].strip() for index in kept]
    return one_time_per_row(Table(origin, headings, plain.__getitem__, lines, sample, line_word="row"))


def _plain(column: Column) -> Column:
    """The column as numbers, times or text."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return column
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return pa.nulls(len(column), pa.large_string())
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return column
    return pa.array([_cell_text(value) for value in column.to_pylist()], pa.large_string())


def _arrow(values: Any) -> Column:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        column = None
    # Arrow would move Python times with different offsets into the zone of the first.
    if column is None or (values.dtype == object and pa.types.is_timestamp(column.type)):
        return pa.array([_cell_text(value) for value in values], pa.large_string())
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


@contextmanager
def _parsing(origin: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # These libraries report a damaged file by any exception at all.
        raise InputError(
            f"{origin}: this {kind} is damaged ({quoted(error)}). Save it again, or export it as CSV."
        ) from None


def _sheets(sheets: Sequence[Any], origin: str, request: Request) -> Sequence[Any]:
    wanted = request.dialect.sheet
    if wanted is None:
        return sheets
    if found := [sheet for sheet in sheets if name_key(sheet.title) == name_key(wanted)]:
        return found
    hint = nearest(wanted, [sheet.title for sheet in sheets])
    raise InputError(f"{origin}: there is no sheet {quoted(wanted)}. Correct {request.key}.sheet. {hint}")


def _sheet_rows(sheet: Any, origin: str) -> Iterator[tuple[int, list[str]]]:
    # Some programs state a sheet's size wrongly.
    sheet.reset_dimensions()
    size = 0
    for number, row in enumerate(itertools.islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS + 1), 1):
        if number > _EXCEL_ROWS:
            raise InputError(f"{origin}: has more rows than Excel allows. Export it as CSV.")
        texts = [_cell_text(value) for value in row]
        # Far-flung cells and shared texts unfold to much more than the archive holds.
        size += sum(len(text) or _BYTES_PER_EMPTY_CELL for text in texts)
        limits.require_size(origin, size)
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            yield number, texts


def _cell_text(value: object) -> str:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, dt.datetime) and value.date() == dt.date(1900, 1, 1):
        value = value - dt.datetime(1899, 12, 31)  # Excel's 24:00.
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
