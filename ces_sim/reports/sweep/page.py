"""A sweep's report, and its short form for notebooks."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from ces_sim.errors import InputError
from ces_sim.reports import term_words
from ces_sim.reports.figures.style import Figure
from ces_sim.reports.phrases import counted
from ces_sim.reports.rendering import card, write_report
from ces_sim.reports.sweep import cost_changes
from ces_sim.reports.sweep import figures as sweeps
from ces_sim.reports.sweep import tables as sweep_tables
from ces_sim.reports.sweep.answer import SweepAnswer
from ces_sim.reports.sweep.variants import meters_share, savings_basis
from ces_sim.reports.table import titled
from ces_sim.results.reading import read_summary
from ces_sim.results.sweep.reading import SweepRecord, damaged_sweep, run_folder

_MOST_CHARTS, _MOST_MARKS = 48, 100_000
_ALWAYS_CHARTED = ("total_cost", "saving")
_CHARTED = [name for name in sweeps.OUTCOMES if name not in (*_ALWAYS_CHARTED, "power_kw")]
_READ = ("run", "variant", "seed", "status", "error", "exact", "held_together", "days", *sweeps.OUTCOMES)
_LEAVING = {
    "take-share": "takes its part of the battery with it",
    "rebuild": "buys the battery that suits it best",
    "walk-away": "gives up its part of the battery",
}


def write_sweep_report(sweep: SweepRecord) -> Path:
    if missing := [column for column in (*_READ, "days_to_first_breakaway") if column not in sweep.results]:
        raise damaged_sweep(sweep.folder / "results.parquet", f'it has no column "{missing[0]}"')
    answer = SweepAnswer(sweep)
    done, keys = answer.done, answer.variants.axes
    moved = [
        *_ALWAYS_CHARTED,
        *(name for name in _CHARTED if done[name].astype(float).round(6).nunique() > 1),
    ]
    if not meters_share(sweep):
        moved = [name for name in moved if name != "battery_saving"]
    moved = moved[: max(1, min(_MOST_CHARTS, _MOST_MARKS // max(len(done), 1)) // len(keys))]
    figures: dict[str, Figure] = {}
    sections = []
    for number, key in enumerate(keys if len(done) else []):
        figures |= {f"{name}-{number}": sweeps.outcome(sweep, name, key) for name in moved}
        if not done["held_together"].all():
            figures[f"survival-{number}"] = sweeps.survival(sweep, key)
        sections.append((key, {f"{name}-{number}": sweeps.outcome_name(sweep, name) for name in moved}))
    if 0 < len(answer.costs) <= cost_changes.MOST_MARKS:
        figures["cost_changes"] = cost_changes.by_member(sweep)
    return write_report(
        sweep.folder,
        "sweep.html",
        answer=answer,
        summary=sweep.summary,
        counted=counted,
        tables=sweep_tables,
        figures=figures,
        sections=sections,
        assumptions=_assumptions(answer),
        savings_basis=savings_basis(sweep),
    )


def sweep_card(sweep: SweepRecord) -> str:
    """The answer and each variant's outcomes, as a fragment of HTML with no script."""
    answer = SweepAnswer(sweep)
    outcomes = {titled("Each variant's outcomes", answer.currency): sweep_tables.outcomes(answer)}
    return card(f"{sweep.summary['name']}: {answer.headline}", answer.lead, outcomes, answer.cautions)


def _assumptions(answer: SweepAnswer) -> list[str]:
    """The main inputs that all the runs share, and what was assumed in reading the first one's data."""
    notes = []
    if (days := answer.done["days"]).nunique() == 1:
        notes.append(f"Each run covers {counted(int(days.iloc[0]), 'day')}, and every amount is its total.")
    distinct = list(dict.fromkeys(answer.inputs.values()))

    def shared(*keys: str) -> list[Any]:
        """Their values, or nothing if any varies."""
        values = [[*{value for each in distinct for value in each.values(key)}] for key in keys]
        return [own[0] for own in values] if all(len(own) == 1 for own in values) else []

    if price := shared("storage.energy_cost", "storage.power_cost"):
        notes.append("A battery costs {:g} per kWh and {:g} per kW.".format(*price))
    if loan := shared("storage.lifetime_years", "storage.interest_rate"):
        notes.append("It is repaid over {:g} years at {:.1%} interest.".format(*loan))
    notes += [f"Its cost is split by the rule {rule}." for rule in shared("settlement.rule")]
    notes += [f"Members settle once a {period}." for period in shared("settlement.period")]
    notes += [f"A subgroup that leaves {_LEAVING[option]}." for option in shared("settlement.outside_option")]
    notes += [term_words.REGIMES.get(regime, "Meters do not share.") for regime in shared("sharing.regime")]
    if len(controllers := {each.controller for each in distinct}) == 1:
        notes += controllers
    if not any(on for each in distinct for on in each.values("ageing.enabled")):
        notes.append("The battery keeps its capacity as it ages.")
    for number in answer.done["run"][:1]:
        # The page needs no run's folder, and a sweep may have none.
        with suppress(InputError):
            read = read_summary(run_folder(answer.sweep.folder, number)).get("assumptions", [])
            notes += [f"In run {number}: {note}" for note in read]
    return notes
