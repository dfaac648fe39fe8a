"""Tell a document's format from its content, whatever its name."""

from collections.abc import Sequence
from functools import partial

from ces_sim.data.reading import text
from ces_sim.data.reading.channel import Channel, Request
from ces_sim.data.reading.columns import table_channels
from ces_sim.data.reading.files import ZIP, Document, readable
from ces_sim.data.reading.green_button import green_button_channels
from ces_sim.data.reading.nem12 import nem12_channels, nem_delimiter
from ces_sim.data.reading.table import Table, find_layout, head_of, no_table, table_of
from ces_sim.data.reading.typed import excel_table, parquet_table
from ces_sim.errors import InputError

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_channels(
    document: Document, request: Request, *, one_building: bool, asked: Sequence[str] = ()
) -> list[Channel]:
    """The meter readings in a document."""
    content = read_document(document, request)
    if isinstance(content, Table):
        return table_channels(content, request, one_building=one_building, asked=asked)
    return content


def read_document(document: Document, request: Request) -> Table | list[Channel]:
    """A table, or the channels of a format that is no table."""
    with readable(document.origin):
        head = document.head()
        if head.startswith(ZIP):
            return excel_table(document, request)
        if head.startswith(b"PAR1"):
            return parquet_table(document)
        if head.startswith(_OLD_EXCEL):
            raise InputError(
                f"{document.origin}: this is an old (.xls) or password-protected workbook. "
                "Save it as .xlsx or CSV."
            )
        marked = text.marked_encoding(head)
        if head.decode(marked or "latin-1", "ignore").lstrip().startswith("<"):
            return green_button_channels(document, request, marked or request.dialect.encoding)
        return text.decoded(document, request, partial(_read_text, document, request))


def _read_text(document: Document, request: Request, encoding: str) -> Table | list[Channel]:
    origin, time_column = document.origin, request.dialect.time_column
    lines = text.first_lines(document, encoding)
    if delimiter := nem_delimiter(lines):
        return nem12_channels(
            origin, text.numbered_rows(origin, text.text_blocks(document, encoding), delimiter), request
        )
    for delimiter in text.likely_delimiters(lines):
        if find_layout(text.split_head(lines, delimiter), time_column):
            cells = text.split(document, encoding, delimiter)
            if layout := find_layout(head_of(cells), time_column):
                return table_of(origin, cells, layout, delimiter)
    raise no_table(origin, request.key, empty=not "".join(lines).strip())
