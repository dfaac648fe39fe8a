"""What a sweep's answer rests on: its size, its warnings and its assumptions."""

from collections import Counter
from contextlib import suppress
from typing import Any

from ces_sim.errors import InputError
from ces_sim.reports import term_words
from ces_sim.reports.phrases import counted
from ces_sim.reports.sweep.evidence import SweepEvidence
from ces_sim.reports.sweep.variants import and_list
from ces_sim.results.model import Summary
from ces_sim.results.reading import SUMMARY, read_summary, validated
from ces_sim.results.sweep.reading import run_folder
from ces_sim.timeseries.calendar import NEARLY_A_YEAR

_MOST_LISTED = 10
_LEAVING = {
    "take-share": "takes its part of the battery with it",
    "rebuild": "buys the battery that suits it best",
    "walk-away": "gives up its part of the battery",
}


def rests_on(evidence: SweepEvidence) -> str:
    """A sentence on the number, length and limits of the runs. Empty if every run failed."""
    runs, results = evidence.finished, evidence.sweep.results
    if runs.empty:
        return ""
    inputs = {evidence.inputs[run] for run in runs["run"]}
    each = counted(len(results) // len(evidence.titles), "run")
    grounds = {
        f"{each} of {evidence.length} for each variant": True,
        "simulated data": any(one.has_simulated_data for one in inputs),
        "estimated readings": runs["estimated"].any(),
        "perfect foresight": any(one.has_foresight for one in inputs),
        "results that are not exact": not runs["exact"].all(),
    }
    failed = f" {counted(len(results) - len(runs), 'run')} failed." * (len(runs) < len(results))
    return f"This rests on {and_list([ground for ground, holds in grounds.items() if holds])}.{failed}"


def cautions(evidence: SweepEvidence) -> list[str]:
    """All warnings: failed runs, cautions about the inputs, and the sweep's stored notes."""
    results, finished = evidence.sweep.results, evidence.finished
    failures = [
        f'Run {run.run}, "{evidence.titles[run.variant]}", failed: {run.error}'
        for run in results[results["status"] != "ok"].itertuples()
    ]
    is_short = evidence.summary.break_even and finished["days"].astype(float).max() < NEARLY_A_YEAR
    seasons = [f"The answer rests on {evidence.length}. Other seasons will differ."] if is_short else []
    counts: Counter[str] = Counter()
    for inputs, runs in Counter(evidence.inputs[run] for run in finished["run"]).items():
        counts.update(dict.fromkeys(inputs.cautions(), runs))
    assumed = [text if n == len(finished) else f"In {n:,} of the runs: {text}" for text, n in counts.items()]
    return [*at_most_ten(failures), *seasons, *assumed, *at_most_ten(_stored_notes(evidence))]


def _stored_notes(evidence: SweepEvidence) -> list[str]:
    """One stored note for each code. The note on estimates comes first, so that it is never cut off."""
    by_code: dict[str, list[str]] = {}
    for note in sorted(evidence.summary.notes, key=lambda note: note.code != "estimates.rests_on_estimates"):
        # Warnings stored by an earlier release all have one code, so group those by text.
        by_code.setdefault(note if note.code == "run.stored" else note.code, []).append(note)
    return [first + f" (And {len(rest):,} more like it.)" * bool(rest) for first, *rest in by_code.values()]


def assumptions(evidence: SweepEvidence) -> list[str]:
    """The main inputs that all the runs share, and what was assumed in reading the first one's data."""
    notes, distinct = [], list(dict.fromkeys(evidence.inputs.values()))
    if evidence.finished["days"].nunique() == 1:
        notes.append(f"Each run covers {evidence.length}, and every amount is its total.")

    def shared(*keys: str) -> list[Any]:
        """The keys' values if all runs agree on them, or else an empty list."""
        values = [[*{value for each in distinct for value in each.values(key)}] for key in keys]
        return [options[0] for options in values] if all(len(options) == 1 for options in values) else []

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
    for number in evidence.finished["run"][:1]:
        # A sweep may have kept no run folders, and the page must work without them.
        with suppress(InputError):
            folder = run_folder(evidence.sweep.folder, number)
            first = validated(Summary, read_summary(folder), folder / SUMMARY)
            notes += [f"In run {number}: {note}" for note in first.assumptions]
    return notes


def at_most_ten(texts: list[str]) -> list[str]:
    more = len(texts) - _MOST_LISTED
    return [*texts[:_MOST_LISTED], f"And {more:,} more, in the sweep folder."] if more > 0 else texts
