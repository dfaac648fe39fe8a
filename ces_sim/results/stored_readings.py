"""The meter readings and bills that a run stored, against which a new reading of its files is checked."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ces_sim.results import journal
from ces_sim.results.reading import CHECKPOINT, JOURNAL, SUMMARY, as_frame, damaged, read_json, read_table

FLOWS = ("load_kw", "generation_kw")
_COLUMNS = {"bills": ["date", "building", "no_storage_cost"], "dispatch": ["time", "building", *FLOWS]}


@dataclass(frozen=True, eq=False)
class StoredReadings:
    days: int
    """The number of days simulated so far."""
    bills: "pd.Series[float]"
    """Each building's total bill with no battery."""
    flows: pd.DataFrame | None = None
    """Rows are times, and columns are (one of `FLOWS`, building). A repeated clock hour is summed."""


def of_run(folder: Path) -> StoredReadings | None:
    """Read a run's tables or its journal. Returns None before its first checkpoint."""
    if (folder / SUMMARY).exists():
        bills, steps = (read_table(folder, table, columns) for table, columns in _COLUMNS.items())
    elif (folder / CHECKPOINT).exists():
        bills, steps = (_from_journal(folder, table, columns) for table, columns in _COLUMNS.items())
    else:
        return None
    flows = steps.pivot_table(index="time", columns="building", values=list(FLOWS), aggfunc="sum")
    totals = bills.groupby("building", sort=False)["no_storage_cost"].sum()
    return StoredReadings(bills["date"].nunique(), totals, flows)


def of_summary(summary: Mapping[str, Any]) -> StoredReadings:
    """Take the bills from a summary, for a run of a sweep with `tables_only`."""
    bills = {name: totals["no_storage_cost"] for name, totals in summary["buildings"].items()}
    return StoredReadings(summary["days"], pd.Series(bills))


def _from_journal(folder: Path, table: str, columns: list[str]) -> pd.DataFrame:
    length = read_json(folder / CHECKPOINT)["journal_bytes"]
    try:
        return as_frame(
            pa.concat_tables(e.select(columns) for e in journal.entries(folder / JOURNAL, length, table))
        )
    except (OSError, KeyError, struct.error, pa.ArrowException) as error:
        raise damaged(folder / JOURNAL, repr(error)) from None
