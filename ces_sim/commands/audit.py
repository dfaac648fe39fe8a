"""The audit: a year's real charges against every subgroup's own best battery on all of that year's days."""

import datetime as dt
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.allocation.allocator import Allocator
from ces_sim.allocation.comparison import dsat_fields
from ces_sim.allocation.cost_games import RebuildGame
from ces_sim.allocation.price_error import PriceError
from ces_sim.commands.rereading import bills_with_no_battery, reread_run
from ces_sim.control.real_bills import RealBills, largest_gain
from ces_sim.errors import InputError, UnboundedSizeError
from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import everyone, players_in
from ces_sim.game.rules import parts_of
from ces_sim.horizon.horizon import Horizon
from ces_sim.meters.estimates.notice import notice_among
from ces_sim.optimisation.decomposition.cuts import CutBank
from ces_sim.optimisation.decomposition.sizing import best_sizes
from ces_sim.optimisation.formulation.block import (
    Position,
    has_monthly_peak,
    hindsight_block,
    linked_days,
)
from ces_sim.optimisation.formulation.capital import daily_capital
from ces_sim.optimisation.formulation.flows import Flows
from ces_sim.optimisation.formulation.shared_bills import bill_day
from ces_sim.progress import SILENT, Progress
from ces_sim.results.input_paths import stored_scenario
from ces_sim.results.provenance import differences, versions
from ces_sim.results.reading import MANIFEST, RunRecord, read_json, read_table
from ces_sim.results.verdicts import Verdict, verdict_of, worst_of
from ces_sim.scenario.coalitions import Settlement
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.settlement.ledger import CENT
from ces_sim.simulation.periods import stretch_from
from ces_sim.simulation.preparation import prepare
from ces_sim.timeseries.calendar import NEARLY_A_YEAR
from ces_sim.timeseries.series import Floats

_FLOWS = ("import_kw", "export_kw", "curtailed_kw", "charge_kw", "discharge_kw", "stored_kwh")
# Marginal prices can understate a battery, so the search also starts from the best at this part of its price.
_BARGAIN = 1 / 8
_ON_REAL_BILLS = (
    "Under these prices no subgroup's least cost can be proved. The audit tried batteries on the real bills "
    "of each building, the likeliest subgroup and the whole group. Another may gain more."
)
BILLED_OTHERWISE = (
    "The release that made this run billed its days otherwise than this one, so its charges cannot be "
    "judged. Run the scenario again."
)


@dataclass(frozen=True)
class Audit:
    """The result of `audit`."""

    _fields: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """What `ces-sim audit --json` prints: the worst year, and every year under `years`."""
        return dict(self._fields)

    @property
    def years(self) -> pd.DataFrame:
        """A row for each year of the run."""
        return pd.DataFrame(self._fields["years"])

    @property
    def verdict(self) -> Verdict:
        """Whether it `passes`, `fails` or is `undecided`."""
        verdict: Verdict = self._fields["verdict"]
        return verdict

    @property
    def dsat(self) -> float:
        """Of the worst year: the high bound at a time limit, or under approximate prices the most found."""
        return float(self._fields["dsat"])

    @property
    def witness(self) -> list[str]:
        return list(self._fields["witness"])

    @property
    def sizing_regret(self) -> float:
        return float(self._fields["sizing_regret"])

    @property
    def exact(self) -> bool:
        return bool(self._fields["exact"])

    def __repr__(self) -> str:
        columns = [
            "start",
            "end",
            "verdict",
            "dsat",
            "witness",
            "charged",
            "best_cost",
            "operating_gap",
            "exact",
        ]
        return f"<Audit>\n{self.years[columns]}"


def audit_run(
    run: RunRecord, time_limit: float | None = None, progress: Progress = SILENT, data: Path | None = None
) -> Audit:
    """A settlement counts in the year of the run in which it starts, or in which its month so far does."""
    progress.stage("Reading")
    horizon = horizon_of(run, data=data)
    shares = run.shares.merge(run.settlements[["settlement", "outside"]])
    numbers = shares["start"].dt.date.map(years_by_date(horizon))
    progress.stage("Auditing", numbers.nunique())
    years = []
    for _, charges in shares.groupby(numbers):
        years.append(
            _audit_year(run, horizon, charges, lambda: Budget.of_seconds(time_limit, progress.status))
        )
        progress.advance()
    warnings = notice_among(horizon.warnings)
    warnings += dict.fromkeys(caveat for year in years for caveat in year.pop("caveats"))
    for year in years:
        if year["left_out"]:
            names = ", ".join(year["left_out"])
            warnings.append(f"From {year['start']}, the audit leaves out those outside for a time: {names}.")
        if year["days"] < NEARLY_A_YEAR:
            warnings.append(
                f"{year['start']} to {year['end']} is less than a year, where hindsight flatters a subgroup."
            )
    if is_billed_otherwise(run, horizon):
        warnings.append(BILLED_OTHERWISE)
        years = [year | {"verdict": "undecided", "exact": False} for year in years]
    if gap := run.summary["operating_gap"]:
        warnings.append(
            f"The audit's subgroups have hindsight, so its DSAT includes the operating gap, which is "
            f"{gap:,.2f} over the whole run. The lived audit gives them the same controller."
        )
    judged = [year for year in years if year["days"] >= NEARLY_A_YEAR] or years
    worst = max(judged, key=lambda year: (year["verdict"] == "fails", year["dsat"]))
    overall = {
        "verdict": worst_of(year["verdict"] for year in judged),
        "exact": all(year["exact"] for year in years),
    }
    return Audit(worst | overall | {"currency": run.scenario.currency, "years": years, "warnings": warnings})


