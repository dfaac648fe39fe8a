"""Audits that show themselves in a notebook."""

from collections.abc import Mapping
from typing import Any

from ces_sim.commands import audit, lived_audit
from ces_sim.reports.terminal import audit as audits


class Audit(audit.Audit):
    """The result of `audit`."""

    def _repr_html_(self) -> str:
        return _audit_card(self.to_dict())


class LivedAudit(lived_audit.LivedAudit):
    """The result of `audit` with `lived`."""

    def _repr_html_(self) -> str:
        return _audit_card(self.to_dict())


def _audit_card(result: Mapping[str, Any]) -> str:
    from ces_sim.reports.rendering import card

    tables = {audits.title(result): audits.table(result)} if result["years"] else {}
    return card(audits.sentence(result), [], tables, audits.warnings(result))
