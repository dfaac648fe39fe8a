"""A run's report, and its short form for notebooks."""

import base64
import datetime as dt
import json
from pathlib import Path

import numpy as np

from ces_sim.reports import phrases
from ces_sim.reports.figures import operation
from ces_sim.reports.figures.coalitions import MOST_PARTITIONS
from ces_sim.reports.figures.of_run import RunFigures
from ces_sim.reports.figures.rules import has_triangle
from ces_sim.reports.figures.style import Figure
from ces_sim.reports.rendering import card, plotly_script, write_report
from ces_sim.reports.run import member_tables
from ces_sim.reports.run import tables as run_tables
from ces_sim.reports.run import tiles as meeting
from ces_sim.reports.run.answer import RunAnswer
from ces_sim.reports.run.dispatch_days import chosen_day, dispatch_days
from ces_sim.reports.table import titled
from ces_sim.reports.terminal import audit as audits
from ces_sim.reports.terminal import term_sheet
from ces_sim.results.reading import RunRecord, read_table

# The file's limit is 10 MB. The rest is left for the words and tables.
_BYTES_FOR_SCRIPTS_AND_DATA = 9_400_000
_MOST_BYTES_FOR_DAYS = 2_500_000
_BYTES_PER_VALUE = 16 / 3
_HEAT_MAP_BYTES_PER_DAY = 24 * 5
_MOST_IDLE_LINES = 10


def write_run_report(run: RunRecord, day: dt.date | str | None = None) -> Path:
    answer = RunAnswer(run)
    run = answer.run
    summary, date = run.summary, chosen_day(run, day)
    scenario, comparison = run.scenario, summary["plan"]["comparison"]
    is_long = summary["days"] > 366
    flags = read_table(run.folder, "settlements", ["approximate_prices", "unproved_days", "nameplate_kwh"])
    groups = sum(len(s["members"]) > 1 for s in summary["settlements"])
    count, partitions = len(summary["buildings"]), summary["stability"]["partitions"]
    is_regrouped = len(partitions) > 1 or len(partitions[0]["communities"]) > 1
    make = RunFigures(run)
    wanted = {
        make.costs: True,
        make.savings: True,
        make.dsat: groups,
        make.communities: 1 < count <= _MOST_IDLE_LINES or (count > 1 and is_regrouped),
        make.rule_shares: comparison,
        make.rule_dsat: comparison,
        make.core: comparison and has_triangle(comparison),
        make.ageing: (is_long or scenario.ageing.enabled) and flags["nameplate_kwh"].any(),
        make.cash_flow: is_long and summary["finance"],
    }
    figures = {figure.__name__: figure() for figure, is_wanted in wanted.items() if is_wanted}
    room = _BYTES_FOR_SCRIPTS_AND_DATA - plotly_script().stat().st_size - len(json.dumps(figures))
    operated, days = _operation(run, date, room - _HEAT_MAP_BYTES_PER_DAY * summary["days"])
    if not flags["nameplate_kwh"].any():
        del operated["state_of_charge"]
    return write_report(
        run.folder,
        "run.html",
        answer=answer,
        summary=summary,
        phrases=phrases,
        meeting=meeting,
        members=member_tables,
        audits=audits,
        term_sheet=term_sheet,
        designed=run.result.designed_contract,
        tables=run_tables,
        figures=figures | operated,
        days=days,
        day=str(date),
        is_median_day=day is None,
        groups=groups,
        most_partitions=MOST_PARTITIONS,
        exactness=run_tables.exactness(summary, flags),
        scenario=scenario,
    )


def run_card(run: RunRecord) -> str:
    """The answer and each building's costs, as a fragment of HTML with no script."""
    answer = RunAnswer(run)
    sentences = [answer.who_gains, answer.audit, answer.battery, answer.savings, answer.stability]
    costs = {titled("What each building pays", run.summary["currency"]): member_tables.costs(answer)}
    notes = [*["Not every settlement is exact."] * (not run.summary["exact"]), *answer.cautions]
    return card(f"{run.summary['name']}: {answer.headline}", sentences, costs, notes)


def _operation(run: RunRecord, date: dt.date, room: int) -> tuple[dict[str, Figure], dict[str, str]]:
    """In one pass over the dispatch: its two figures, and as many days as fit in `room` bytes."""
    summary, names = run.summary, list(run.summary["buildings"])
    values = (len(names) + operation.LINES_BESIDE_ACCOUNTS) * 1440 / summary["step_minutes"]
    count = int(np.clip(min(room, _MOST_BYTES_FOR_DAYS) / (values * _BYTES_PER_VALUE), 0, summary["days"]))
    embedded = set(np.linspace(0, summary["days"] - 1, count).round().astype(int).tolist())
    figures, days, charge = {}, {}, []
    for number, day in enumerate(dispatch_days(run)):
        charge.append(operation.charge_by_hour(day))
        if day.date == date:
            figures["dispatch"] = operation.dispatch(day, names, summary["step_minutes"])
        if day.date == date or number in embedded:
            days[str(day.date)] = base64.b64encode(day.lines.astype("<f4").tobytes()).decode()
    return figures | {"state_of_charge": operation.state_of_charge(summary["start"], charge)}, days
