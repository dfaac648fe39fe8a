"""A sweep's answer: who gains, what it costs the public, and who stays."""

import re
from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from ces_sim.meters.estimates.notice import RESTS_ON_ESTIMATES
from ces_sim.reports.basis import Inputs
from ces_sim.reports.phrases import amount, counted
from ces_sim.reports.sweep.break_even import break_even_sentences
from ces_sim.reports.sweep.variants import Variants, as_words
from ces_sim.results.sweep.reading import SWEEP_MANIFEST, SweepRecord, damaged_sweep, read_manifest
from ces_sim.settlement.ledger import CENT
from ces_sim.timeseries.calendar import NEARLY_A_YEAR

_MOST_NOTES = 10
_MOST_NAMED = 2


class SweepAnswer:
    def __init__(self, sweep: SweepRecord) -> None:
        self.sweep, self.summary, self.currency = sweep, sweep.summary, sweep.summary["currency"]
        self.done = sweep.results[sweep.results["status"] == "ok"]
        self.variants = Variants(sweep)
        self.titles = self.variants.titles
        self.means = self.done.groupby("variant", sort=False)[["held_together", "public_cost"]].mean()
        first = (
            self.done["days_to_first_breakaway"]
            .astype(float)
            .fillna(self.done["days"].astype(float).max() + 1)
        )
        lasting = first.groupby(self.done["variant"], sort=False).mean()
        self.survival_varies = bool(self.means["held_together"].nunique() > 1 or lasting.nunique() > 1)
        self._lasting = pd.DataFrame({"held": self.means["held_together"], "days": lasting})

    @property
    def has_intervals(self) -> bool:
        return bool(self.sweep.differences["low"].notna().any())

    @property
    def has_lived_audits(self) -> bool:
        return bool(self.done["lived_passes"].notna().any())

    @cached_property
    def inputs(self) -> dict[int, Inputs]:
        """By run."""
        manifest = read_manifest(self.sweep.folder)
        distinct: dict[str, Inputs] = {}
        inputs = {}
        try:
            for run, own in zip(manifest["runs"], manifest["inputs"]["runs"], strict=True):
                own.pop("simulation.seed", None)
                if (mark := repr(own)) not in distinct:
                    distinct[mark] = Inputs(manifest["inputs"]["common"] | own)
                inputs[run["run"]] = distinct[mark]
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise damaged_sweep(self.sweep.folder / SWEEP_MANIFEST, repr(error)) from None
        return inputs

    @cached_property
    def costs(self) -> pd.DataFrame:
        """Each member's change in cost. Its `sign` is 0 under a cent, or where its interval holds 0."""
        changes = self.sweep.building_differences
        costs = changes[changes["outcome"] == "cost"]
        is_clear = (costs["difference"].abs() >= CENT) & ~(costs["low"] * costs["high"] <= 0)
        return costs.assign(sign=np.sign(costs["difference"]) * is_clear)

    @cached_property
    def unable_to_split(self) -> dict[str, str]:
        """By variant: why none of its runs could have had a breakaway."""
        reasons = {}
        sizes = self.sweep.buildings["run"].value_counts()
        for variant, runs in self.done.groupby("variant", sort=False):
            inputs = {run: self.inputs[run] for run in runs["run"]}
            if not runs["held_together"].all():
                continue
            if (sizes[runs["run"]] == 1).all():
                reasons[variant] = "there is only one member"
            elif not any(on for each in inputs.values() for on in each.values("dynamics.enabled")):
                reasons[variant] = "dynamics are off"
            elif runs["verdict"].eq("passes").all() and all(
                each.keeps_everyone(int(sizes[run])) for run, each in inputs.items()
            ):
                reasons[variant] = "no subgroup can gain under this rule"
        return reasons

    @property
    def baseline(self) -> str:
        """In words."""
        label = self.summary["baseline"]
        return f'"{self.titles.get(label) or as_words(label)}"'

    @property
    def break_even(self) -> list[str]:
        """Empty unless the sweep solved for something."""
        return _few(break_even_sentences(self.summary, self.variants.title_of_solved))

    @property
    def headline(self) -> str:
        if self.done.empty:
            return "Every run failed"
        if solved := self.break_even:
            key = self.summary["break_even"]["key"]
            return (
                solved[0].partition(". ")[0].removesuffix(".")
                if len(solved) == 1
                else f"Where {key} breaks even"
            )
        if self.survival_varies:
            return self._survival
        return self._gains or self._worse_off

    @property
    def sentences(self) -> dict[str, str]:
        """By question, with survival first where it varies."""
        if self.done.empty:
            return {}
        gains = f"{self._gains}. " * bool(self._gains) + f"{self._worse_off}."
        told = {"gains": gains, "public": self._public, "stays": self._stays}
        return {"stays": told["stays"]} | told if self.survival_varies else told

    @property
    def lead(self) -> list[str]:
        """What the sentences add to the headline."""
        return [
            rest
            for text in self.break_even or self.sentences.values()
            if (rest := text.removeprefix(f"{self.headline}.").strip())
        ]

    @property
    def cautions(self) -> list[str]:
        results = self.sweep.results
        failed = results[results["status"] != "ok"].itertuples()
        failures = [f'Run {run.run}, "{self.titles[run.variant]}", failed: {run.error}' for run in failed]
        span, days = [], self.done["days"].astype(float).max()
        if self.summary.get("break_even") and days < NEARLY_A_YEAR:
            span = [f"The answer rests on {counted(int(days), 'day')}. Other seasons will differ."]
        return [*_few(failures), *span, *self._warnings]

    @property
    def _warnings(self) -> list[str]:
        """What the inputs call for, and then the runs' own. Those that differ only in figures come once."""
        counts: Counter[str] = Counter()
        for inputs, runs in Counter(self.inputs[run] for run in self.done["run"]).items():
            counts.update(dict.fromkeys(inputs.cautions(), runs))
        assumed = [
            note if n == len(self.done) else f"In {n:,} of the runs: {note}" for note, n in counts.items()
        ]
        alike: dict[str, list[str]] = {}
        # Only the first few are shown, and that of estimates must be among them.
        for note in sorted(self.summary["warnings"], key=lambda note: not note.endswith(RESTS_ON_ESTIMATES)):
            alike.setdefault(re.sub(r"^Runs? [^:]*:|[0-9][0-9,.]*", "", note), []).append(note)
        own = [first + f" (And {len(rest):,} more like it.)" * bool(rest) for first, *rest in alike.values()]
        return [*_few(assumed), *_few(own)]

    def held(self, variant: str) -> str:
        runs = self.done[self.done["variant"] == variant]
        return f"{int(runs['held_together'].sum())} of {len(runs)}"

    @property
    def _gains(self) -> str:
        """Empty with no variant to compare."""
        signs = {variant: own["sign"] for variant, own in self.costs.groupby("variant", sort=False)}
        if not signs:
            return ""
        fates = {variant: _fate(own) for variant, own in signs.items()}
        if len(set(fates.values())) == 1 < len(fates):
            both = " and ".join(f'"{self.titles[variant]}"' for variant in fates)
            where = f"with both {both}" if len(fates) == _MOST_NAMED else f"in all {len(fates)} variants"
            clauses = [f"{next(iter(fates.values()))} {where}"]
        elif len(fates) <= _MOST_NAMED:
            clauses = [f'{fate} with "{self.titles[variant]}"' for variant, fate in fates.items()]
        else:
            kinds = Counter(_fate(own, roughly=True) for own in signs.values())
            clauses = [f"{fate} in {counted(count, 'variant')}" for fate, count in kinds.most_common()]
        return (
            f"Against {self.baseline}, {', and '.join(filter(None, [', '.join(clauses[:-1]), clauses[-1]]))}"
        )

    @property
    def _worse_off(self) -> str:
        members = self.sweep.buildings
        alone = members[["no_storage_cost", "own_battery_cost"]].min(axis=1)
        count, runs = members["run"][members["cost"] - alone >= CENT].nunique(), len(self.done)
        if not count:
            return "In no run does a member pay more than it would alone"
        return f"In {count:,} of {counted(runs, 'run')}, some member pays more than it would alone"

    @property
    def _public(self) -> str:
        costs = self.means["public_cost"]
        subject = "On average it" if len(costs) < len(self.done) else "It"
        least, most = (amount(cost, self.currency, 0) for cost in (costs.min(), costs.max()))
        if not costs.round(2).any():
            return "No variant costs the public anything."
        if least == most:
            return f"{subject} costs the public {most}, in every variant."
        low, high = (self.titles[variant] for variant in (costs.idxmin(), costs.idxmax()))
        return f'{subject} costs the public from {least}, with "{low}", to {most}, with "{high}".'

    @property
    def _survival(self) -> str:
        """Runs that could not have split are no evidence, and are left out."""
        able = self.done[~self.done["variant"].isin(self.unable_to_split)]
        broke, could = int((~able["held_together"]).sum()), len(able) < len(self.done)
        runs = f"{'the ' * could}{counted(len(able), 'run')}{' in which it could' * could}"
        return f"The group breaks up in {format(broke, ',') if broke else 'none'} of {runs}"

    @property
    def _stays(self) -> str:
        unable, told = self.unable_to_split, []
        lasting = self._lasting.drop(list(unable)).sort_values(
            ["held", "days"], ascending=False, kind="stable"
        )
        if len(lasting):
            told.append(f"{self._survival}.")
        fates = {
            self.titles[variant]: self._fare(variant) for variant in (*lasting.index[:1], *lasting.index[-1:])
        }
        if len(set(fates.values())) > 1:
            best, worst = (f'with "{title}", where it {fate}' for title, fate in fates.items())
            told.append(f"It does best {best}, and worst {worst}.")
        if unable:
            where = (
                f'with "{self.titles[next(iter(unable))]}"'
                if len(unable) == 1
                else f"in {len(unable)} variants"
            )
            why = " or ".join(dict.fromkeys(unable.values()))
            told.append(
                f"A breakaway was impossible {where if len(lasting) else 'in every run'}, since {why}."
            )
            there = self.done[self.done["variant"].isin(unable)]
            if (largest := there["largest_dsat"].max()) < CENT and there["verdict"].eq("passes").all():
                told.append(f"The narrowest margin there was {amount(-largest, self.currency)}.")
        if undecided := int(self.done["verdict"].eq("undecided").sum()):
            told.append(f"Whether a subgroup could really gain is undecided in {counted(undecided, 'run')}.")
        return " ".join(told)

    def _fare(self, variant: str) -> str:
        runs = self.done[self.done["variant"] == variant]
        if runs["held_together"].any():
            return "holds" if len(runs) == 1 else f"holds in {self.held(variant)} runs"
        days = counted(round(runs["days_to_first_breakaway"].mean()), "day")
        return f"lasts {days}{' on average' * (len(runs) > 1)}"


def _fate(signs: pd.Series, *, roughly: bool = False) -> str:
    more, less = int((signs > 0).sum()), int((signs < 0).sum())
    if more and less:
        return (
            "some members pay more and others less"
            if roughly
            else f"{more} of {len(signs)} members pay{'s' * (more == 1)} more and {less} less"
        )
    if not (count := more or less):
        return "nobody's cost clearly changes"
    who = "some members pay" if roughly else f"{count} of {len(signs)} members pay{'s' * (count == 1)}"
    return f"{'every member pays' if count == len(signs) else who} {'more' if more else 'less'}"


def _few(notes: list[str]) -> list[str]:
    more = len(notes) - _MOST_NOTES
    return [*notes[:_MOST_NOTES], f"And {more:,} more, in the sweep folder."] if more > 0 else notes
