"""How much solving a request will take, guessed before it starts. The unit is that of `solving.effort`.

The numbers are rounded from counts of real runs, and are good to a factor of about three.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ces_sim.allocation.allocator import MOST_FOR_DUAL_PRICE_SEARCH, MOST_FOR_EXACT_SHAPLEY
from ces_sim.allocation.planning import MOST_FOR_NUCLEOLUS_OWNERSHIP, refining_days
from ces_sim.horizon.horizon import Horizon
from ces_sim.optimisation.formulation.block import has_monthly_peak
from ces_sim.progress import Progress, TimeLeft, spoken
from ces_sim.timeseries.day import Day

SECONDS_PER_UNIT = 8e-6
_WORTH_A_WARNING_SECONDS = 3600.0
_DAYS_IN = {"day": 1, "week": 7, "month": 30, "quarter": 91, "year": 365}
# Under a monthly peak each settlement solves the month so far.
_REPEATS_IN_A_MONTH = {"day": 15.7, "week": 3.2}
# There, planning takes peak days and typical days from every month: so many for each day asked for.
_SAMPLE_UNDER_MONTHLY_PEAKS = 7.6
# For one building and day: a plan of two days in each hour, for the shared battery and for its own.
_REPLANNING = 24 * 48 * 2
# Sizing for a controller lives a sample of the days with about so many sizes.
_REHEARSALS = 7
# That sample is chosen in `operation.rehearsing`: eight spells of five days, or three whole months.
_REHEARSED_DAYS = 8 * 5
_REHEARSED_DAYS_UNDER_MONTHLY_PEAKS = _DAYS_IN["quarter"]


@dataclass(frozen=True)
class Workload:
    buildings: int
    step_minutes: float
    data_days: int
    planning_days: float
    monthly_peak: bool
    carries: bool
    rule: str
    method: str
    shapley_samples: int
    time_limit: float | None
    rebuilds: bool
    period: str
    replans: bool
    rehearses: bool
    days: int = 0
    """To simulate. With none, the request is `allocate`."""
    plans: bool = True
    audits: bool = False

    @classmethod
    def of(cls, days: Sequence[Day], rule: object = None) -> "Workload":
        """Of planning on these days."""
        scenario, monthly = days[0].scenario, has_monthly_peak(days)
        settlement, count = scenario.settlement, scenario.planning.days
        sample = len(days) if count == "all" else count * _sampled_for_each(monthly)
        return cls(
            buildings=len(days[0].names),
            step_minutes=days[0].step_hours * 60,
            data_days=len(days),
            planning_days=min(sample, len(days)),
            monthly_peak=monthly,
            carries=scenario.day_boundary == "carry",
            rule="custom" if callable(rule) else str(rule or settlement.rule),
            method=settlement.method,
            shapley_samples=settlement.shapley_samples,
            time_limit=settlement.time_limit,
            rebuilds=settlement.outside_option == "rebuild",
            period=settlement.period,
            replans=scenario.operation.controller_in_use == "reactive",
            rehearses=scenario.planning.for_controller,
        )

    @classmethod
    def of_run(cls, horizon: Horizon, rule: object = None, *, plans: bool = True) -> "Workload":
        return replace(cls.of(horizon.planning_days(), rule), days=len(horizon), plans=plans)

    @classmethod
    def of_audit(cls, horizon: Horizon, time_limit: float | None) -> "Workload":
        """Every subgroup may buy its own battery for each year."""
        run = cls.of_run(horizon, "given", plans=False)
        return replace(run, rebuilds=True, period="year", replans=False, time_limit=time_limit, audits=True)

    def announced(self, progress: Progress) -> TimeLeft:
        progress.warn(self.warning())
        progress.expect(left := TimeLeft(self.units, self.seconds))
        return left

    @property
    def units(self) -> float:
        if not self.days:
            return self._over(self.planning_days) * 12 + self.search_units(self.planning_days, 1, sizes=True)
        return self._planning * self.plans + self._simulating

    @property
    def seconds(self) -> float:
        # The work of a linked step grows with the square of the buildings, once they are many.
        width = min(self.buildings, 3 * 1440 / self.step_minutes) if self.carries or self.monthly_peak else 0
        return self.units * SECONDS_PER_UNIT * (1 + (width / 50) ** 2)

    def warning(self, times: float = 1.0) -> str | None:
        """What to say before starting, if so many of these would take hours."""
        if self.seconds * times < _WORTH_A_WARNING_SECONDS:
            return None
        others = {
            "settlement.rule=dual-price": replace(self, rule="dual-price"),
            "settlement.method=cuts": replace(self, method="cuts"),
            "settlement.period=month": replace(self, period="month"),
            "settlement.outside_option=take-share": replace(self, rebuilds=False),
            "data.step_minutes=60": replace(self, step_minutes=60),
            "planning.days=10": replace(self, planning_days=10 * _sampled_for_each(self.monthly_peak)),
            "simulation.days=365": replace(self, days=min(self.days, 365)),
        }
        quicker = sorted((other.seconds * times, setting) for setting, other in others.items())
        offers = [f"--set {key} ({spoken(s)})" for s, key in quicker if s < 0.7 * self.seconds * times]
        ways = f"Quicker: {', '.join(offers)}." if offers else "Fewer buildings or days would be quicker."
        if self.audits:
            ways = "Quicker: --time-limit SECONDS, which gives bounds."
        return f"This may take about {spoken(self.seconds * times)} on two cores. {ways} Ctrl-C stops it."

    @property
    def _planning(self) -> float:
        rule = "nucleolus" if self.buildings <= MOST_FOR_NUCLEOLUS_OWNERSHIP else "dual-price"
        ownership = replace(self, rule=rule, method="cuts", time_limit=None)
        refining = min(refining_days(self.buildings), self.data_days) * (self.planning_days < self.data_days)
        sample = _REHEARSED_DAYS_UNDER_MONTHLY_PEAKS if self.monthly_peak else _REHEARSED_DAYS
        return (
            8 * self._over(refining + self.planning_days)
            + ownership.search_units(self.planning_days, 1, sizes=True)
            + self._replanning(_REHEARSALS * min(sample, self.data_days) * self.rehearses)
        )

    @property
    def _simulating(self) -> float:
        repeats = _REPEATS_IN_A_MONTH.get(self.period, 1) if self.monthly_peak else 1
        periods = self.days / _DAYS_IN[self.period]
        operating = 8 * self._over(self.days) + self._replanning(self.days)
        return operating + self.search_units(self.days * repeats, max(periods, 1), sizes=self.rebuilds)

    def search_units(self, days: float, searches: float, *, sizes: bool) -> float:
        """Finding shares and their DSAT, in so many games of so many days in all."""
        count = self.buildings
        every = 2.0 ** min(count, 60) / 2
        solves = 2.0 + 2 * count * (self.rule != "dual-price" or count <= MOST_FOR_DUAL_PRICE_SEARCH)
        if self.rule == "nucleolus":
            solves = min(3 + 0.45 * count**2, 2 * every)
        elif self.rule == "shapley":
            solves += every if count <= MOST_FOR_EXACT_SHAPLEY else self.shapley_samples * count
        solves = {"enumerate": every, "milp": 75 * solves}.get(self.method, solves)
        units = self._over(days) * solves * (2 if sizes else 1)
        return min(units, (self.time_limit or float("inf")) * searches / SECONDS_PER_UNIT)

    def _replanning(self, days: float) -> float:
        return self.buildings * days * _REPLANNING * self.replans

    def _over(self, days: float) -> float:
        return self.buildings * days * 1440 / self.step_minutes


def _sampled_for_each(monthly_peak: bool) -> float:
    return _SAMPLE_UNDER_MONTHLY_PEAKS if monthly_peak else 1


def warning_of_many(workloads: Sequence[Workload]) -> str | None:
    """The advice is that for the longest."""
    longest = max(workloads, key=lambda workload: workload.seconds)
    return longest.warning(sum(workload.seconds for workload in workloads) / longest.seconds)
