"""Write files into a run or sweep folder atomically, and never through a link.

A folder may come from someone else, and a link in it may lead to any file of the user's.
"""

import errno
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ces_sim.errors import CesSimError, InputError


@contextmanager
def writing(path: Path, advice: str = "") -> Iterator[None]:
    """Turn an `OSError`, such as a full disk, into a `CesSimError` that ends with `advice`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        remedy = "Make room. " if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else ""
        # Windows lets nobody replace or delete a file that a spreadsheet has open.
        target = error.filename2 or error.filename
        if isinstance(error, PermissionError) and isinstance(target, str | Path):
            with suppress(OSError):
                path = Path(target) if Path(target).is_file() else path
        if isinstance(error, PermissionError):
            remedy = "If a spreadsheet or another program has it open, close it. Else check the permissions. "
        raise CesSimError(f"{path}: cannot be written ({cause}). {remedy}{advice}".strip()) from None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file that replaces `path` once it is complete and synced to disk.

    If `path` is a link, the link is replaced and its target is untouched.
    """
    draft = path.with_name(f".{path.name}.partial")
    draft.unlink(missing_ok=True)
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def appending(path: Path) -> IO[bytes]:
    """Open a file for reading, truncating and appending. It is created if missing."""
    refuse_links(path)
    if path.is_file() and path.stat().st_nlink > 1:
        # Backups make hard links. Write to a copy, so that the backup does not change.
        with replacing(path) as copy, path.open("rb") as shared:
            shutil.copyfileobj(shared, copy)
    return path.open("a+b")


def refuse_links(*paths: Path) -> None:
    """Raise if a path is a link. This guards folders and appended files, which cannot be replaced."""
    for path in paths:
        # The comparison finds Windows' junctions, which are not symbolic links.
        if path.is_symlink() or Path(os.path.realpath(path)) != path.parent.resolve() / path.name:
            raise InputError(
                f"{path}: this is a link, and writing through it could change files elsewhere. "
                "Put a copy of what it leads to in its place, or remove it."
            )


def write_json(path: Path, content: Mapping[str, Any], indent: int | None = 2) -> None:
    text = json.dumps(content, indent=indent, ensure_ascii=False, allow_nan=False)
    with replacing(path) as file:
        file.write(f"{text}\n".encode())
