"""The tables of a run in progress, in one append-only file. The checkpoint records its valid length.

Each entry is a 16-byte table name, an 8-byte length, and an Arrow IPC stream of that length.
"""

import os
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ces_sim.migration.names import rows_with_todays_names
from ces_sim.migration.tables import with_added_columns
from ces_sim.results.files import appending
from ces_sim.results.tables import SCHEMAS

_HEADER = struct.Struct("<16sQ")
_ROW_GROUP_BYTES = 8 << 20


def append(path: Path, length: int, tables: Mapping[str, Any]) -> int:
    """Truncate the file to `length` bytes, append the tables, and return the new length."""
    with appending(path) as file:
        file.truncate(length)
        file.seek(length)
        for name, table in tables.items():
            sink = pa.BufferOutputStream()
            options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
            with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
                writer.write_table(table)
            content = sink.getvalue()
            file.write(_HEADER.pack(name.encode(), content.size))
            file.write(content)
        file.flush()
        os.fsync(file.fileno())
        return file.tell()


def entries(path: Path, length: int, table: str) -> Iterator[Any]:
    with path.open("rb") as file:
        while file.tell() < length:
            name, size = _HEADER.unpack(file.read(_HEADER.size))
            if name.rstrip(b"\0").decode() == table:
                yield rows_with_todays_names(pa.ipc.open_stream(file.read(size)).read_all())
            else:
                file.seek(size, os.SEEK_CUR)


def write_parquet(path: Path, length: int, table: str, target: Any) -> None:
    """Copy one table into the open file `target`, a few megabytes at a time."""
    schema = SCHEMAS[table]
    repetitive = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(target, schema, compression="zstd", use_dictionary=repetitive) as writer:
        waiting: list[Any] = []
        size = 0
        for entry in entries(path, length, table):
            waiting.append(with_added_columns(table, entry, schema))
            size += entry.nbytes
            if size >= _ROW_GROUP_BYTES:
                writer.write_table(pa.concat_tables(waiting))
                waiting, size = [], 0
        if waiting:
            writer.write_table(pa.concat_tables(waiting))
