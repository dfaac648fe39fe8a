"""Sentences on a run's stability: who left, when, at what cost, and what would have kept them."""

import math
from collections.abc import Iterator

from ces_sim.reports import phrases
from ces_sim.reports.basis import Inputs
from ces_sim.reports.phrases import amount, counted, named
from ces_sim.reports.terminal.audit import verdict_clauses
from ces_sim.results.audits import AnyAudit
from ces_sim.results.model import EventRow
from ces_sim.results.reading import RunRecord, read_table
from ces_sim.settlement.ledger import CENT

BY_CONSTRUCTION = (
    "A breakaway was impossible here: the cost is split so that no subgroup can gain by leaving with its "
    "part of the battery."
)
_IN_HINDSIGHT = (
    "The reviews judge by costs in hindsight, and leave out the operating gap. On those costs no subgroup "
    "can gain by leaving with its part of the battery, so nobody could break away in the simulation."
)
_REASONS_TO_STAY = {
    "hurdle": "the gain was under the hurdle",
    "patience": "the gain had not lasted long enough",
    "consent": "a leaver would not have gained",
    "error": "they misjudged their gain",
    "network": "the witness was not connected",
    "size": "the witness was too large",
    "search": "the local search missed it",
    "unproved": "the search could not settle it",
}
# More would push their cost off a phone's first screen.
_MOST_DEPARTURES = 3


