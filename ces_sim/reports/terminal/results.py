"""Runs, allocations, audits and games as terminal tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ces_sim.reports import phrases, term_words
from ces_sim.reports.phrases import amount, counted, dsat_figure, listed
from ces_sim.reports.table import Table, percent, titled
from ces_sim.reports.terminal import allocation as allocations
from ces_sim.reports.terminal import audit as audits
from ces_sim.reports.terminal.console import money, print_table, say
from ces_sim.results.allocation import AllocationSummary
from ces_sim.results.audits import AnyAudit
from ces_sim.results.game import GameSummary

if TYPE_CHECKING:
    from ces_sim.results.reading import RunRecord

_MOST_ROWS = 60


def print_run(run: "RunRecord") -> None:
    # Only a run needs what these import, and `game` should start without it.
    from ces_sim.reports.run import member_tables
    from ces_sim.reports.run.answer import RunAnswer

    answer = RunAnswer(run)
    summary, folder = answer.summary, run.folder
    currency, plan = summary["currency"], summary["plan"]
    buildings = counted(len(summary["buildings"]), "building")
    say(f"{summary['name']}: {buildings}, {summary['start']} to {summary['end']}.")
    say(f"{answer.headline}.", "bold")
    for paragraph in filter(None, (answer.who_gains, answer.audit, answer.battery, answer.savings)):
        say(paragraph)
    say(
        f"Cost per day: {amount(plan['planned_cost_per_day'], currency)} planned on "
        f"{counted(plan['communities'][0]['planning_days'], 'day')}, "
        f"{money(plan['simulated_cost_per_day'])} simulated."
    )
    _print(titled("What each building pays", currency), member_tables.costs(answer))
    if summary["outcomes"]["shared_kwh"]:
        _print(titled("Sharing between meters", currency), member_tables.sharing(answer))
    if answer.purchase:
        _print(titled("Each member's stake", currency), member_tables.stakes(answer.purchase))
    _print_settlements(summary)
    say()
    events = summary["events"]
    for event in events[:_MOST_ROWS]:
        say(f"{event['date']}  {phrases.event_sentence(event, currency)}")
    if len(events) > _MOST_ROWS:
        say(f"And {len(events) - _MOST_ROWS} more events, in the run folder.")
    say(answer.stability, "bold")
    for leavers in summary["stability"]["leavers"] or []:
        difference = leavers["had_nobody_left"] - leavers["paid"]
        say(
            f"The leavers of {leavers['date']} paid {amount(abs(difference), currency)} "
            f"{'less' if difference > 0 else 'more'} from then on than with nobody leaving."
        )
    say(phrases.dsat_check_sentence(summary))
    if price := phrases.price_of_stability_sentence(summary):
        say(price)
    if summary["days"] > 366:
        _print_finance(summary["finance"], list(summary["buildings"]), currency)
    if answer.cautions:
        say()
        say("Before you rely on this", "bold")
    _print_warnings(answer.cautions)
    say()
    say(f"Run folder: {folder}")
    say(f"Report: {folder / 'report.html'}")


def print_allocation(result: AllocationSummary) -> None:
    say(allocations.headline(result), "bold")
    for sentence in allocations.sentences(result):
        say(sentence)
    for title, table in allocations.tables(result).items():
        _print(title, table)
    _print_warnings(result.warnings)


def print_audit(result: AnyAudit) -> None:
    say(audits.sentence(result), "bold")
    if result.years:
        _print(audits.title(result), audits.table(result))
    _print_warnings(audits.notes(result))


def print_game(result: GameSummary) -> None:
    rules = list(result.dsat)

    def figure(value: float | None) -> str:
        return "-" if value is None else f"{value:z,.10g}"

    rows = [
        [p, *(figure(shares[i] if shares else None) for shares in result.shares.values())]
        for i, p in enumerate(result.players)
    ]
    rows.append(["DSAT", *(figure(result.dsat[rule]) for rule in rules)])
    rows.append(["Witness", *(listed(result.witness[rule] or ["-"]) for rule in rules)])
    print_table(f"Shares of the {result.kind} game", ["Player", *rules], rows)
    say()
    say("The core is empty." if result.core_is_empty else "The core is not empty.")
    if result.nucleolus is None:
        say("No split leaves every player as well off as alone, so there is no nucleolus.")


def _print(title: str, table: Table) -> None:
    print_table(title, table.header, [*table.rows, *filter(None, [table.total])], table.words)


def _print_settlements(summary: Mapping[str, Any]) -> None:
    settlements = [s for s in summary["settlements"] if len(s["members"]) > 1]
    if not settlements:
        return
    title = "Settlements" if len(settlements) == len(summary["settlements"]) else "Settlements of two or more"
    if len(settlements) > _MOST_ROWS:
        title = f"The {_MOST_ROWS // 2} of {len(settlements):,} settlements with the largest DSAT"
        settlements = sorted(
            sorted(settlements, key=lambda s: -s["dsat"])[: _MOST_ROWS // 2], key=lambda s: s["settlement"]
        )
    columns: dict[str, Sequence[str]] = {"From": [s["start"] for s in settlements]}
    if any(len(s["members"]) < len(summary["buildings"]) for s in settlements):
        columns["Community"] = [listed(s["members"], 5) for s in settlements]
    if any(s["since"] != s["start"] for s in settlements):
        columns["DSAT since"] = [s["since"] for s in settlements]
    columns["Rule"] = [s["rule"] for s in settlements]
    columns["Cost"] = [money(s["total_cost"]) for s in settlements]
    columns["DSAT"] = [dsat_figure(s["dsat_bounds"]) for s in settlements]
    columns["Witness"] = [listed(s["witness"], 5) for s in settlements]
    if any(round(s["operating_gap"], 2) for s in settlements):
        columns["Operating gap"] = [money(s["operating_gap"]) for s in settlements]
        columns["DSAT with gap"] = [money(s["dsat_with_gap"]) for s in settlements]
    if not summary["exact"]:
        columns["Exact"] = ["yes" if s["exact"] else "no" for s in settlements]
    words = [i for i, heading in enumerate(columns) if heading in ("From", "Community", "Rule", "Witness")]
    options = dict.fromkeys(term_words.LEAVING[s["outside_option"]] for s in settlements)
    title += f", with DSAT for leaving {' or '.join(options)}"
    print_table(
        titled(title, summary["currency"]), list(columns), zip(*columns.values(), strict=True), left=words
    )


def _print_finance(finance: Mapping[str, Any], names: Sequence[str], currency: str) -> None:
    print_table(
        titled(f"As an investment, discounted at {finance['discount_rate']:.1%}", currency),
        ["Building", "Net present value", "Rate of return", "Payback, years"],
        (
            [name, money(figures["npv"]), percent(figures["irr"]), money(figures["payback_years"], 1)]
            for name, figures in [
                *((n, finance["buildings"][n]) for n in names),
                ("Total", finance["community"]),
            ]
        ),
    )


def _print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", "yellow")
