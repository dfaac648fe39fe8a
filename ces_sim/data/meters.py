"""Meter files and other time series, read and laid on one time axis."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ces_sim.data.series import Floats, Meters, Source
from ces_sim.errors import InputError
from ces_sim.scenario.base import require_known
from ces_sim.scenario.data import Data


@dataclass(frozen=True, eq=False)
class Series:
    """A price or another intensive quantity, on the meters' time axis."""

    values: Floats
    """By step, in the file's own unit."""
    header: str
    """The heading of the column, which may name the unit."""
    assumptions: tuple[str, ...] = ()


def read_meters(data: Data) -> Meters:
    """Every building's load and generation, at one step and with no gap."""
    load = pd.read_csv(data.load, index_col=0, parse_dates=True)
    names = data.buildings or tuple(load.columns)
    require_known("data.buildings", names, list(load.columns))
    generation = pd.read_csv(data.generation, index_col=0, parse_dates=True) if data.generation else load * 0
    step = load.index[1] - load.index[0]
    minutes = int(step.total_seconds() // 60)
    return Meters(
        names,
        load.index,
        minutes,
        np.ascontiguousarray(load[list(names)].to_numpy(float).T),
        np.ascontiguousarray(generation.reindex(columns=names, fill_value=0).to_numpy(float).T),
        tuple(
            Source(n, "load", str(data.load), load.index[0], load.index[-1] + step, minutes, "kW")
            for n in names
        ),
    )


def read_series(path: Path, meters: Meters, *, key: str, column: str | None = None) -> Series:
    """One column of a file, averaged over each of the meters' steps. Errors name the scenario's `key`."""
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    header = column or table.columns[0]
    values = table[header].reindex(meters.stamps).to_numpy(float)
    if np.isnan(values).any():
        raise InputError(f"{key}: {path} does not cover the meters' time. Give a longer file.")
    return Series(values, header)