def is_billed_otherwise(run: RunRecord, horizon: Horizon) -> bool:
    """Whether the run's bills with no battery differ from those that its days come to today."""
    if run.summary["versions"] == versions() and run.recipes is not None:
        return False
    bills = bills_with_no_battery(horizon, len(horizon))
    stored = read_table(run.folder, "bills", ["date", "building", "no_storage_cost"])
    days = (stored["date"] - pd.Timestamp(horizon.dates[0])).dt.days
    today = bills[days, pd.Index(horizon.names).get_indexer(stored["building"])]
    totals = stored.assign(today=today).groupby("building")[["no_storage_cost", "today"]].sum()
    return not np.allclose(totals["no_storage_cost"], totals["today"], rtol=1e-6, atol=CENT)


def horizon_of(run: RunRecord, plugins: Plugins = NO_PLUGINS, data: Path | None = None) -> Horizon:
    """The run's days again, if its inputs are as they were. `data` is where to look for files that moved."""
    scenario = stored_scenario(run.folder, data)
    if changes := differences(
        read_json(run.folder / MANIFEST)["inputs"], scenario, may_answer=run.recipes is None
    ):
        raise InputError(
            f"{run.folder}: the inputs changed after the run.", *changes, "Restore them, or run again."
        )
    return prepare(reread_run(run.folder, scenario).applied_to(scenario), plugins=plugins)


def years_by_date(horizon: Horizon) -> dict[dt.date, int]:
    """No game is divided between two years."""
    years: dict[dt.date, int] = {}
    while len(years) < len(horizon):
        stretch = stretch_from(horizon, len(years))
        years |= {horizon.dates[number]: horizon.year(stretch.start) for number in stretch}
    return years


def _audit_year(
    run: RunRecord, horizon: Horizon, charges: pd.DataFrame, budget: Callable[[], Budget]
) -> dict[str, Any]:
    """Buildings that an event kept outside for part of the year are left out, unless all were."""
    start, end = charges["start"].min().date(), charges["end"].max().date()
    numbers = range((start - horizon.dates[0]).days, (end - horizon.dates[0]).days + 1)
    outsiders = set(charges["building"][charges["outside"]])
    names = [name for name in horizon.names if name not in outsiders] or list(horizon.names)
    totals = charges.groupby("building")[["share", "capital", "owned_kwh", "owned_kw"]].sum().loc[names]
    charged = totals["share"].to_numpy()
    installed = totals[["owned_kwh", "owned_kw"]].sum().to_numpy() / charges["start"].nunique()

    table = read_table(run.folder, "cuts", filters=[("date", ">=", start), ("date", "<=", end)])
    cuts = (
        dict(zip(table["date"].dt.date, table["cuts"], strict=True))
        if len(names) == len(horizon.names)
        else {}
    )
    members = [horizon.names.index(name) for name in names]
    banks = _banks(run, horizon, numbers, members, cuts)
    price = daily_capital(horizon.terms(numbers.start), horizon.battery_price_factor(numbers.start))
    game = RebuildGame(banks, price.times(len(numbers)), guess=installed)
    grand = everyone(game.size)
    best_cost, best_size = game.cost(grand), game.sizes[grand]
    allocator = Allocator(game, Settlement())
    dsat = allocator.dsat(charged, budget())
    real_costs: dict[int, float] = {}
    if game.is_approximate:
        opening = peaks_before(run.folder, horizon, start, standings=True).of(members)
        days = [day.in_hindsight() for day in horizon.days(numbers, members)]
        real, error = RealBills(days, price, opening), PriceError(days, price)
        sizes, real_costs = _tried_on_real_bills(real, error, game, dsat.witness, len(numbers))
        # What the run itself paid is one of the group's real costs.
        best_cost, best_size = min(
            (real_costs.pop(grand), sizes[grand]), (float(charged.sum()), installed), key=lambda pair: pair[0]
        )
    regret = float(charged.sum()) - best_cost
    fair = charged - regret * parts_of(totals["capital"].to_numpy())
    if game.is_approximate:
        dsat, without = (largest_gain(shares, real_costs, names) for shares in (charged, fair))
    else:
        without = allocator.dsat(fair, budget())
    return {
        "start": str(start),
        "end": str(end),
        "days": len(numbers),
        "left_out": [name for name in horizon.names if name not in names],
        "verdict": verdict_of(dsat.low, None if real_costs else dsat.high),
        **dsat_fields(dsat, names),
        "sizing_regret": regret,
        "operating_gap": float(charges["operating_gap"][charges["building"].isin(names)].sum()),
        **{f"{key}_without_regret": value for key, value in dsat_fields(without, names).items()},
        "exact": dsat.exact and without.exact and not game.is_approximate,
        "caveats": [_ON_REAL_BILLS] * game.is_approximate,
        "charged": float(charged.sum()),
        "best_cost": best_cost,
        "energy_kwh": float(installed[0]),
        "power_kw": float(installed[1]),
        "best_energy_kwh": float(best_size[0]),
        "best_power_kw": float(best_size[1]),
        "coalitions_solved": len(game.solved),
    }


