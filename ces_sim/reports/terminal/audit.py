"""The audit and the lived audit, in words and tables."""

from collections.abc import Mapping
from typing import Any

from ces_sim.reports.phrases import amount, battery, dsat_figure, listed
from ces_sim.reports.table import Table, titled
from ces_sim.reports.terminal.console import money
from ces_sim.settlement.ledger import CENT

Audit = Mapping[str, Any]


def name(audit: Audit) -> str:
    return "lived audit" if audit.get("lived") else "audit"


def verdict_clauses(verdicts: Mapping[str, Audit]) -> list[str]:
    outcomes = {name(each): each["verdict"] for each in verdicts.values() if each["years"]}
    if [*outcomes.values()] in (["passes"] * 2, ["fails"] * 2):
        return [f"the run {outcomes['audit']} both audits"]
    return [
        f"the {audit} is undecided" if outcome == "undecided" else f"the run {outcome} the {audit}"
        for audit, outcome in outcomes.items()
    ]


def sentence(audit: Audit) -> str:
    if not audit["years"]:
        return "There is nothing to audit: no community had two members."
    lived, outcome = audit.get("lived"), audit["verdict"]
    how = "with its part of the battery and the same controller" if lived else "with a separate battery"
    if outcome == "fails":
        gain = amount(audit["dsat"] if lived else audit["dsat_bounds"][0], audit["currency"])
        return (
            f"The run fails the {name(audit)}: from {audit['start']}, the subgroup "
            f"{listed(audit['witness'])} would have paid {gain} less {how}."
        )
    if outcome == "passes":
        passes = f"The run passes the {name(audit)}: no subgroup would have paid less {how}."
        margin = f" The narrowest margin is {amount(-audit['dsat'], audit['currency'])}."
        return passes + margin * bool(audit["witness"])
    if audit["exact"] or (audit["dsat"] if lived else audit["dsat_bounds"][0]) >= CENT:
        return f"The {name(audit)} is undecided."
    if lived or audit["dsat_bounds"][0] == audit["dsat_bounds"][1]:
        tried = f"the {audit['subgroups_tried']} subgroups" if lived else "the subgroups"
        return f"The {name(audit)} is undecided: none of {tried} tried would have paid less {how}."
    return "The audit is undecided: DSAT is only bounded, and its bounds enclose 0."


def warnings(audit: Audit) -> list[str]:
    ranges = [
        year.get(key, (0, 0))
        for year in audit["years"]
        for key in ("dsat_bounds", "dsat_bounds_without_regret")
    ]
    bounded = any(low != high for low, high in ranges)
    return [
        *audit["warnings"],
        *["The audit is not exact. Where it shows a range, DSAT is only bounded."] * bounded,
    ]


def title(audit: Audit) -> str:
    if audit.get("lived"):
        return titled("Subgroups with their part of the battery and the same controller", audit["currency"])
    return titled("Each year against every subgroup's own best battery", audit["currency"])


def table(audit: Audit) -> Table:
    rows = [*map(_lived_year if audit.get("lived") else _year, audit["years"])]
    if not any(year.get("operating_gap") for year in audit["years"]):
        rows = [
            {heading: cell for heading, cell in row.items() if heading != "Operating gap"} for row in rows
        ]
    header = list(rows[0]) if rows else []
    words = [
        i for i, heading in enumerate(header) if heading in ("From", "To", "Witness", "Closest to leaving")
    ]
    return Table(header, [list(row.values()) for row in rows], words)


def _year(year: Audit) -> dict[str, str]:
    gap = year.get("operating_gap", 0.0)
    return {
        "From": year["start"],
        "DSAT": dsat_figure(year["dsat_bounds"]),
        "Witness": listed(year["witness"], 5),
        "Operating gap": money(gap),
        "Lost to size or splits": money(year["sizing_regret"] - gap),
        "DSAT with no such loss": dsat_figure(year["dsat_bounds_without_regret"]),
        "Installed, on average": battery(year["energy_kwh"], year["power_kw"]),
        "Best in hindsight": battery(year["best_energy_kwh"], year["best_power_kw"]),
    }


def _lived_year(year: Audit) -> dict[str, str]:
    closest = year["subgroups"][0]
    return {
        "From": year["start"],
        "To": year["end"],
        "Tried": f"{'all ' * year['exact']}{year['subgroups_tried']}",
        "Closest to leaving": listed(year["witness"], 5),
        "Charged": money(closest["charged"]),
        "By itself": money(closest["lived_cost"]),
        "Lived DSAT": money(closest["excess"]),
    }
