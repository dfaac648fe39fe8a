"""The cells of a workbook's sheets: Excel's new and old formats, and OpenDocument."""

import io
import re
from typing import IO

import pandas as pd
from defusedxml.ElementTree import iterparse
from python_calamine import CalamineWorkbook

from ces_sim.meters.reading import cells, files, limits

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BYTES_PER_CELL = 40


def sheets_of(document: files.Document) -> dict[str, pd.DataFrame]:
    with files.parsing(document.origin, "workbook"):
        if document.read(4) == files.ZIP:
            archive, size, texts = files.open_archive(document), 0, list[int]()
            for name in sorted(archive.namelist(), key=lambda name: "strings" not in name.lower()):
                if archive.open(name).read(200).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
                    size += _unfolded_size(archive.open(name), texts)
                    limits.require_size(document.origin, size)
        book = CalamineWorkbook.from_filelike(io.BytesIO(document.read()))
        sheets = (book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names)
        return {sheet.name: cells.of_rows(sheet.to_python(skip_empty_area=False)) for sheet in sheets}


def _unfolded_size(part: IO[bytes], shared_texts: list[int]) -> int:
    """Estimate a sheet's bytes in memory. Calamine expands empty and repeated cells without limit."""
    size = row = column = height = width = 0
    for _, element in iterparse(part, forbid_dtd=True):
        tag, given = element.tag.rpartition("}")[2], {k.rpartition("}")[2]: v for k, v in element.items()}
        if tag == "si":
            shared_texts.append(len("".join(element.itertext())))
        elif tag in ("row", "table-row"):
            rows, column = abs(int(given.get("number-rows-repeated", 1))), 0
            row = int(given.get("r", row + rows))
            for cell in element:
                attrs, text = {k.rpartition("}")[2]: v for k, v in cell.items()}, "".join(cell.itertext())
                column += (columns := abs(int(attrs.get("number-columns-repeated", 1))))
                if place := re.fullmatch(r"([A-Z]+)(\d+)", attrs.get("r", "").upper()):
                    row, letters = int(place[2]), enumerate(place[1][::-1])
                    column = sum((ord(letter) - 64) * 26**power for power, letter in letters)
                if text or any("value" in key for key in attrs):
                    height, width = max(height, row), max(width, column)
                    length = shared_texts[int(text)] if attrs.get("t") == "s" else len(text) + len(str(attrs))
                    size += rows * columns * length
            element.clear()
    return size + height * width * _BYTES_PER_CELL
