"""The processor time of reading one hourly year, at two sizes of each shape of table."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from ces_sim.data.meters import read_meters
from ces_sim.scenario.data import Data

BUILDINGS = {"wide": 500, "long": 100, "long, with import and export": 50}


def table_of(shape: str, buildings: int) -> pd.DataFrame:
    times = pd.Index(pd.date_range("2023", periods=8760, freq="h").strftime("%Y-%m-%d %H:%M"), name="time")
    values = np.random.default_rng(0).uniform(0, 30, (len(times), buildings)).round(3)
    wide = pd.DataFrame(values, times, [f"B{number}" for number in range(buildings)])
    if shape == "wide":
        return wide
    long = wide.melt(var_name="building", value_name="kWh", ignore_index=False)
    return long if shape == "long" else pd.concat(long.assign(type=flow) for flow in ("Import", "Export"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of buildings")
    scale = parser.parse_args().scale
    print("| table | buildings | file | time |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "load.csv")
        for shape, fewest in BUILDINGS.items():
            for buildings in (round(fewest * scale), round(4 * fewest * scale)):
                table_of(shape, buildings).to_csv(path)
                started = time.process_time()
                meters = read_meters(Data(load=path, unit="kWh"))
                seconds = time.process_time() - started
                size = path.stat().st_size / 2**20
                print(f"| {shape} | {len(meters.names):,} | {size:.0f} MiB | {seconds:.1f} s |", flush=True)


if __name__ == "__main__":
    main()
