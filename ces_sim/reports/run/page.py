"""A run's report, and its short form for notebooks."""

import base64
import datetime as dt
import json
from pathlib import Path

import numpy as np

from ces_sim.notes import Note
from ces_sim.reports import phrases, term_words
from ces_sim.reports.figures import operation
from ces_sim.reports.figures.coalitions import MOST_PARTITIONS
from ces_sim.reports.figures.of_run import RunFigures
from ces_sim.reports.figures.rules import can_draw_core
from ces_sim.reports.figures.style import Figure
from ces_sim.reports.rendering import card, plotly_script, write_report
from ces_sim.reports.run import member_tables, tables
from ces_sim.reports.run.answer import RunAnswer
from ces_sim.reports.run.dispatch_days import chosen_day, dispatch_days
from ces_sim.reports.run.tiles import tiles
from ces_sim.reports.terminal import audit as audits
from ces_sim.reports.terminal import term_sheet
from ces_sim.results.reading import RunRecord

# The file's limit is 10 MB. The rest is left for the words and tables.
_BYTES_FOR_SCRIPTS_AND_DATA = 9_400_000
_MOST_BYTES_FOR_DAYS = 2_500_000
_BYTES_PER_VALUE = 16 / 3  # A float32 in base64.
_HEAT_MAP_BYTES_PER_DAY = 24 * 5  # Up to five characters of JSON for each hour.
# With more buildings, the chart of communities is drawn only if they were ever apart.
_MOST_PARALLEL_LINES = 10


def write_run_report(run: RunRecord, day: dt.date | str | None = None) -> Path:
    answer, date = RunAnswer(run), chosen_day(run, day)
    figures = _figures(answer)
    room = _BYTES_FOR_SCRIPTS_AND_DATA - plotly_script().stat().st_size - len(json.dumps(figures))
    more_figures, days = _dispatch(answer, date, room - _HEAT_MAP_BYTES_PER_DAY * answer.summary.days)
    exactness, cautions = tables.exactness(answer), answer.cautions
    if inexact := [exactness.rows[row][0] for row in exactness.alarm_rows]:
        cautions.insert(0, Note("report.not_exact", results=", ".join(inexact)))
    return write_report(
        run.folder,
        "run.html",
        answer=answer,
        summary=answer.summary,
        scenario=run.scenario,
        tiles=tiles(answer),
        cautions=cautions,
        exactness=exactness,
        regime=_regime(answer),
        figures=figures | more_figures,
        days=days,
        day=str(date),
        is_median_day=day is None,
        most_partitions=MOST_PARTITIONS,
        audits=audits,
        members=member_tables,
        phrases=phrases,
        tables=tables,
        term_sheet=term_sheet,
        term_words=term_words,
    )


def run_card(run: RunRecord) -> str:
    """The answer and each building's costs, as a fragment of HTML with no script."""
    answer = RunAnswer(run)
    summary, costs = answer.summary, member_tables.costs(answer)
    sentences = [f"{event.date}: {answer.group.event(event)}" for event in answer.group.first_departures]
    sentences += [*answer.lead, answer.audit, answer.battery, answer.savings]
    sentences += [phrases.expected_sentence(summary), answer.stability]
    notes = answer.cautions if summary.exact else [Note("report.settlements_not_exact"), *answer.cautions]
    return card(f"{summary.name}: {answer.headline}", sentences, {costs.title: costs}, notes)


def _regime(answer: RunAnswer) -> str:
    """How meters share, in words. Empty where they do not."""
    regimes = dict.fromkeys(answer.inputs.values("sharing.regime"))
    sentences = [term_words.REGIMES[each] for each in regimes if each in term_words.REGIMES]
    if sentences and answer.inputs.by_key.get("storage.connection") == "own-meter" and answer.has_battery:
        sentences.append("The battery has its own meter, so a kWh that passes through it is shared twice.")
    return " ".join(sentences)


def _figures(answer: RunAnswer) -> dict[str, Figure]:
    """The figures that apply to this run, except the two that need the dispatch."""
    summary, make, count = answer.summary, RunFigures(answer.run), len(answer.buildings)
    comparison, is_long = summary.plan.comparison, summary.days > 366
    were_apart = any(len(partition.communities) > 1 for partition in summary.stability.partitions)
    wanted = {
        make.costs: True,
        make.savings: True,
        make.dsat: answer.group.rules,
        make.communities: 1 < count <= _MOST_PARALLEL_LINES or were_apart,
        make.rule_shares: comparison,
        make.rule_dsat: comparison,
        make.core: comparison and can_draw_core(comparison),
        make.ageing: (is_long or answer.run.scenario.ageing.enabled) and _has_capacity(answer),
        make.cash_flow: is_long and summary.finance,
    }
    return {figure.__name__: figure() for figure, is_wanted in wanted.items() if is_wanted}


def _has_capacity(answer: RunAnswer) -> bool:
    return any(settlement.energy_kwh for settlement in answer.summary.settlements)


def _dispatch(answer: RunAnswer, date: dt.date, room: int) -> tuple[dict[str, Figure], dict[str, str]]:
    """Read the dispatch once. Return its two figures, and the base64 data of the days that fit in `room`."""
    summary, names = answer.summary, list(answer.buildings)
    values = (len(names) + operation.LINES_BESIDE_ACCOUNTS) * 1440 / summary.step_minutes
    count = int(np.clip(min(room, _MOST_BYTES_FOR_DAYS) / (values * _BYTES_PER_VALUE), 0, summary.days))
    embedded = set(np.linspace(0, summary.days - 1, count).round().astype(int).tolist())
    figures, days, charge = {}, {}, []
    for number, day in enumerate(dispatch_days(answer.run, names)):
        charge.append(operation.charge_by_hour(day))
        if day.date == date:
            figures["dispatch"] = operation.dispatch(day, names, summary.step_minutes)
        if day.date == date or number in embedded:
            days[str(day.date)] = base64.b64encode(day.lines.astype("<f4").tobytes()).decode()
    if _has_capacity(answer):
        figures["state_of_charge"] = operation.state_of_charge(summary.start, charge)
    return figures, days
