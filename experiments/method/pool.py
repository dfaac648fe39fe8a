"""The buildings that communities are drawn from, and the terms under which they live."""

import datetime as dt
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ces_sim import InputError, Scenario, load_scenario
from ces_sim.meters.read import read_meters
from ces_sim.scenario.loading import as_table

QUICK_DAYS = 59
# Public meter data stores a missing reading as 0. A load under this part of its mean counts as missing.
_MISSING_BELOW = 0.01
_MOST_MISSING = 0.05
# With nothing to store but night power, no battery pays at the bundled prices.
_PRICE_FACTOR_WITHOUT_GENERATION = 0.5


@dataclass(frozen=True)
class Pool:
    """Buildings under the bundled default's tariff and battery."""

    folder: Path | None
    """None for the bundled buildings."""
    terms: Scenario
    buildings: tuple[str, ...]
    left_out: tuple[str, ...]
    checksum: int
    """Of the readings."""

    @property
    def name(self) -> str:
        return self.folder.resolve().name if self.folder else "bundled"

    def community(self, members: tuple[str, ...]) -> Scenario:
        return load_scenario(self.terms, {"data.buildings": list(members)})

    def draw(self, size: int, number: int) -> tuple[str, ...]:
        """Each draw has its own seed, so that asking for more leaves the earlier ones as they were."""
        if size > len(self.buildings):
            raise InputError(
                f"{self.name}: {size} buildings cannot be drawn from {len(self.buildings)} usable ones. "
                "Give data with more."
            )
        chosen = np.random.default_rng([size, number]).choice(len(self.buildings), size, replace=False)
        return tuple(self.buildings[position] for position in sorted(chosen))

    def draws(self, size: int, count: int) -> list[tuple[str, ...]]:
        return [self.draw(size, number) for number in range(count)]


def open_pool(folder: Path | None = None, *, quick: bool = False) -> Pool:
    """The bundled buildings, or those of `folder`. With `quick`, only their first two months."""
    table = as_table(load_scenario())
    del table["data"]["buildings"]
    if folder is not None:
        load, generation = _table_in(folder, "load"), _table_in(folder, "generation")
        if load is None:
            raise InputError(
                f"--data {folder}: there is no load.csv or load.csv.gz here. Give a folder that has one, "
                "in kW with a column for each building, and generation.csv beside it if there is any."
            )
        table["data"] = {"load": load, "generation": generation, "unit": "kW"}
        if generation is None:
            for key in ("energy_cost", "power_cost"):
                table["storage"][key] *= _PRICE_FACTOR_WITHOUT_GENERATION
    terms = load_scenario(table)
    meters = read_meters(terms.data)
    days = [span for span in meters.days if span.whole]
    missing = (meters.load <= _MISSING_BELOW * meters.load.mean(axis=1, keepdims=True)).mean(axis=1)
    usable = tuple(name for name, part in zip(meters.names, missing, strict=True) if part <= _MOST_MISSING)
    if quick and len(days) > QUICK_DAYS:
        terms = load_scenario(terms, {"data.end": days[0].date + dt.timedelta(QUICK_DAYS - 1)})
    return Pool(
        folder,
        terms,
        usable,
        tuple(name for name in meters.names if name not in usable),
        zlib.crc32(meters.load.tobytes() + meters.generation.tobytes() + str(days[0].date).encode()),
    )


def _table_in(folder: Path, stem: str) -> Path | None:
    candidates = (folder.resolve() / f"{stem}{ending}" for ending in (".csv", ".csv.gz"))
    return next((path for path in candidates if path.is_file()), None)
