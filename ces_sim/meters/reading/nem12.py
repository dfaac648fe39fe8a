"""Australia's NEM12: a record (200) for each channel, one (300) for each day, and its events (400)."""

import csv
import datetime as dt
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.reading import limits, words, zones
from ces_sim.meters.reading.channels import Channel
from ces_sim.meters.reading.request import DAY, MINUTE, Request
from ces_sim.meters.reading.timeline import Stamps

OPENING = re.compile(r'(?im)^\s*"?(?:100"?([,;\t])\s*"?nem1[23]|200"?([,;\t])\s*"?\w{10}"?\2\s*"?[a-z]\w)')
# Suffixes take the grid's view: E is exported from the grid, so the building imports it.
_FLOWS = {"E": "import", "B": "export"}


def channels_in(origin: str, text: str, delimiter: str, request: Request) -> Iterator[Channel]:
    """The import and export registers of each connection point."""
    days: dict[tuple[str, str, int], tuple[str, int, str, Any]] = {}
    details, values, notes = list[str](), np.zeros(0), request.notes
    rows = csv.reader(text.upper().split("\n"), delimiter=delimiter, skipinitialspace=True)
    try:
        for kind, *row in ([cell.strip() for cell in cells] + [""] * 9 for cells in rows):
            if kind == "200":
                details = row
            elif kind == "300" and details[3][:1] in _FLOWS:
                count, unit = DAY // MINUTE // int(details[7]), words.unit_named(details[6])
                values = np.array([cell.replace(",", ".") or "nan" for cell in row[1 : count + 1]], float)
                if 60 % int(details[7]) or not (unit and row[count + 1][:1].isalpha() and len(row[0]) == 8):
                    raise ValueError
                key = details[0], details[3], zones.midnight(None, dt.date.fromisoformat(row[0]))
                updated = row[count + 4] * row[count + 4].isdecimal()  # Spreadsheets mangle it.
                if key in days:
                    notes.assume("reading.days_reissued", at=origin)
                if not (key in days and days[key][0] > updated > ""):
                    days[key] = updated, rows.line_num, unit, values
                kind, row = "400", ["1", str(count), row[count + 1]]
            elif kind == "300":
                notes.assume("reading.channel_left_out", at=origin, channel=details[3])
                values = np.zeros(0)
            elif details and (kind or any(row)) and kind not in ("100", "400", "500", "900"):
                raise ValueError
            if kind == "400" and row[2][:1] == "N":
                values[int(row[0]) - 1 : int(row[1])] = np.nan
            elif kind == "400" and row[2][:1] in ("E", "S", "F"):
                notes.assume("reading.provider_estimates", at=origin)
            if (np.abs(values) > limits.MAX_READING).any():
                raise ValueError
    except (ValueError, ArithmeticError, IndexError, csv.Error):
        raise InputError(f"{origin}, line {rows.line_num}: this is no whole record of NEM12.") from None
    if not days:
        raise InputError(f"{origin}: this NEM file has no interval readings. Ask for NEM12.")
    if re.match(r"\W*100", text) and not re.search(r"(?m)^\W*900\W*\Z", text):
        raise InputError(f"{origin}: has no end record, so it was cut short. If it is whole, add a line 900.")
    registers: dict[tuple[str, str, str, int], list[Any]] = {}
    for (nmi, suffix, midnight), (_, line, unit, values) in days.items():
        registers.setdefault((nmi, suffix, unit, DAY // len(values)), []).append((midnight, line, values))
    # The format prescribes market time, but some retailers write local time.
    request = request.with_keys(stamps="start", stamp_timezone=request.recipe.stamp_timezone or "UTC+10:00")
    are_several = len({nmi for nmi, *_ in registers}) > 1
    for (nmi, suffix, unit, step), own in registers.items():
        midnights, lines, values = map(np.array, zip(*sorted(own), strict=True))
        walls, read = (midnights[:, None] + np.arange(0, DAY, step)).ravel(), values.reshape(1, -1).copy
        stamps = Stamps(origin, request, walls, lines.repeat(DAY // step), read, durations=0 * walls + step)
        name, meant = nmi if are_several else None, request.recipe.unit or unit
        yield Channel(stamps, suffix, values.flatten, name, _FLOWS[suffix[0]], meant, suffix)