def _tried_on_real_bills(
    real: RealBills, error: PriceError, game: RebuildGame, witness: int, days: int
) -> tuple[dict[int, Floats], dict[int, float]]:
    """By coalition: the cheapest battery found, and its cost, for each building, the witness and all."""
    sizes: dict[int, Floats] = {}
    costs: dict[int, float] = {}
    game.single_costs()
    groups = [[c] for c in dict.fromkeys([everyone(game.size), witness]) if c.bit_count() > 1]
    for coalitions in [[1 << building for building in range(game.size)], *groups]:
        rows = np.array([players_in(coalition) for coalition in coalitions])
        members, private = rows.ravel().tolist(), rows.shape[1] == 1
        starts = [np.array([game.sizes[coalition] for coalition in coalitions])]
        if not (is_slight := error.is_slight(starts[0])):
            with suppress(UnboundedSizeError):
                bargains = best_sizes(
                    game.banks, rows, _BARGAIN * game.price.per_unit, game.tolerance, close_within=0.01
                )
                starts.append(np.array([each.size for each in bargains]))
        for start in starts:
            found = real.cheapest(members, start, private=private, if_losing=is_slight)
            paid = days * real.costs(members, found, private=private)
            for coalition, size, cost in zip(coalitions, found, paid.tolist(), strict=True):
                if cost < costs.get(coalition, np.inf):
                    sizes[coalition], costs[coalition] = size, cost
    return sizes, costs


def _banks(
    run: RunRecord, horizon: Horizon, numbers: range, members: list[int], cuts: Mapping[dt.date, Floats]
) -> list[CutBank]:
    """The year's blocks, each with the cuts that the run left for it."""
    banks = []
    for _, under_same_terms in groupby(horizon.days(numbers, members), key=lambda day: id(day.scenario)):
        for days in linked_days(list(under_same_terms), carry_by_month=True):
            opening = (
                peaks_before(run.folder, horizon, days[0].date).of(members)
                if has_monthly_peak(days)
                else None
            )
            banks.append(bank := CutBank(hindsight_block(days, opening)))
            if bank.block.stands_alone and days[0].date in cuts:
                bank.cuts = np.reshape(cuts[days[0].date], (-1, len(members) + 2))
    return banks


def peaks_before(folder: Path, horizon: Horizon, date: dt.date, *, standings: bool = False) -> Position:
    """The peaks that the run had paid for in the month of `date` by its morning.

    With `standings`, what tiers, ratchets and net metering remember of earlier months is there too.
    """
    count, first = len(horizon.names), horizon.dates[0]
    if not standings:
        first = max(date.replace(day=1), first)
    position = Position.fresh(count)
    if first == date:
        return position
    within = [("time", ">=", pd.Timestamp(first)), ("time", "<", pd.Timestamp(date))]
    steps = read_table(folder, "dispatch", ["time", "building", "community", *_FLOWS], within)
    for each, rows in steps.groupby(steps["time"].dt.date):
        order = np.argsort(pd.Index(horizon.names).get_indexer(rows["building"]), kind="stable")
        *kw, community = (rows[c].to_numpy()[order].reshape(count, -1) for c in (*_FLOWS, "community"))
        day = horizon.day((each - horizon.dates[0]).days)
        kw[:2] = day.as_dispatched(*kw[:2])
        groups = [np.flatnonzero(community[:, 0] == number).tolist() for number in np.unique(community)]
        position = Position.gathered(
            groups,
            [
                bill_day(day.of(g), Flows(*(f[g] for f in kw)), position.of(g), shared=False)[2]
                for g in groups
            ],
        )
        position = replace(position, accounts=np.zeros(count))
    return position
