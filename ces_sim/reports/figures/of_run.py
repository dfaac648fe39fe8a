"""The figures of a finished run, each from the parts of the run folder that it needs."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from ces_sim.errors import InputError
from ces_sim.reports.figures import coalitions, money, operation, rules
from ces_sim.reports.figures.style import Figure
from ces_sim.reports.ordering import as_shown
from ces_sim.reports.phrases import baseline
from ces_sim.reports.run.dispatch_days import chosen_day, dispatch_day, dispatch_days
from ces_sim.results.reading import RunRecord, read_table
from ces_sim.timeseries.calendar import NEARLY_A_YEAR


class RunFigures:
    def __init__(self, run: RunRecord) -> None:
        run = as_shown(run)
        self._run, self._summary = run, run.summary
        self._names, self._currency = list(run.summary["buildings"]), run.summary["currency"]

    def costs(self) -> Figure:
        return money.costs(self._summary["buildings"], self._currency, baseline(self._summary))

    def savings(self) -> Figure:
        return money.savings(self._summary["buildings"], self._currency, baseline(self._summary))

    def dsat(self) -> Figure:
        flags = read_table(self._run.folder, "settlements", ["approximate_prices"]).to_dict("records")
        settlements = [each | flag for each, flag in zip(self._summary["settlements"], flags, strict=False)]
        rest = (self._summary[key] for key in ("events", "start", "end", "currency"))
        return coalitions.dsat(settlements, *rest)

    def communities(self) -> Figure:
        partitions = self._summary["stability"]["partitions"]
        return coalitions.communities(self._names, partitions, self._summary["end"])

    def rule_shares(self) -> Figure:
        return rules.rule_shares(self._comparison, self._names, self._currency)

    def rule_dsat(self) -> Figure:
        return rules.rule_dsat(self._comparison, self._currency)

    def core(self) -> Figure:
        if not rules.has_triangle(self._comparison):
            raise InputError(
                f"{self._run.folder}: the core is drawn only for three buildings that gain by sharing. "
                "Choose three with data.buildings."
            )
        return rules.core(self._comparison, self._names, self._currency)

    def dispatch(self, day: dt.date | str | None = None) -> Figure:
        flows = dispatch_day(self._run, chosen_day(self._run, day))
        return operation.dispatch(flows, self._names, self._summary["step_minutes"])

    def state_of_charge(self) -> Figure:
        days = [operation.charge_by_hour(day) for day in dispatch_days(self._run)]
        return operation.state_of_charge(self._summary["start"], days)

    def ageing(self) -> Figure:
        columns = ["start", "end", "energy_kwh", "nameplate_kwh"]
        return money.ageing(read_table(self._run.folder, "settlements", columns))

    def cash_flow(self) -> Figure:
        if not self._summary["finance"]:
            raise InputError(
                f"{self._run.folder}: a run of under {NEARLY_A_YEAR} days has no yearly cash flow. "
                "Run it with simulation.years."
            )
        return money.cash_flow(self._summary["finance"], self._currency)

    @property
    def _comparison(self) -> Mapping[str, Any]:
        comparison: Mapping[str, Any] | None = self._summary["plan"]["comparison"]
        if not comparison:
            raise InputError(
                f"{self._run.folder}: the rules were not compared in this run. "
                "Run two or more buildings with --compare."
            )
        return comparison
