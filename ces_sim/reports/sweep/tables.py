"""The tables of a sweep, for its page and the terminal, with a row for each variant or member."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ces_sim.reports.sweep.answer import SweepAnswer
from ces_sim.reports.sweep.survival import survival_tables
from ces_sim.reports.sweep.variants import as_words, members_in_order
from ces_sim.reports.table import Table
from ces_sim.reports.terminal.console import money

MOST_ROWS = 240
_MOST_COLUMNS = 6
_MOST_VALUES = 12
_COMPARED = {"total_cost": "Total cost", "saving": "Saving", "public_cost": "Public cost"}
_PUBLIC = {"grants": "Grants", "public_feed_in": "Feed-in", "rewards": "Sharing rewards"}
_CONTRACT = {
    "contract_dsat": "The contract",
    "contract_nucleolus_dsat": "The nucleolus",
    "contract_later_dsat": "The contract, later",
    "contract_later_nucleolus_dsat": "The nucleolus, later",
    "contract_later_exit_fee": "Exit fee that closes the later shortfall",
}


def outcomes(answer: SweepAnswer) -> Table:
    def row(variant: str, done: pd.DataFrame) -> list[str]:
        means = [money(done["energy_kwh"].mean(), 1), *(money(done[name].mean()) for name in _COMPARED)]
        return [*means, _held(answer, variant)]

    return _by_variant(answer, ["Battery, kWh", *_COMPARED.values(), "Held together"], row)


def differences(answer: SweepAnswer) -> Table:
    rows = [
        [_title(answer, variant, own), *(_change(own.set_index("outcome").loc[n]) for n in _COMPARED)]
        for variant, own in list(answer.sweep.differences.groupby("variant", sort=False))[:MOST_ROWS]
    ]
    return Table(["Variant", *_COMPARED.values()], rows)


def gainers(answer: SweepAnswer) -> Table:
    rows = [
        [_title(answer, variant, own), *(str(int((own["sign"] == sign).sum())) for sign in (-1, 1, 0))]
        for variant, own in list(answer.costs.groupby("variant", sort=False))[:MOST_ROWS]
    ]
    return Table(["Variant", "Members who pay less", "Pay more", "No clear change"], rows)


def cost_changes(answer: SweepAnswer) -> Table:
    """With few variants, a column for each. It has no rows where there would be too many."""
    costs = answer.costs
    variants = {
        variant: _title(answer, variant, own) for variant, own in costs.groupby("variant", sort=False)
    }
    names = members_in_order(answer.sweep)
    if len(names) > MOST_ROWS or (len(variants) > _MOST_COLUMNS and len(costs) > MOST_ROWS):
        return Table([], [])
    figures = {(row["variant"], row["building"]): _change(row) for row in costs.to_dict("records")}
    if len(variants) <= _MOST_COLUMNS:
        rows = [[name, *(figures.get((variant, name), "-") for variant in variants)] for name in names]
        return Table(["Building", *variants.values()], rows)
    rows = [[title, n, figures[v, n]] for v, title in variants.items() for n in names if (v, n) in figures]
    return Table(["Variant", "Building", "Change in cost"], rows, words=(0, 1))


def public(answer: SweepAnswer) -> Table:
    parts = {key: title for key, title in _PUBLIC.items() if answer.done[key].any()}
    columns = parts | {"public_cost": "Public cost", "utility_lost_revenue": "The utility's lost revenue"}
    return _means(answer, columns)


def staying(answer: SweepAnswer) -> Table:
    audited = answer.has_lived_audits

    def row(variant: str, done: pd.DataFrame) -> list[str]:
        held = _held(answer, variant)
        lived = done["lived_passes"].dropna()
        undecided = int(done["lived_verdict"].eq("undecided").sum())
        verdicts = [
            f"{int(lived.sum())} of {len(lived)}{f', {undecided} undecided' * bool(undecided)}"
            if len(lived)
            else "-",
            money(done["lived_dsat"].max()),
        ]
        return [held, money(done["largest_dsat"].max()), *verdicts * audited]

    lived = ["Passed the lived audit", "Largest lived DSAT"] * audited
    return _by_variant(answer, ["Runs that held", "Largest DSAT", *lived], row)


def survival(answer: SweepAnswer) -> dict[str, Table]:
    tables = survival_tables(answer.sweep, answer.variants)
    return {title: replace(table, rows=table.rows[:MOST_ROWS]) for title, table in tables}


def contracts(answer: SweepAnswer) -> Table | None:
    columns = {key: title for key, title in _CONTRACT.items() if answer.done[key].notna().any()}
    return _means(answer, columns) if columns else None


def changes(answer: SweepAnswer) -> Table:
    """What each named variant sets."""
    named = answer.variants.changes if answer.variants.changed else {}
    return Table(
        ["Variant", "What it sets"],
        [[name, sets or "nothing"] for name, sets in named.items()][:MOST_ROWS],
        (0, 1),
    )


def varied(answer: SweepAnswer) -> Table:
    def values(column: Iterable[Any]) -> str:
        texts = list(dict.fromkeys(map(as_words, column)))
        more = f" and {len(texts) - _MOST_VALUES:,} more" * (len(texts) > _MOST_VALUES)
        return ", ".join(texts[:_MOST_VALUES]) + more

    keys = [*answer.variants.grid, *answer.variants.sampled, "seed"]
    return Table(["Key", "Values"], [[key, values(answer.sweep.results[key])] for key in keys], (0, 1))


def common_inputs(answer: SweepAnswer) -> dict[str, list[tuple[str, str]]]:
    """Each section's keys and values, where all the runs agree."""
    first, *others = (each.marks for each in dict.fromkeys(answer.inputs.values()))
    sections: dict[str, list[tuple[str, str]]] = {}
    for key, value in first.items():
        section, _, name = key.partition(".")
        if name and all(other.get(key) == value for other in others):
            sections.setdefault(section, []).append(
                (name, "a file" if isinstance(value, dict) else as_words(value))
            )
    return sections


def _change(row: Any) -> str:
    margin = "" if pd.isna(row["high"]) else f" ± {money(row['high'] - row['difference'])}"
    return f"{row['difference']:+z,.2f}{margin}"


def _means(answer: SweepAnswer, columns: Mapping[str, str]) -> Table:
    return _by_variant(
        answer, list(columns.values()), lambda _, done: [money(done[key].mean()) for key in columns]
    )


def _by_variant(
    answer: SweepAnswer, header: Sequence[str], row: Callable[[str, pd.DataFrame], list[str]]
) -> Table:
    rows = []
    for variant, runs in list(answer.sweep.results.groupby("variant", sort=False))[:MOST_ROWS]:
        done = runs[runs["status"] == "ok"]
        rows.append([_title(answer, variant, done), *row(variant, done)])
    return Table(["Variant", *header], rows)


def _held(answer: SweepAnswer, variant: str) -> str:
    if variant not in answer.means.index:
        return "failed"
    return "cannot split" if variant in answer.unable_to_split else answer.held(variant)


def _title(answer: SweepAnswer, variant: str, rows: pd.DataFrame) -> str:
    return answer.titles[variant] + " (not exact)" * (not rows["exact"].all())
