"""Readable names for a sweep's variants and their values."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.reports.basis import without_folders
from ces_sim.reports.ordering import in_reading_order
from ces_sim.results.sweep.reading import SweepRecord
from ces_sim.results.sweep.tables import DEFINITIONS

_MOST_VARIANTS_NAMED = 4


class Variants:
    def __init__(self, sweep: SweepRecord) -> None:
        results = sweep.results
        keys = [key for key in sweep.result.varied if key in results]
        records = results[["variant", *keys]].drop_duplicates("variant").to_dict("records")
        self.values = firsts = {row["variant"]: row for row in records}
        """By variant: the varied values of its first run."""
        self.grid = [key for key in keys if all(f", {key}=" in f", {label}" for label in firsts)]
        self.sampled = [key for key in keys if key not in self.grid and _is_drawn(results, key)]
        self.changed = [key for key in keys if key not in (*self.grid, *self.sampled, "simulation.seed")]
        """The keys that named variants change. Those of `grid` are crossed, and those of `sampled` drawn."""
        self._solved_key = sweep.result.break_even and sweep.result.break_even.key
        leaves = Counter(key.rpartition(".")[2] for key in keys)
        self._short_keys = {key: leaf if leaves[leaf := key.rpartition(".")[2]] == 1 else key for key in keys}
        self.names = {
            label: f", {label}".partition(f", {self.grid[0]}=")[0][2:] if self.grid else label
            for label in firsts
        }
        """By variant: the name that the study gave it, or an empty string."""
        titles = {label: self._title(label, self.grid) for label in firsts}
        counts = Counter(titles.values())
        self.titles = {
            label: title if counts[title] == 1 else f"{title} ({number})"
            for number, (label, title) in enumerate(titles.items(), 1)
        }
        self.changes = {
            self.names[label]: self.settings(row, [key for key in self.changed if pd.notna(row[key])])
            for label, row in firsts.items()
        }
        """By name: what that variant sets, in words."""

    @property
    def axes(self) -> list[str]:
        """The keys to chart outcomes against. "variant" stands for all keys that named variants change."""
        return [*["variant"] * (len(self.changes) > 1), *self.grid, *self.sampled] or ["seed"]

    def settings(self, row: Any, keys: list[str]) -> str:
        return ", ".join(f"{self._short_keys[key]} = {as_words(row[key])}" for key in keys)

    def describe(self, variants: Iterable[str]) -> str:
        """Name some variants briefly: by the settings that only they share, or else one by one."""
        first, *others = labels = list(variants)
        traits = self._traits(first)
        shared = [trait for trait in traits if all(trait in self._traits(other) for other in others)]
        if (
            others
            and shared
            and sum({*shared} <= {*self._traits(label)} for label in self.titles) == len(labels)
        ):
            return f'"{", ".join(shared)}"'
        titles = [f'"{self.titles[label]}"' for label in labels]
        if len(titles) > _MOST_VARIANTS_NAMED:
            titles[2:] = [f"{len(titles) - 2:,} other variants"]
        return and_list(titles)

    def _traits(self, label: str) -> list[str]:
        return [
            *filter(None, [self.names[label]]),
            *(self.settings(self.values[label], [key]) for key in self.grid),
        ]

    def title_of_solved(self, stem: str) -> str:
        """The title of a break-even variant, whose runs are labelled `stem` plus the solved key's value."""
        key = self._solved_key
        label = next((label for label in self.values if label.startswith(f"{stem}, {key}=")), None)
        return self._title(label, [other for other in self.grid if other != key]) if label else stem

    def _title(self, label: str, keys: list[str]) -> str:
        return ", ".join(filter(None, [self.names[label], self.settings(self.values[label], keys)]))


def and_list(items: Sequence[str]) -> str:
    return ", ".join(items[:-1]) + f"{',' * (len(items) > 2)} and " * (len(items) > 1) + items[-1]


def outcome_label(sweep: SweepRecord, name: str) -> str:
    """The label of a column of `results`."""
    label = DEFINITIONS[name].label
    if name.startswith("contract_"):
        return f"{'Later' if name.startswith('contract_later_') else 'In design'}: {label}"
    return f"{label} against {savings_basis(sweep)}" if name == "saving" else label


def members_in_order(sweep: SweepRecord) -> list[str]:
    """In the user's order, or sorted if the runs drew different members."""
    names, runs = list(dict.fromkeys(sweep.buildings["building"])), sweep.buildings["run"].nunique()
    return in_reading_order(names if len(sweep.buildings) == len(names) * runs else sorted(names))


def meters_share(sweep: SweepRecord) -> bool:
    """Whether sharing saves anything in any run."""
    return bool(sweep.results["sharing_saving"].dropna().any())


def savings_basis(sweep: SweepRecord) -> str:
    return "no sharing and no battery" if meters_share(sweep) else "no battery"


def _is_drawn(runs: pd.DataFrame, key: str) -> bool:
    """Whether the key's values are a sample's draws."""
    return "sample" in runs and bool((runs.groupby("sample")[key].nunique(dropna=False) <= 1).all())


def as_words(value: Any) -> str:
    """Format a varied value. Lists and tables, which are stored as JSON, become plain text."""
    if isinstance(value, str) and value.startswith(("[", "{")):
        try:
            value = json.loads(value)
        except ValueError:
            return str(value)
    if isinstance(value, dict):
        return ", ".join(
            as_words(v) if isinstance(v, dict) and k == "set" else f"{k} {as_words(v)}"
            for k, v in value.items()
        )
    if isinstance(value, list):
        return ("; " if any(isinstance(v, dict | list) for v in value) else " + ").join(
            map(as_words, value)
        ) or "none"
    if pd.isna(value):
        return "not set"
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else without_folders([str(value)])[0]
