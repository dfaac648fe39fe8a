"""Open files and archives, within the limit on unpacked size."""

import gzip
import io
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath
from typing import IO, cast

from ces_sim.errors import InputError
from ces_sim.meters.reading import limits
from ces_sim.meters.reading.notes import Notes, quoted
from ces_sim.scenario.base import suggestion

ZIP = b"PK\x03\x04"
_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xml", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".pq"}
_SUFFIXES |= {".nem12", ".gz", ".zip"}


@dataclass(frozen=True)
class Document:
    """The unpacked bytes of a file, or of one member of an archive."""

    origin: str
    name: str
    open: Callable[[], IO[bytes]]

    def blocks(self, size: int = 2**20) -> Iterator[bytes]:
        with parsing(self.origin, "file or archive"), self.open() as stream:
            yield from iter(partial(stream.read, size), b"")

    def read(self, size: int | None = None) -> bytes:
        return next(self.blocks(size), b"") if size else b"".join(self.blocks())


@contextmanager
def parsing(origin: str, kind: str) -> Iterator[None]:
    """Turn a failure of the disk or of a library into a problem of the input."""
    try:
        yield
    except PermissionError:
        raise InputError(f"{origin}: cannot be read. Check its permissions, or close it.") from None
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A damaged file raises anything at all, and Rust's panic is no Exception.
        raise InputError(f"{origin}: this {kind} is damaged ({quoted(error)}). Export it again.") from None


def require_present(path: Path, key: str) -> None:
    """Refuse a path that is neither a plain file nor a folder."""
    with parsing(str(path), "path"):
        if not (path.is_file() or path.is_dir()):
            hint = suggestion(path.name, {entry.name for entry in path.parent.glob("*")} - {path.name})
            hint = hint or "Check the path, which starts from the scenario's folder."
            raise InputError(f"{key}: there is no such file as {path}. {hint}")


def stem_of(name: str) -> str:
    """A file's name without the endings that give its format."""
    path = PurePath(name)
    while path.suffix.lower() in _SUFFIXES:
        path = PurePath(path.stem)
    return os.fsencode(path.name).decode("utf-8", "replace").strip()


def meter_files(path: Path, notes: Notes) -> list[Path]:
    """The files in a folder that may hold readings, sorted by name, or `[path]` for a plain file."""
    with parsing(str(path), "folder"):
        entries = sorted(path.iterdir()) if path.is_dir() else []
        files = [entry for entry in entries if entry.is_file() and not _is_hidden(entry.name)]
    for file in (file for file in files if not _may_hold_readings(file.name) and file.suffix != ".toml"):
        notes.assume("reading.not_a_meter_file", at=str(file))
    if found := [file for file in files if _may_hold_readings(file.name)] if path.is_dir() else [path]:
        return found
    raise InputError(f"{path}: this folder has no meter file. Put CSV, Excel, Parquet or XML files in it.")


def unpack(path: Path) -> list[Document]:
    """The documents in a file: an archive's members, or else the file itself, decompressed."""
    document = Document(str(path), path.name, lambda: path.open("rb"))
    limits.require_size(document.origin, path.stat().st_size)
    if document.read(2) == b"\x1f\x8b":
        document, size = replace(document, open=lambda: cast(IO[bytes], gzip.open(path))), 0  # noqa: SIM115
        # gzip's size field overflows and can be wrong, so count the bytes without keeping them.
        for block in document.blocks():
            limits.require_size(document.origin, size := size + len(block))
    if document.read(4) != ZIP or is_workbook(archive := open_archive(document)):
        return [document]
    names = sorted(name for name in archive.namelist() if name[-1:] != "/" and not _is_hidden(name))
    if not (names := names if len(names) == 1 else list(filter(_may_hold_readings, names))):
        raise InputError(f"{path}: the archive holds no meter file. Give one with CSV, Excel or XML files.")
    only = None if names[1:] else path.name
    members = [Document(f"{path} ({name})", only or name, partial(archive.open, name)) for name in names]
    inner = (part for one in members if one.read(4) == ZIP for part in open_archive(one).infolist())
    limits.require_size(str(path), sum(part.file_size for part in inner))
    return members


def open_archive(document: Document) -> zipfile.ZipFile:
    """A zip archive, in memory and known to be within the limits. No member is read past its stated size."""
    with parsing(document.origin, "archive"):
        members = (archive := zipfile.ZipFile(io.BytesIO(document.read()))).infolist()
    limits.require_size(document.origin, sum(member.file_size for member in members))
    limits.require_count(document.origin, len(members), "files", limits.MAX_ARCHIVE_MEMBERS)
    # zipfile bounds the output of each read only where a member is stored or deflated.
    if any(one.flag_bits & 1 or one.compress_type not in (0, zipfile.ZIP_DEFLATED) for one in members):
        raise InputError(f"{document.origin}: has a password, or is packed in a rare way. Unpack it.")
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def _is_hidden(name: str) -> bool:
    return PurePath(name).name.startswith((".", "~$"))


def _may_hold_readings(name: str) -> bool:
    is_notice = stem_of(name).lower() in ("readme", "license", "licence", "notice")
    return PurePath(name).suffix.lower() in _SUFFIXES and not is_notice
