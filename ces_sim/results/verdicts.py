"""Whether shares are stable, and the audits that a run folder holds, each in a file beside the summary."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ces_sim.results.files import write_json, writing
from ces_sim.results.provenance import digest
from ces_sim.results.reading import AUDIT, LIVED_AUDIT, RunRecord, damaged, read_json
from ces_sim.settlement.ledger import CENT

Verdict = Literal["passes", "fails", "undecided"]

_FORMAT = 1
_COMMON = {"dsat", "witness", "currency", "years", "exact", "warnings"}
_FIELDS = {
    AUDIT: _COMMON | {"dsat_bounds", "start"},
    LIVED_AUDIT: _COMMON | {"lived", "passes", "subgroups_tried"},
}
_AUDITED = "shares_sha256"


def verdict_of(found: float | None, bound: float | None, least: float = CENT) -> Verdict:
    """Shares fail if a subgroup gains `least` by leaving, and pass only if it is proved that none does.

    `found` is the most that a subgroup was shown to gain, and `bound` what none can exceed. Both must hold on
    real bills: give None for a figure that rests on approximate prices, or on a sample of the subgroups.
    """
    if found is not None and found >= least:
        return "fails"
    return "passes" if bound is not None and bound < least else "undecided"


def worst_of(verdicts: Iterable[Verdict]) -> Verdict:
    """Of several periods together."""
    seen = set(verdicts)
    return "fails" if "fails" in seen else "undecided" if "undecided" in seen else "passes"


def run_verdict(settlements: pd.DataFrame, reviews: pd.DataFrame) -> Verdict:
    """On a run's shares without the operating gap, in every settlement and every review's window."""
    settlements, reviews = (table[table["members"].map(len) > 1] for table in (settlements, reviews))
    doubted = settlements["approximate_prices"]
    games = [settlements[~doubted], *([] if doubted.any() else [reviews])]
    bounds = [pair for table in games for pair in zip(table["dsat_low"], table["dsat"], strict=True)]
    return worst_of(verdict_of(*pair) for pair in [*bounds, *[(None, None)] * bool(doubted.any())])


def read_verdicts(run: RunRecord) -> dict[str, dict[str, Any]]:
    """`audit` and `lived_audit`, each as its command prints it in JSON, as far as they were made."""
    verdicts = {
        "audit": _kept(run.folder, AUDIT),
        "lived_audit": _kept(run.folder, LIVED_AUDIT) or run.summary["lived_audit"],
    }
    return {kind: verdict for kind, verdict in verdicts.items() if verdict}


def keep_audit(folder: Path, audit: Mapping[str, Any]) -> None:
    path = folder / (LIVED_AUDIT if audit.get("lived") else AUDIT)
    with writing(path):
        write_json(path, {"format_version": _FORMAT, _AUDITED: _charges(folder), **audit})


def _kept(folder: Path, name: str) -> dict[str, Any] | None:
    if not (path := folder / name).exists():
        return None
    audit, charges = read_json(path), _charges(folder)
    if lacking := _FIELDS[name] - audit.keys():
        raise damaged(path, f'it has no "{min(lacking)}"')
    # An earlier release that overwrites the run leaves these files behind.
    return audit if audit.pop(_AUDITED, charges) == charges else None


def _charges(folder: Path) -> str:
    return digest(folder / "shares.parquet")
