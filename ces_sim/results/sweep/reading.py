"""Open a sweep folder."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ces_sim.errors import InputError
from ces_sim.migration import FORMAT
from ces_sim.migration.manifests import sweep_manifest
from ces_sim.migration.names import rows_with_todays_names
from ces_sim.results.reading import as_read, defaults_to_go_on
from ces_sim.results.sweep.collect import survival_tables
from ces_sim.results.sweep.tables import BUILDING_FIGURES, RUN_FIGURES, RUN_STANDING, break_even_table

Identity = tuple[str, int | None, int]
"""A run's variant, sample and seed."""

SWEEP_MANIFEST, RUNS = "sweep.json", "runs"
SWEEP_TABLES = ("results", "buildings", "differences", "building_differences", "survival", "half_survival")
_FIGURES = {"results": RUN_FIGURES | RUN_STANDING, "buildings": BUILDING_FIGURES}
_OWN_KEYS = ("inputs", "finished", "defaults", "gone", "has_survival", "has_recipes")
_MANIFEST_KEYS = ("finished", "name", "currency", "varied", "baseline", "runs", "inputs", "warnings")


def is_sweep_folder(folder: str | os.PathLike[str]) -> bool:
    """Whether a sweep was started here, finished or not."""
    return (Path(folder) / SWEEP_MANIFEST).exists()


def run_folder(folder: Path, number: int) -> Path:
    return folder / RUNS / str(int(number))


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / SWEEP_MANIFEST
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise damaged_sweep(path, error) from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise damaged_sweep(path, "it has no format_version")
    if version > FORMAT:
        raise InputError(
            f"{folder}: the sweep folder is newer than this ces-sim: its format is {version}, and the last "
            f"one known is {FORMAT}. Upgrade ces-sim."
        )
    if missing := [key for key in _MANIFEST_KEYS if key not in content]:
        raise damaged_sweep(path, f'it has no "{missing[0]}"')
    try:
        return sweep_manifest(content, lambda: _first_run_as_read(folder))
    except (AttributeError, KeyError, TypeError) as error:
        raise damaged_sweep(path, repr(error)) from None


def _first_run_as_read(folder: Path) -> tuple[list[str] | None, int | None]:
    try:
        return as_read(run_folder(folder, 1))
    except InputError:
        return None, None


def sweep_defaults(folder: Path) -> dict[str, Any]:
    """The values that the sweep in `folder`, if there is one, keeps for unset keys."""
    return defaults_to_go_on(read_manifest(folder), folder) if is_sweep_folder(folder) else {}


def earlier_runs(folder: Path) -> dict[Identity, tuple[int, dict[str, Any]]]:
    """The number and the fingerprint of each run that the sweep has listed."""
    manifest = read_manifest(folder)
    try:
        inputs = manifest["inputs"]
        return {
            (run["variant"], run["sample"], run["seed"]): (int(run["run"]), inputs["common"] | own)
            for run, own in zip(manifest["runs"], inputs["runs"], strict=True)
        }
    except (KeyError, TypeError, ValueError) as error:
        raise damaged_sweep(folder / SWEEP_MANIFEST, repr(error)) from None


def variants_in(folder: Path) -> list[str]:
    """That of each run which the sweep has begun or listed."""
    try:
        return [str(run["variant"]) for run in read_manifest(folder)["runs"]]
    except (KeyError, TypeError) as error:
        raise damaged_sweep(folder / SWEEP_MANIFEST, repr(error)) from None


def damaged_sweep(path: Path, cause: object) -> InputError:
    if isinstance(cause, FileNotFoundError):
        cause = "it is missing"
    flag = "--overwrite" if path.name == SWEEP_MANIFEST else "--resume"
    return InputError(
        f"{path.parent}: the sweep folder is damaged. {path.name}: {cause}. "
        f"Restore it, or give the sweep's command again with {flag}."
    )


class SweepRecord:
    """A finished sweep. Counts and flags have pandas' nullable types, since a failed run has none."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not is_sweep_folder(folder):
            cause = "this is not a sweep folder" if self.folder.exists() else "there is no such folder"
            raise InputError(f"{folder}: {cause}. Give the folder that ces-sim sweep wrote.")
        manifest = read_manifest(self.folder)
        if not manifest["finished"]:
            raise InputError(f"{folder}: the sweep is unfinished. Give its command again with --resume.")
        self.summary = {key: value for key, value in manifest.items() if key not in _OWN_KEYS}
        """`name`, `currency`, the `varied` keys, the `baseline`, `confidence`, `runs` and `warnings`."""
        self.results = self._table("results")
        """By run: `run`, `variant`, `seed`, `sample` if any, the varied keys, the outcomes, and `status`."""
        self.buildings = self._table("buildings")
        """By finished run and building."""
        self.differences = self._table("differences")
        """By `variant` and `outcome`: the mean `difference` from the baseline, within `low` and `high`."""
        self.building_differences = self._table("building_differences")
        """The same, by `variant`, `building` and `outcome`."""
        derived = {} if manifest.get("has_survival", True) else self._derived_survival()
        self.survival = _frame(derived["survival"]) if derived else self._table("survival")
        """By `variant` and `day`: the fraction `surviving` with no breakaway, within `low` and `high`."""
        self.half_survival = _frame(derived["half_survival"]) if derived else self._table("half_survival")
        """By `key`, and `among` which runs: the `value` of a hurdle or an error at which half last."""

    @property
    def break_even(self) -> pd.DataFrame:
        """By `variant`: the `value` that the sweep solved for, if any, and its `status`."""
        return _frame(break_even_table(self.summary.get("break_even")))

    def _derived_survival(self) -> dict[str, Any]:
        runs = [{"sample": None} | row for row in self._arrow("results").to_pylist()]
        try:
            return survival_tables(runs, self.summary["varied"])
        except KeyError as error:
            raise damaged_sweep(self.folder / "results.parquet", f"it has no column {error}") from None

    def _table(self, name: str) -> pd.DataFrame:
        return _frame(self._arrow(name))

    def _arrow(self, name: str) -> Any:
        path = self.folder / f"{name}.parquet"
        try:
            with path.open("rb") as file:
                arrow = pq.read_table(file, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise damaged_sweep(path, error) from None
        # A figure that the table lacks is not known.
        for column, kind in _FIGURES.get(name, {}).items():
            if column not in arrow.column_names:
                arrow = arrow.append_column(column, pa.nulls(arrow.num_rows, kind))
        return arrow


def _frame(arrow: Any) -> pd.DataFrame:
    nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    return rows_with_todays_names(arrow).to_pandas(types_mapper=nullable.get, use_threads=False)
