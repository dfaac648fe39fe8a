"""The processor time and the memory of reading each shape of file, at one size and at ten times that."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from ces_sim.meters.read import read_meters
from ces_sim.scenario.data import Data

# The smaller file's buildings, or its years.
SIZES = {"wide": 200, "long": 40, "long, with import and export": 20, "one counter": 4, "workbook": 5}


def write(shape: str, size: int, path: Path) -> None:
    """An hourly year for each building, or one building's quarter-hours."""
    rng = np.random.default_rng(0)
    if shape == "one counter":
        times = pd.date_range("1985", periods=size * 35040, freq="15min", name="time")
        pd.Series(rng.uniform(0, 2, len(times)).cumsum().round(3), times, name="Import (kWh)").to_csv(path)
        return
    times = pd.date_range("2023", periods=8760, freq="h", name="time")
    values = rng.uniform(0, 30, (len(times), size)).round(3)
    table = pd.DataFrame(values, times, [f"B{number}" for number in range(size)])
    if shape == "workbook":
        with path.open("wb") as file:
            table.to_excel(file)
        return
    table.index = times.strftime("%Y-%m-%d %H:%M")
    if shape != "wide":
        table = table.melt(var_name="building", value_name="kWh", ignore_index=False)
    if "export" in shape:
        table = pd.concat(table.assign(type=flow) for flow in ("Import", "Export"))
    table.to_csv(path)


def measure(path: Path) -> tuple[float, float]:
    """Seconds, and the MiB that reading adds to the peak of a fresh process."""

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
            20 if sys.platform == "darwin" else 10
        )

    started, before = time.process_time(), peak()
    read_meters(Data(load=path, unit="kWh"))
    return time.process_time() - started, peak() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the sizes")
    scale = parser.parse_args().scale
    print(
        "| file | the larger | time | times the smaller's | memory | times the smaller's |\n"
        + "|---" * 6
        + "|"
    )
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with fresh, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "load")
        for shape, size in SIZES.items():
            costs, size = [], max(round(size * scale), 1)
            for times in (1, 10):
                # A child inherits its parent's peak, so the parent writes nothing itself.
                fresh.submit(write, shape, size * times, path).result()
                costs.append(fresh.submit(measure, path).result())
            (seconds, mib), ratios = costs[1], np.divide(costs[1], np.maximum(costs[0], 1e-3))
            things = "years" if shape == "one counter" else "buildings"
            cells = [shape, f"{10 * size:,} {things}, {path.stat().st_size / 2**20:.0f} MiB"]
            cells += [f"{seconds:.1f} s", f"{ratios[0]:.1f}", f"{mib:,.0f} MiB", f"{ratios[1]:.1f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
