"""The public results of `audit`."""

import pandas as pd

from ces_sim.commands.public_result import PublicResult
from ces_sim.reports.terminal import audit
from ces_sim.results.audits import AnyAudit, AuditSummary, LivedAuditSummary
from ces_sim.results.definitions import Verdict


class Audit(PublicResult[AuditSummary]):
    """The result of `audit`. Its figures are those of the worst year."""

    @property
    def years(self) -> pd.DataFrame:
        """A row for each year of the run."""
        return pd.DataFrame(self.to_dict()["years"])

    @property
    def verdict(self) -> Verdict:
        """Whether the run `passes`, `fails` or is `undecided`."""
        return self.result.verdict

    @property
    def dsat(self) -> float:
        """The largest excess. At a time limit, its upper bound; under approximate prices, the most found."""
        return self.result.dsat

    @property
    def witness(self) -> list[str]:
        """A subgroup whose gain from leaving is DSAT."""
        return list(self.result.witness)

    @property
    def sizing_regret(self) -> float:
        """What the group was charged above its least cost in hindsight."""
        return self.result.sizing_regret

    @property
    def exact(self) -> bool:
        """Whether every year's DSAT is proved."""
        return self.result.exact

    def __repr__(self) -> str:
        costs = ["charged", "best_cost", "operating_gap"]
        return f"<Audit>\n{self.years[['start', 'end', 'verdict', 'dsat', 'witness', *costs, 'exact']]}"

    def _repr_html_(self) -> str:
        return _card(self.result)


class LivedAudit(PublicResult[LivedAuditSummary]):
    """The result of `audit` with `lived=True`."""

    @property
    def years(self) -> pd.DataFrame:
        """A row for each community in each year, or for each part of it between changes of members."""
        return pd.DataFrame(self.to_dict()["years"])

    @property
    def verdict(self) -> Verdict:
        """Whether the run `passes`, `fails` or is `undecided`."""
        return self.result.verdict

    @property
    def dsat(self) -> float | None:
        """The most that a subgroup would have gained. None if no community had two members."""
        return self.result.dsat

    @property
    def witness(self) -> list[str]:
        """The subgroup that would have gained that."""
        return list(self.result.witness)

    @property
    def passes(self) -> bool:
        """Whether every subgroup was tried, and none would have gained a cent."""
        return self.result.passes

    @property
    def exact(self) -> bool:
        """Whether every subgroup was tried."""
        return self.result.exact

    def __repr__(self) -> str:
        return f"<LivedAudit>\n{self.years.filter(['start', 'end', 'verdict', 'dsat', 'witness', 'exact'])}"

    def _repr_html_(self) -> str:
        return _card(self.result)


def _card(result: AnyAudit) -> str:
    from ces_sim.reports.rendering import card

    tables = {audit.title(result): audit.table(result)} if result.years else {}
    return card(audit.sentence(result), [], tables, audit.notes(result))