class StabilityAnswer:
    def __init__(self, run: RunRecord, inputs: Inputs, lived_audit: AnyAudit | None) -> None:
        self._folder, self._lived_audit = run.folder, lived_audit
        self._summary = summary = run.result
        self._stability, self._currency = summary.stability, summary.currency
        self._members = {(s.end, s.community): s.members for s in summary.settlements}
        self.departures = [event for event in summary.events if event.kind in ("breakaway", "leave", "move")]
        self.first_departures = self.departures[:_MOST_DEPARTURES]
        gaps = [summary.operating_gap, *(s.operating_gap for s in summary.settlements)]
        self.has_gap = any(round(gap, 2) for gap in gaps)
        """Whether any period has an operating gap. The gaps of several periods can sum to 0."""
        flags = read_table(run.folder, "settlements", ["approximate_prices"])
        self.is_approximate = bool(flags["approximate_prices"].any())
        """Whether some game rests on approximate prices, at which a dispatch need not be the cheapest."""
        self.rules = list(dict.fromkeys(s.rule for s in summary.settlements if len(s.members) > 1))
        self._holds_by_construction = bool(
            inputs.rules_out_breakaways(len(summary.buildings), self.rules)
            and summary.dsat_check.reviews
            and summary.stability.held_together
            and summary.stability.verdict == "passes"
        )

    @property
    def headline_clauses(self) -> list[str]:
        """The headline's clauses on stability. "Nobody breaks away" is omitted if nobody could have."""
        stability = self._stability
        if not stability.held_together:
            return self._breakup_clauses()
        clauses = [f"communities merge {_times(stability.merges)}"] if stability.merges else []
        if stability.verdict == "undecided":
            clauses.append("whether the split is stable is undecided")
        elif stability.verdict == "fails":
            could_leave = self._summary.dsat_check.reviews
            clauses.append(
                "nobody breaks away although some would gain by it"
                if could_leave
                else "some would gain by breaking away"
            )
        elif self._summary.dsat_check.reviews and not self._holds_by_construction:
            clauses.append("nobody breaks away")
        return clauses

    def _breakup_clauses(self) -> list[str]:
        first = next(event for event in self.departures if event.kind == "breakaway")
        who = f"the group breaks up: {named(first.members, 3)} leave{'s' * (len(first.members) == 1)}"
        lost, count = round(self._stability.money_lost, 2), self._stability.breakaways
        verb = "save" if lost < 0 else "cost"
        size = amount(abs(lost), self._currency) if lost else "nothing within the run"
        if count == 1:
            return [f"{who} on {first.date}", f"that {verb}s {size}"]
        return [f"{who} first, on {first.date}", f"{count:,} breakaways {verb} {size}"]

    def event(self, event: EventRow) -> str:
        stayers = []
        if event.kind == "breakaway" and event.other_community is not None:
            before = self._members.get((event.date, event.other_community), [])
            stayers = [name for name in before if name not in event.members]
        return phrases.event_sentence(event, self._currency, stayers)

    @property
    def outcome(self) -> str:
        """A paragraph on breakaways and merges, to follow the list of `first_departures`."""
        return " ".join(self._outcome_sentences()) if len(self._summary.buildings) > 1 else ""

    def _outcome_sentences(self) -> Iterator[str]:
        summary, stability = self._summary, self._stability
        if later := self.departures[len(self.first_departures) :]:
            leavers = {name for event in later for name in event.members}
            who = named([name for name in summary.buildings if name in leavers])
            yield f"Then came {counted(len(later), 'more departure')}, the last on {later[-1].date}: {who}."
        if not stability.held_together:
            lost = stability.money_lost
            yield (
                f"Over the {counted(summary.days, 'day')}, all the members together pay "
                f"{amount(abs(lost), self._currency)} {'less' if round(lost, 2) < 0 else 'more'} than if "
                "nobody had broken away, with any switching costs."
            )
            if stability.first_breakaway == summary.end:
                yield "They parted on the run's last day, so no day apart is in that figure."
        elif summary.dsat_check.reviews:
            yield "Nobody broke away."
        elif self.rules:
            yield "Nobody could break away, since the scenario turns that off."
        else:
            yield "Nobody could break away, since no community had two members."
        if merges := [event.date for event in summary.events if event.kind == "merge"]:
            yield f"Communities merged {_times(len(merges))}, {'last ' * (len(merges) > 1)}on {merges[-1]}."
        if (count := len(stability.partitions[-1].communities)) > 1:
            yield f"In the last period the buildings formed {count} separate communities."

    @property
    def margin(self) -> str:
        """Sentences on how close the group came to breaking up, with their caveats."""
        stability, sentences = self._stability, []
        if self._holds_by_construction:
            sentences.append(_IN_HINDSIGHT if self.has_gap else BY_CONSTRUCTION)
        if stability.verdict == "undecided" and self.is_approximate:
            sentences.append(phrases.UNDECIDED)
        elif stability.held_together and stability.largest_dsat is not None:
            sentences.append(self._largest_dsat(stability.largest_dsat))
            if stability.verdict == "undecided":
                sentences.append("DSAT is only bounded, so whether the split is stable is undecided.")
            if stability.largest_dsat < CENT and self.has_gap:
                sentences += self._with_the_gap()
        return " ".join(sentences)

    def _largest_dsat(self, largest: float) -> str:
        reviews = read_table(self._folder, "reviews", ["date", "dsat"])
        among = f"Of all {len(reviews):,} reviews" if len(reviews) > 1 else "At the only review"
        size = f"{'' if self._summary.exact else 'about '}{amount(abs(largest), self._currency)}"
        date = reviews["date"][reviews["dsat"].idxmax()].date()
        if largest >= CENT:
            return f"{among}, the largest gain that a subgroup had from leaving was {size}, on {date}."
        return f"{among}, the narrowest margin by which a subgroup preferred to stay was {size}, on {date}."

    def _with_the_gap(self) -> Iterator[str]:
        settlements = self._summary.settlements
        if not self._holds_by_construction:
            yield "That is in hindsight, and leaves out the operating gap."
        if (largest := max(s.dsat_with_gap for s in settlements)) >= CENT:
            yield (
                "With the gap, the most that a subgroup paid above its cost in hindsight, at any one "
                f"settlement, was {amount(largest, self._currency)}."
            )
        if any(s.operating_gap <= -CENT for s in settlements):
            yield phrases.GAP_BELOW_ZERO
        verdicts = verdict_clauses([self._lived_audit] if self._lived_audit else [])
        outcome = verdicts[0] if verdicts else 'use "ces-sim audit --lived"'
        yield f"Whether the split holds as the battery was really run is another question: {outcome}."

    @property
    def leavers(self) -> list[str]:
        """With `run --counterfactual`, a sentence for each breakaway."""
        return [
            f"The leavers of {each.date}, {named(each.members)}, paid "
            f"{amount(abs(each.had_nobody_left - each.paid), self._currency)} "
            f"{'less' if each.had_nobody_left > each.paid else 'more'} in all from then on, with their fees, "
            "than with nobody leaving."
            for each in self._stability.leavers or []
        ]

    @property
    def dsat_check(self) -> str:
        check = self._summary.dsat_check
        if not check.reviews:
            return "DSAT check: nobody could break away, so there is nothing to check."
        verdict = "passed" if check.holds else f"FAILED at {counted(check.violations, 'review')}"
        sentences = [
            f"DSAT check {verdict}. It tests the simulation, not the split: DSAT foretold the outcome of "
            f"{check.predicted} of {counted(check.reviews, 'review')}, and was positive at "
            f"{check.positive_dsat or 'none'} of them."
        ]
        if reasons := [f"{_REASONS_TO_STAY[why]} ({count})" for why, count in check.stayed_because.items()]:
            sentences.append(f"Where nobody left all the same, {'; '.join(reasons)}.")
        for cause, count in {"an error": check.by_error, "a taste": check.by_taste}.items():
            if count:
                sentences.append(f"Only {cause} explains {counted(count, 'breakaway')}.")
        return " ".join(sentences)

    @property
    def retention(self) -> str:
        """The exit fee or subsidy that would have kept everyone. Empty if none is needed or known."""
        stability = self._stability
        if not stability.least_exit_fee or stability.least_subsidy is None:
            return ""
        # Round up, since a smaller fee or subsidy would not suffice.
        fee, subsidy = (
            amount(math.ceil(round(least * 100, 4)) / 100, self._currency)
            for least in (stability.least_exit_fee, stability.least_subsidy)
        )
        doubt = " That rests on an undecided DSAT." * (stability.verdict == "undecided")
        return (
            f"An exit fee of {fee} per member, or a subsidy of {subsidy} in total over the run, "
            f"would have kept every member in.{doubt}"
        )


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")
