"""Store the verdict of `ces-sim audit` in the run folder. A failure to store it does not fail the audit."""

from pathlib import Path

from ces_sim.commands.report import report
from ces_sim.errors import CesSimError
from ces_sim.reports.rendering import REPORT
from ces_sim.results.audits import AnyAudit
from ces_sim.results.stored_audits import store_audit

_NOT_KEPT = "The verdict is not kept with the run"


def store_verdict(folder: Path, verdict: AnyAudit, time_limit: float | None) -> str:
    """Store the audit and update the report, if possible. Return a sentence that says what was done."""
    if time_limit is not None:
        return f"{_NOT_KEPT}, since --time-limit was given."
    if any(note.code == "audit.other_plugins" for note in verdict.notes):
        return f"{_NOT_KEPT}, since the plugins are not the run's."
    try:
        store_audit(folder, verdict)
    except CesSimError as error:
        return f"{_NOT_KEPT}. {error}"
    if not (folder / REPORT).exists():
        return "The verdict is kept with the run."
    try:
        return f"The report now leads with this verdict: {report(folder)}"
    except CesSimError as error:
        return f"The verdict is kept with the run, but the report is as it was. {error}"
