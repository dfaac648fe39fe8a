"""A run's dispatch, a day at a time, so that a long run takes no more memory than a short one."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ces_sim.errors import InputError
from ces_sim.migration.names import with_todays_names
from ces_sim.reports.figures.operation import METERS, DispatchDay
from ces_sim.results.reading import RunRecord, damaged, read_table

_BATCH_ROWS = 16_384


def chosen_day(run: RunRecord, day: dt.date | str | None) -> dt.date:
    """The day asked for, or else the day whose saving is the median."""
    if day is None:
        bills = read_table(run.folder, "bills", ["date", "no_storage_cost", "bill"])
        if bills.empty:
            raise damaged(run.folder / "bills.parquet", "it has no rows")
        saving = (bills["no_storage_cost"] - bills["bill"]).groupby(bills["date"]).sum().round(4)
        day = saving.sort_values(kind="stable").index[len(saving) // 2]
    start, end = run.result.start, run.result.end
    try:
        date = day if isinstance(day, dt.date) else dt.date.fromisoformat(str(day))
    except ValueError:
        raise InputError(f'day: "{day}" is not a date. Write it like {start}.') from None
    date = dt.date(date.year, date.month, date.day)
    if not start <= date <= end:
        raise InputError(f"day: {date} is outside the run. Give a day from {start} to {end}.")
    return date


def dispatch_days(run: RunRecord, names: Sequence[str] = ()) -> Iterator[DispatchDay]:
    """Every day of the run, in order. The buildings are in the order of `names`, or else the data's."""
    summary, path = run.result, run.folder / "dispatch.parquet"
    names = names or list(summary.buildings)
    capacities: defaultdict[dt.date, float] = defaultdict(float)
    for settlement in summary.settlements:
        capacities[settlement.start] += settlement.energy_kwh
    capacity, count = 0.0, 0
    try:
        with path.open("rb") as file:
            for times, buildings, *meters in _rows_by_day(pq.ParquetFile(file), names):
                date = summary.start + dt.timedelta(count)
                rows = np.argsort(buildings, kind="stable").reshape(len(names), -1)
                hours = (times[rows[0]] - np.datetime64(date)) / np.timedelta64(1, "h")
                if not 0 <= hours[0] < 24 or (buildings[rows] != np.arange(len(names))[:, None]).any():
                    raise damaged(path, f"it lacks rows of {date}")
                capacity, count = capacities.get(date, capacity), count + 1
                values = {meter: column[rows] for meter, column in zip(METERS, meters, strict=True)}
                yield DispatchDay(date, hours, values, capacity)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise damaged(path, error) from None
    if count != summary.days:
        raise damaged(path, f"it has {count} of the run's {summary.days} days")


def _rows_by_day(table: Any, names: Sequence[str]) -> Iterator[list[Any]]:
    """Yield each day's columns: time, the building's index in `names`, and `METERS`."""
    numbers = {name: number for number, name in enumerate(names)}
    unfinished: list[Any] = []
    for group in range(table.num_row_groups):
        for batch in table.iter_batches(_BATCH_ROWS, [group], ["time", "building", *METERS], False):
            coded = batch["building"].dictionary_encode()
            lookup = np.array([numbers[name] for name in with_todays_names(coded.dictionary.to_pylist())])
            columns = [batch["time"].to_numpy(), lookup[coded.indices.to_numpy()]]
            columns += [batch[meter].to_numpy() for meter in METERS]
            if unfinished:
                columns = [np.concatenate(pair) for pair in zip(unfinished, columns, strict=True)]
            dates, start = columns[0].astype("datetime64[D]"), 0
            for stop in (np.flatnonzero(dates[1:] != dates[:-1]) + 1).tolist():
                yield [column[start:stop] for column in columns]
                start = stop
            unfinished = [column[start:] for column in columns]
    if unfinished:
        yield unfinished
