"""The audits that a run folder holds, each in a file beside the summary."""

from pathlib import Path

from ces_sim.results.audits import AnyAudit, AuditSummary, LivedAuditSummary
from ces_sim.results.files import write_json, writing
from ces_sim.results.provenance import digest
from ces_sim.results.reading import AUDIT, LIVED_AUDIT, RunRecord, read_json, validated

_FORMAT = 1
_AUDITED = "shares_sha256"


def read_audits(run: RunRecord) -> dict[str, AnyAudit]:
    """The `audit` and the `lived_audit`, as far as they were made."""
    audits = {
        "audit": _kept(run.folder / AUDIT, AuditSummary),
        "lived_audit": _kept(run.folder / LIVED_AUDIT, LivedAuditSummary) or run.result.lived_audit,
    }
    return {kind: audit for kind, audit in audits.items() if audit}


def keep_audit(folder: Path, audit: AnyAudit) -> None:
    path = folder / (AUDIT if isinstance(audit, AuditSummary) else LIVED_AUDIT)
    with writing(path):
        write_json(path, {"format_version": _FORMAT, _AUDITED: _shares_digest(folder), **audit.to_dict()})


def _kept(path: Path, kind: type[AnyAudit]) -> AnyAudit | None:
    if not path.exists():
        return None
    stored, shares = read_json(path), _shares_digest(path.parent)
    audit = validated(kind, stored, path)
    # An earlier release that overwrites the run leaves these files behind.
    return audit if stored.get(_AUDITED, shares) == shares else None


def _shares_digest(folder: Path) -> str:
    return digest(folder / "shares.parquet")
