"""Solved communities on disk, so that a stopped or enlarged experiment solves nothing twice."""

import hashlib
import os
import sys
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ces_sim import Scenario
from ces_sim.scenario.loading import as_table, leaves

Arrays = dict[str, NDArray[Any]]

# Raise this when what is stored changes its meaning.
_FORMAT = 1


@dataclass(frozen=True)
class Cache:
    """An entry is known by its readings and scenario, not by the code: delete the folder after a change."""

    folder: Path
    checksum: int

    def get(self, kind: str, scenario: Scenario, solve: Callable[[], Arrays]) -> Arrays:
        settings = [pair for pair in leaves(as_table(scenario)) if not isinstance(pair[1], Path)]
        key = hashlib.sha256(repr((_FORMAT, self.checksum, settings)).encode()).hexdigest()[:16]
        path = self.folder / f"{kind}-{key}.npz"
        try:
            with path.open("rb") as file, np.load(file) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            print(f"Solving {kind}: {', '.join(scenario.data.buildings or ())}", file=sys.stderr, flush=True)
        arrays: dict[str, Any] = solve()
        self.folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.partial")
        with partial.open("wb") as target:
            np.savez_compressed(target, **arrays)
        partial.replace(path)
        return arrays
