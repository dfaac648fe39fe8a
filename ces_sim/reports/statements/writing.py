"""Write a file for each member and format."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ces_sim.errors import InputError
from ces_sim.meters.estimates.notice import RESTS_ON_ESTIMATES, percent
from ces_sim.notes import Note
from ces_sim.reports.run.answer import RunAnswer
from ces_sim.reports.statements.formats import FORMATS
from ces_sim.reports.statements.periods import Statements, periods_of
from ces_sim.results.files import replacing, writing
from ces_sim.results.model import Summary
from ces_sim.results.reading import RunRecord, damaged
from ces_sim.scenario.base import nearest, require_known

# These notes name scenario keys, so members get another wording.
_FOR_THE_AUTHOR = ("report.ceiling", "report.foresight")


def write_statements(
    run: RunRecord,
    out: Path,
    buildings: Sequence[str],
    period: str | None,
    formats: Sequence[str],
    overwrite: bool,
) -> list[Path]:
    answer = RunAnswer(run)
    summary, names = run.result, list(run.result.buildings)
    require_known("building", buildings, names)
    if unknown := [kind for kind in formats if kind not in FORMATS]:
        raise InputError(*(f'format: there is no "{kind}". {nearest(kind, FORMATS)}' for kind in unknown))
    if period is not None:
        _require_period(period, str(summary.start), str(summary.end))
    if blocking := next((path for path in (out, *out.parents) if path.is_file()), None):
        raise InputError(f"{blocking}: this is a file. Give --out a folder.")
    paths = {
        name: {kind: out / f"{_stem(name, names)}{f'-{period}' if period else ''}.{kind}" for kind in formats}
        for name in buildings or names
    }
    written = [path for by_format in paths.values() for path in by_format.values()]
    if not overwrite and (taken := next((path for path in written if path.exists()), None)):
        raise InputError(
            f"{taken}: this exists. Add --overwrite to replace it, or give --out another folder."
        )
    for name, periods in periods_of(run, list(paths)):
        kept = [p for p in periods if not period or _overlaps(period, str(p.start), str(p.end))]
        if not kept:
            raise damaged(run.folder / "shares.parquet", f'it lacks rows of "{name}"')
        statements = Statements(
            summary.name,
            summary.currency,
            name,
            kept,
            start=summary.start,
            stake=answer.purchase.stakes[name].paid if answer.purchase else 0.0,
            cautions=[
                Note("report.foresight_for_members") if note.code in _FOR_THE_AUTHOR else note
                for note in answer.input_cautions
            ],
            estimates=_estimates(summary, name),
            baseline=answer.baseline,
            lacks_hindsight=answer.has_gap or not answer.inputs.has_foresight,
            saves_nothing=name in answer.saving_nothing,
        )
        for kind, path in paths[name].items():
            content = FORMATS[kind](statements)
            with writing(path):
                out.mkdir(parents=True, exist_ok=True)
                with replacing(path) as file:
                    file.write(content)
    return written


def _estimates(summary: Summary, name: str) -> list[str]:
    notes: list[str] = [RESTS_ON_ESTIMATES] * summary.is_estimated
    if part := summary.buildings[name].estimated_fraction:
        notes.append(f"Your own readings are estimated for {percent(part)} of the time that the data covers.")
    return notes


def _stem(name: str, names: Sequence[str]) -> str:
    """A safe file name: the building's number, which makes it unique, and its name's letters and digits."""
    words = re.sub(r"[\W_]+", "-", unicodedata.normalize("NFKC", name))[:40].strip("-")
    return f"{names.index(name) + 1:0{len(str(len(names)))}}-{words or 'building'}"


def _require_period(period: str, start: str, end: str) -> None:
    if not re.fullmatch(r"[0-9]{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12][0-9]|3[01]))?)?", period):
        raise InputError(f'period: "{period}" is no year, month or day. Write it like {start[:7]}.')
    if not _overlaps(period, start, end):
        raise InputError(f"period: {period} is outside the run. Give one from {start} to {end}.")


def _overlaps(period: str, start: str, end: str) -> bool:
    return start[: len(period)] <= period <= end[: len(period)]
