"""A run's report, and its short form for notebooks."""

import base64
import datetime as dt
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ces_sim.results.reading import RunRecord, read_table
from ces_sim.views import phrases
from ces_sim.views.dispatch_days import chosen_day, dispatch_days
from ces_sim.views.figures import operation
from ces_sim.views.figures.coalitions import MOST_PARTITIONS
from ces_sim.views.figures.of_run import RunFigures
from ces_sim.views.figures.rules import has_triangle
from ces_sim.views.figures.style import Figure
from ces_sim.views.pages import run_tables
from ces_sim.views.pages.rendering import plotly_script, render, write_report
from ces_sim.views.pages.summary_shape import require_whole_summary

# The file's limit is 10 MB. The rest is left for the words and tables.
_BYTES_FOR_SCRIPTS_AND_DATA = 9_400_000
_MOST_BYTES_FOR_DAYS = 2_500_000
_BYTES_PER_VALUE = 16 / 3
_HEAT_MAP_BYTES_PER_DAY = 24 * 5
_MOST_IDLE_LINES = 10


def write_run_report(run: RunRecord, day: dt.date | str | None = None) -> Path:
    require_whole_summary(run)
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
        **_answer(summary),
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
    require_whole_summary(run)
    return render("run_card.html", **_answer(run.summary), costs=run_tables.costs(run.summary))


def _answer(summary: Mapping[str, Any]) -> dict[str, Any]:
    saving = summary["no_storage_cost"] - summary["total_cost"]
    stability, currency = summary["stability"], summary["currency"]
    result = f"{'saves' if saving >= 0 else 'loses'} {phrases.amount(abs(saving), currency, 0)}"
    if not any(settlement["energy_kwh"] or settlement["power_kw"] for settlement in summary["settlements"]):
        headline = "No battery is installed"
    elif not stability["held_together"]:
        headline = f"Storage {result}, and the group breaks up"
    elif summary["dsat_check"]["reviews"] and len(stability["partitions"][-1]["communities"]) == 1:
        headline = f"The shared battery {result}, and the group holds"
    else:
        headline = f"Storage {result}"
    cautions = [*summary["warnings"], *filter(None, [phrases.worse_than_own_sentence(summary)])]
    if saving > 0 and summary["finance"] and (npv := summary["finance"]["community"]["npv"]) <= -0.01:
        cautions.append(
            f"As an investment the batteries lose {phrases.amount(-npv, currency)} in present value. The "
            "saving is not discounted, and counts only the repayments that fall within the run."
        )
    return {
        "summary": summary,
        "phrases": phrases,
        "saving": saving,
        "headline": headline,
        "cautions": cautions,
    }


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
