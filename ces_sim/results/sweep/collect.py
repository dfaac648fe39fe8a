"""Gather a sweep's runs, one at a time, into its tables and warnings."""

from collections.abc import Mapping, Sequence
from typing import Any

from ces_sim.results.sweep.differences import BUILDING_OUTCOMES, DIFFERENCE_FIGURES, RUN_OUTCOMES, differences
from ces_sim.results.sweep.survival import HALF_FIGURES, SURVIVAL_FIGURES, half_survival, survival
from ces_sim.results.sweep.tables import (
    BUILDING_FIGURES,
    RUN_FIGURES,
    RUN_STANDING,
    Columns,
    Row,
    building_figures,
    run_figures,
    to_table,
    typed_columns,
    value_type,
)

_MOST_RUNS_NAMED = 8


def _steady(runs: Sequence[Row], varied: Sequence[str]) -> Columns:
    """The keys that have one value in each variant, whatever the sample and the seed."""
    by_variant = {row["variant"]: row for row in runs}
    return {
        key: value_type(row[key] for row in runs)
        for key in varied
        if key != "simulation.seed" and all(row[key] == by_variant[row["variant"]][key] for row in runs)
    }


def survival_tables(runs: Sequence[Row], varied: Sequence[str]) -> dict[str, Any]:
    """Arrow tables by name, from the rows of `results`."""
    steady, finished = _steady(runs, varied), [row for row in runs if row["status"] == "ok"]
    return {
        "survival": to_table(survival(finished), typed_columns("variant:text") | steady | SURVIVAL_FIGURES),
        "half_survival": to_table(list(half_survival(finished, varied, list(steady))), HALF_FIGURES | steady),
    }


class SweepCollector:
    def __init__(self, varied: Sequence[str]) -> None:
        self._varied = varied
        self._runs: list[Row] = []
        self._buildings: list[Row] = []
        self._baselines: dict[str, str] = {}
        self._warned: dict[str, list[int]] = {}

    def add(self, labels: Row, values: Row, baseline: str, outcome: Mapping[str, Any] | str) -> None:
        """`outcome` is the run's summary, or why it failed."""
        self._baselines[labels["variant"]] = baseline
        if isinstance(outcome, str):
            self._runs.append(labels | values | {"status": "failed", "error": outcome})
            return
        self._runs.append(labels | values | run_figures(outcome))
        standing = {"exact": outcome["exact"], "estimated": self._runs[-1]["estimated"]}
        self._buildings += [labels | values | figures | standing for figures in building_figures(outcome)]
        for warning in outcome["warnings"]:
            self._warned.setdefault(warning, []).append(labels["run"])

    def tables(self) -> dict[str, Any]:
        """Arrow tables, by name."""
        sampled = any(row["sample"] for row in self._runs)
        keys = {key: value_type(row[key] for row in self._runs) for key in self._varied}
        labels = typed_columns(f"run:int variant:text {'sample:int' * sampled} seed:int") | keys
        compared = typed_columns("variant:text baseline:text") | _steady(self._runs, self._varied)
        building = typed_columns("building:text")
        return {
            "results": to_table(self._runs, labels | RUN_FIGURES | RUN_STANDING),
            "buildings": to_table(
                self._buildings,
                labels | building | BUILDING_FIGURES | typed_columns("exact:bool estimated:bool"),
            ),
            "differences": to_table(
                differences(self._finished, self._baselines, RUN_OUTCOMES), compared | DIFFERENCE_FIGURES
            ),
            "building_differences": to_table(
                differences(self._buildings, self._baselines, BUILDING_OUTCOMES),
                compared | building | DIFFERENCE_FIGURES,
            ),
            **survival_tables(self._runs, self._varied),
        }

    def warnings(self) -> list[str]:
        notes = []
        if failed := [row["run"] for row in self._runs if row["status"] != "ok"]:
            notes.append(f"{self._which(failed)} failed. Means and differences leave out what is missing.")
        if inexact := [row["run"] for row in self._finished if not row["exact"]]:
            notes.append(f"{self._which(inexact)}: not every settlement or audit is exact.")
        if len({row["days"] for row in self._finished}) > 1:
            notes.append("The runs differ in length, so their totals are over different numbers of days.")
        members: dict[tuple[int, int], set[str]] = {}
        for row in self._buildings:
            members.setdefault((row["run"], row["seed"]), set()).add(row["building"])
        groups = {(seed, frozenset(names)) for (_, seed), names in members.items()}
        if len(groups) > len({seed for seed, _ in groups}):
            notes.append("The runs differ in their buildings, so their totals are over different groups.")
        if self._seeds_change_nothing():
            notes.append(
                "The seeds changed no result, so the intervals over them say nothing of uncertainty. Seeds "
                'act through data.draw, errors of perception, turnover, operation.forecast = "noisy", '
                'simulation.extend = "resample", random networks, local search and sampled Shapley values.'
            )
        return notes + [f"{self._which(runs)}: {warning}" for warning, runs in self._warned.items()]

    @property
    def _finished(self) -> list[Row]:
        return [row for row in self._runs if row["status"] == "ok"]

    def _seeds_change_nothing(self) -> bool:
        cases = {(row["variant"], row["sample"]) for row in self._finished}
        results = {(row["variant"], row["sample"], *map(row.get, RUN_FIGURES)) for row in self._finished}
        return len(results) == len(cases) < len(self._finished)

    def _which(self, runs: Sequence[int]) -> str:
        if len(runs) == len(self._runs):
            return "Every run"
        more = f" and {len(runs) - _MOST_RUNS_NAMED:,} more" if len(runs) > _MOST_RUNS_NAMED else ""
        return f"Run{'s' * (len(runs) > 1)} {', '.join(map(str, runs[:_MOST_RUNS_NAMED]))}{more}"
