"""A sweep as terminal tables, and as JSON."""

from typing import Any

import pandas as pd

from ces_sim.reports.phrases import counted
from ces_sim.reports.sweep import tables as sweep_tables
from ces_sim.reports.sweep.answer import SweepAnswer
from ces_sim.reports.table import Table
from ces_sim.reports.terminal.console import money, print_table, say
from ces_sim.results.sweep.reading import SWEEP_TABLES, SweepRecord

_MOST_ROWS = 60


def sweep_json(sweep: SweepRecord) -> dict[str, Any]:
    """The summary, and each table as a list of rows."""
    tables = {name: _rows(getattr(sweep, name)) for name in SWEEP_TABLES}
    return sweep.summary | tables | {"folder": str(sweep.folder.resolve())}


def print_sweep(sweep: SweepRecord) -> None:
    summary, results = sweep.summary, sweep.results
    unit = f", in {summary['currency']}" if summary["currency"] else ""
    variants = results["variant"].nunique()
    say(f"{summary['name']}: {counted(len(results), 'run')} of {counted(variants, 'variant')}.")
    answer = SweepAnswer(sweep)
    if summary.get("break_even"):
        _print_values_tried(sweep)
    else:
        _print_comparison(answer, unit)
    say()
    for caution in answer.cautions:
        say(f"Warning: {caution}", "yellow")
    for sentence in answer.break_even:
        say(sentence, "bold")
    say(f"Results: {sweep.folder / 'results.csv'}")
    say(f"Report: {sweep.folder / 'report.html'}")


def _print_comparison(answer: SweepAnswer, unit: str) -> None:
    say(f"{answer.headline}.", "bold")
    for sentence in answer.lead:
        say(sentence)
    are_means = len(answer.titles) < len(answer.sweep.results)
    against = f"against {answer.baseline}{unit}"
    if answer.has_intervals:
        over = "samples" if "sample" in answer.sweep.results else "seeds"
        against += f", with {answer.summary['confidence']:.0%} intervals over {over}"
    tables = {
        f"{'Mean outcomes' if are_means else 'Outcomes'}{unit}": sweep_tables.outcomes(answer),
        f"Differences {against}": sweep_tables.differences(answer),
    }
    if 0 < len(answer.costs) <= _MOST_ROWS:
        tables[f"Each member's change in cost {against}"] = sweep_tables.cost_changes(answer)
    if answer.has_lived_audits:
        tables[f"Stability and the lived audit{unit}"] = sweep_tables.staying(answer)
    if contracts := sweep_tables.contracts(answer):
        mean = ", as a mean over the runs" * are_means
        tables[f"The designed contract's worst DSAT{unit}{mean}"] = contracts
    survival = sweep_tables.survival(answer)
    for title, table in (survival | tables if answer.survival_varies else tables | survival).items():
        _print_some(title, table)


def _print_values_tried(sweep: SweepRecord) -> None:
    solved = sweep.summary["break_even"]
    if len(solved["variants"]) == 1:
        key, name = solved["key"], solved["outcome"]
        columns = {name: name, "energy_kwh": "battery, kWh", "saving": "saving"}
        means = sweep.results[list(columns)].astype(float).groupby(sweep.results[key]).mean()
        rows = [
            [str(value), *("-" if pd.isna(x) else money(x, 4 if abs(x) < 1 else 2) for x in row)]
            for value, *row in means.itertuples()
        ]
        print_table("The values tried", [key, *columns.values()], rows)


def _print_some(title: str, table: Table) -> None:
    if table.rows:
        print_table(title, table.header, table.rows[:_MOST_ROWS], table.words)
    if len(table.rows) > _MOST_ROWS:
        say(f"The table stops at {_MOST_ROWS} rows. The sweep folder has the rest.")


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{k: None if pd.isna(v) else v for k, v in row.items()} for row in table.to_dict("records")]
