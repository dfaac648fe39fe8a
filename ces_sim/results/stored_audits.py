"""The audits that a run folder holds, each in a file beside the summary."""

from pathlib import Path

from ces_sim.results.audits import AnyAudit, AuditSummary, LivedAuditSummary
from ces_sim.results.files import write_json, writing
from ces_sim.results.provenance import digest
from ces_sim.results.reading import AUDIT, LIVED_AUDIT, RunRecord, read_json, validated

_FORMAT = 1
_HASH_KEY = "shares_sha256"


def read_audits(run: RunRecord) -> dict[str, AnyAudit]:
    """The run's stored audits, under the keys `audit` and `lived_audit`. Absent ones are omitted."""
    audits = {
        "audit": _read_audit(run.folder / AUDIT, AuditSummary),
        "lived_audit": _read_audit(run.folder / LIVED_AUDIT, LivedAuditSummary) or run.result.lived_audit,
    }
    return {kind: audit for kind, audit in audits.items() if audit}


def store_audit(folder: Path, audit: AnyAudit) -> None:
    path = folder / (AUDIT if isinstance(audit, AuditSummary) else LIVED_AUDIT)
    with writing(path):
        write_json(path, {"format_version": _FORMAT, _HASH_KEY: _shares_digest(folder), **audit.to_dict()})


def _read_audit(path: Path, kind: type[AnyAudit]) -> AnyAudit | None:
    if not path.exists():
        return None
    stored, shares = read_json(path), _shares_digest(path.parent)
    audit = validated(kind, stored, path)
    # Ignore an audit of other shares: an earlier release leaves the file when it overwrites a run.
    return audit if stored.get(_HASH_KEY, shares) == shares else None


def _shares_digest(folder: Path) -> str:
    return digest(folder / "shares.parquet")
