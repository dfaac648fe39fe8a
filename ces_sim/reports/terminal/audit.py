"""The audit and the lived audit, in words and tables."""

from collections.abc import Iterable

from ces_sim.notes import Note
from ces_sim.reports.phrases import amount, battery, dsat_figure, listed
from ces_sim.reports.table import Table, titled
from ces_sim.reports.terminal.console import money
from ces_sim.results.audits import AnyAudit, AuditedYear, AuditSummary, LivedAuditSummary, LivedYear
from ces_sim.settlement.ledger import CENT

_TEXT_COLUMNS = ("From", "To", "Witness", "Closest to leaving")


def name(audit: AnyAudit) -> str:
    return "audit" if isinstance(audit, AuditSummary) else "lived audit"


def verdict_clauses(audits: Iterable[AnyAudit]) -> list[str]:
    verdicts = {name(each): each.verdict for each in audits if each.years}
    if [*verdicts.values()] in (["passes"] * 2, ["fails"] * 2):
        return [f"the run {verdicts['audit']} both audits"]
    return [
        f"the {audit} is undecided" if verdict == "undecided" else f"the run {verdict} the {audit}"
        for audit, verdict in verdicts.items()
    ]


def sentence(audit: AnyAudit) -> str:
    if audit.dsat is None:
        return "There is nothing to audit: no community had two members."
    if isinstance(audit, AuditSummary):
        proved_gain, how, tried = audit.dsat_bounds[0], "with a separate battery", "the subgroups"
    else:
        proved_gain, how = audit.dsat, "with its part of the battery and the same controller"
        tried = f"the {audit.subgroups_tried} subgroups"
    if audit.verdict == "fails":
        return (
            f"The run fails the {name(audit)}: from {audit.start}, the subgroup "
            f"{listed(audit.witness)} would have paid {amount(proved_gain, audit.currency)} less {how}."
        )
    if audit.verdict == "passes":
        passes = f"The run passes the {name(audit)}: no subgroup would have paid less {how}."
        margin = f" The narrowest margin is {amount(-audit.dsat, audit.currency)}."
        return passes + margin * bool(audit.witness)
    if audit.exact or proved_gain >= CENT:
        return f"The {name(audit)} is undecided."
    if proved_gain == audit.dsat:
        return f"The {name(audit)} is undecided: none of {tried} tried would have paid less {how}."
    return "The audit is undecided: DSAT is only bounded, and its bounds enclose 0."


def notes(audit: AnyAudit) -> list[Note]:
    years = audit.years if isinstance(audit, AuditSummary) else []
    bounds = [pair for year in years for pair in (year.dsat_bounds, year.dsat_bounds_without_regret)]
    return audit.notes + [Note("audit.bounded")] * any(low != high for low, high in bounds)


def title(audit: AnyAudit) -> str:
    if isinstance(audit, LivedAuditSummary):
        return titled("Subgroups with their part of the battery and the same controller", audit.currency)
    return titled("Each year against every subgroup's own best battery", audit.currency)


def table(audit: AnyAudit) -> Table:
    if isinstance(audit, LivedAuditSummary):
        rows = [*map(_lived_audit_row, audit.years)]
    else:
        rows = [*map(_audit_row, audit.years)]
        if not any(year.operating_gap for year in audit.years):
            for row in rows:
                del row["Operating gap"]
    header = list(rows[0]) if rows else []
    text_columns = [i for i, heading in enumerate(header) if heading in _TEXT_COLUMNS]
    return Table(header, [list(row.values()) for row in rows], text_columns)


def _audit_row(year: AuditedYear) -> dict[str, str]:
    gap = year.operating_gap
    return {
        "From": str(year.start),
        "DSAT": dsat_figure(year.dsat_bounds),
        "Witness": listed(year.witness, 5),
        "Operating gap": money(gap),
        "Lost to size or splits": money(year.sizing_regret - gap),
        "DSAT with no such loss": dsat_figure(year.dsat_bounds_without_regret),
        "Installed, on average": battery(year.energy_kwh, year.power_kw),
        "Best in hindsight": battery(year.best_energy_kwh, year.best_power_kw),
    }


def _lived_audit_row(year: LivedYear) -> dict[str, str]:
    closest = year.subgroups[0]
    return {
        "From": str(year.start),
        "To": str(year.end),
        "Tried": f"{'all ' * year.exact}{year.subgroups_tried}",
        "Closest to leaving": listed(year.witness, 5),
        "Charged": money(closest.charged),
        "By itself": money(closest.lived_cost),
        "Lived DSAT": money(closest.excess),
    }
