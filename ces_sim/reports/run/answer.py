"""A run's answer, the same in the terminal, on its page and in a notebook."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from ces_sim.reports import phrases
from ces_sim.reports.basis import Inputs
from ces_sim.reports.ordering import as_shown
from ces_sim.reports.phrases import amount, listed
from ces_sim.reports.run.purchase import Purchase, purchase_of, purchase_sentence
from ces_sim.reports.terminal import audit as audits
from ces_sim.results.reading import RunRecord, read_table
from ces_sim.results.stored_audits import read_audits
from ces_sim.results.verdicts import run_verdict
from ces_sim.settlement.ledger import CENT


def gain_over_alone(building: Mapping[str, Any]) -> float:
    """After fees. Alone, a member has a battery of its own or none, whichever costs it less."""
    none, own = building["no_storage_cost"], building["own_battery_cost"]
    alone = 0 if own is None else max(none - own - building["own_battery_debt_on_scrap"], 0)
    return float(building["saving"] - alone)


class RunAnswer:
    def __init__(self, run: RunRecord) -> None:
        self.run = as_shown(run)
        self.summary = summary = self.run.summary
        self.inputs, self.verdicts = Inputs.of_run(run.folder), read_audits(run)
        self.saving: float = (
            summary["no_storage_cost"] - summary["total_cost"] - phrases.owed_on_scrap(summary)
        )
        self.has_battery = any(s["energy_kwh"] or s["power_kw"] for s in summary["settlements"])
        self.gap: float = round(summary["operating_gap"], 2)
        self.has_gap = bool(self.gap) or any(round(s["operating_gap"], 2) for s in summary["settlements"])
        """In any period. Those of several can cancel, where energy is carried from one into the next."""
        self.has_foresight = self.has_battery and self.inputs.has_foresight
        bounds = ["members", "dsat_low", "dsat"]
        settlements = read_table(run.folder, "settlements", [*bounds, "approximate_prices"])
        self.verdict = run_verdict(settlements, read_table(run.folder, "reviews", bounds))
        self.is_approximate = bool(settlements["approximate_prices"].any())
        """Whether some game rests on approximate prices, at which a dispatch need not be the cheapest."""
        is_best = (summary["operation"] or {}).get("is_ceiling", True) and not self.is_approximate
        self.is_ceiling = self.has_foresight and is_best
        self.gains = {name: gain_over_alone(building) for name, building in summary["buildings"].items()}
        self.better_off = [name for name, gain in self.gains.items() if gain >= CENT]
        self.worse_off = [name for name, gain in self.gains.items() if gain <= -CENT]

    @cached_property
    def purchase(self) -> Purchase | None:
        return purchase_of(self.run, self.inputs.marks["storage.lifetime_years"])

    @property
    def headline(self) -> str:
        """Only what could have come out otherwise."""
        clauses = [self._standing]
        if not self.summary["stability"]["held_together"]:
            clauses.append("the group breaks up")
        clauses += audits.verdict_clauses(self.verdicts.values())
        text = ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
        return f"With perfect foresight, {text}" if self.has_foresight else text[0].upper() + text[1:]

    @property
    def _standing(self) -> str:
        count = len(self.gains)
        if count > 1 and (names := self.worse_off or self.better_off):
            who = f"{len(names)} of {count} members"
            who = who if len(names) < count else "both members" if count == 2 else f"all {count} members"
            verb, they = ("pays", "it") if len(names) == 1 else ("pay", "they")
            against_alone = f"{who} {verb} {'more' if self.worse_off else 'less'} than {they} would alone"
            return ", but ".join(filter(None, [self._against_today, against_alone]))
        if not self.has_battery:
            return "no battery is installed"
        result = "saves" if self.saving >= 0 else "loses"
        return f"storage {result} {amount(abs(self.saving), self.summary['currency'], 0)}"

    @property
    def _against_today(self) -> str:
        """Empty unless "more than alone" would be mistaken for a loss."""
        least = min(building["saving"] for building in self.summary["buildings"].values())
        if not self.worse_off or least <= -CENT or self.saving < CENT:
            return ""
        return "everyone pays less than today" if least >= CENT else "nobody pays more than today"

    @property
    def who_gains(self) -> str:
        if len(self.gains) == 1:
            return ""
        alone = "its own battery or none, whichever costs it less"
        alone = "no battery" if self.summary["own_battery_cost"] is None else alone
        sentences = []
        for names, word in ((self.worse_off, "Worse"), (self.better_off, "Better")):
            if names:
                sizes = sorted(abs(self.gains[name]) for name in names)
                by = amount(sizes[-1], self.summary["currency"])
                by = by if len(names) == 1 else f"{sizes[0]:,.2f} to {by}"
                who = "everyone" if len(names) == len(self.gains) else listed(names)
                sentences.append(f"{word} off than alone: {who}, by {by}.")
        told = " ".join(sentences) or "Nobody is better or worse off than alone."
        today = " Today means with no battery and no sharing." * bool(self._against_today)
        return f"{told} Alone, a member would have {alone}.{today}{self._why_some_save_nothing}"

    @property
    def left_out(self) -> list[str]:
        """Those who save nothing from a battery, where no neighbour's energy can reach them."""
        if not self.has_battery or self.inputs.passes_energy or len(self.gains) == 1:
            return []
        return [name for name, b in self.summary["buildings"].items() if abs(b["saving"]) < CENT]

    @property
    def _why_some_save_nothing(self) -> str:
        if not (names := self.left_out):
            return ""
        return (
            f" {listed(names)} {'saves' if len(names) == 1 else 'save'} nothing. {phrases.OWN_ENERGY_ONLY} "
            "To let members use each other's energy, set storage.energy_sharing = true, or add [sharing]."
        )

    @property
    def audit(self) -> str:
        if self.verdicts or len(self.gains) == 1:
            return " ".join(map(audits.sentence, self.verdicts.values()))
        return (
            "The run has not been audited. "
            'The command "ces-sim audit" asks whether some members would do better with a separate battery.'
        )

    @property
    def battery(self) -> str:
        summary = self.summary
        bought = self.purchase and purchase_sentence(self.purchase, summary["currency"])
        return f"{phrases.battery_sentence(summary)} {bought or ''}".strip()

    @property
    def savings(self) -> str:
        ceiling = "These savings are ceilings." * self.is_ceiling
        sentences = [phrases.saving_sentence(self.summary), ceiling, phrases.expected_sentence(self.summary)]
        return " ".join(filter(None, sentences))

    @cached_property
    def holds_by_construction(self) -> bool:
        stability = self.summary["stability"]
        rules = {s["rule"] for s in self.summary["settlements"] if len(s["members"]) > 1}
        return bool(
            self.inputs.keeps_everyone(len(self.gains), rules)
            and self.summary["dsat_check"]["reviews"]
            and stability["held_together"]
            and self.verdict == "passes"
        )

    @property
    def stability(self) -> str:
        summary, currency = self.summary, self.summary["currency"]
        sentences = [phrases.stability_sentence(summary)]
        if self.holds_by_construction:
            why = phrases.IN_HINDSIGHT if self.has_gap else phrases.BY_CONSTRUCTION
            sentences = [why, phrases.merges_sentence(summary)]
        largest = summary["stability"]["largest_dsat"]
        if self.verdict == "undecided" and self.is_approximate:
            sentences.append(phrases.UNDECIDED)
        elif summary["stability"]["held_together"] and largest is not None:
            verb, bound = ("would have", "") if summary["exact"] else ("may have", "about ")
            sentences.append(
                f"At one review, a subgroup {verb} gained {amount(largest, currency)} by leaving."
                if largest >= CENT
                else f"The narrowest margin of any subgroup at a review was {bound}"
                f"{amount(-largest, currency)}."
            )
            if self.verdict == "undecided":
                sentences.append("DSAT is only bounded, so whether the split is stable is undecided.")
            if largest < CENT:
                sentences += self._what_holding_leaves_open()
        return " ".join(filter(None, sentences))

    def _what_holding_leaves_open(self) -> Iterator[str]:
        if self.has_gap:
            if not self.holds_by_construction:
                yield "That is in hindsight, and leaves out the operating gap."
            with_gap = max(s.get("dsat_with_gap") or 0.0 for s in self.summary["settlements"])
            if with_gap >= CENT:
                more = amount(with_gap, self.summary["currency"])
                yield f"With the gap, a subgroup once paid {more} more than its cost in hindsight."
            if any(s["operating_gap"] <= -CENT for s in self.summary["settlements"]):
                yield phrases.GAP_BELOW_ZERO
            lived = self.verdicts.get("lived_audit")
            outcome = audits.verdict_clauses([lived])[0] if lived else 'use "ces-sim audit --lived"'
            yield f"Whether the split holds as the battery was really run is another question: {outcome}."
        if self.worse_off:
            yield "Staying does not show that joining paid: some members would have paid less alone."

    @property
    def assumed(self) -> list[str]:
        """The cautions that the inputs call for."""
        notes = [note for note in self.inputs.cautions() if self.has_battery or note != phrases.CEILING]
        return [
            phrases.FORESIGHT if note == phrases.CEILING and not self.is_ceiling else note for note in notes
        ]

    @property
    def cautions(self) -> list[str]:
        """What a reader should know before relying on the answer."""
        summary = self.summary
        notes = self.assumed
        notes += summary["warnings"]
        notes += [note for verdict in self.verdicts.values() for note in audits.notes(verdict)]
        if (
            self.saving > 0
            and summary["finance"]
            and (npv := summary["finance"]["community"]["npv"]) <= -CENT
        ):
            notes.append(
                f"As an investment the batteries lose {amount(-npv, summary['currency'])} in present value. "
                "The saving is not discounted, and counts only the repayments that fall within the run."
            )
        return list(dict.fromkeys(notes))
