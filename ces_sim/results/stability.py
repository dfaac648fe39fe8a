"""The DSAT check and the run's stability, computed from the record alone."""

from itertools import groupby

import pandas as pd

from ces_sim.results.model import DsatCheck, Leavers, Partition, Stability
from ces_sim.results.verdicts import run_verdict
from ces_sim.settlement.ledger import CENT

# Of the figures in a review's row.
_ROUNDING = 1e-5
# Of a gain. Subgroups tie within the solver's tolerance, which in a small unit of money is over a cent.
_TIES = 1e-6


def dsat_check(reviews: pd.DataFrame) -> DsatCheck:
    """Hold what happened against what DSAT foretold, and against the rules for leaving.

    Nobody may leave while DSAT is under a cent. And where nothing stands in the way, a positive DSAT
    must end in the breakaway of a subgroup that gains exactly that much. A breakaway that only an error or
    a taste explains is counted apart, and cannot have beaten DSAT. All leavers must have believed in a gain
    over their hurdle, and a subgroup that did so stays only for patience or consent. Those figures are the
    review's own. `fault` is not: it is what an inspection found from the members and the game.
    """
    held = reviews[reviews["enabled"]]
    left, positive = held["action"] == "breakaway", held["dsat_low"] >= CENT
    decided = positive | (held["dsat"] < CENT)
    misled = held["cause"].isin(["error", "taste"])
    margin = held["gain"] + held["error"] - held["hurdle"]
    slack = _ROUNDING + _TIES * held["gain"].abs()
    as_witness = left & ((held["gain"] - held["dsat_low"]).abs() < CENT + slack)
    may_wait = held["reason"].isin(["patience", "consent"]) | (held["dsat"] < CENT)
    violations = (
        (left & ~misled & (held["dsat"] < CENT))
        | (left & ~((margin > CENT - slack) & (held["gain"] < held["dsat"] + CENT + slack)))
        | (~left & ~may_wait & (margin > CENT + slack))
        | (held["frictionless"] & positive & ~as_witness)
        | (held["fault"] != "")
    )
    predicted = decided & (positive == left) & ~misled
    return DsatCheck(
        holds=not violations.any(),
        reviews=len(held),
        positive_dsat=int(positive.sum()),
        breakaways=int(left.sum()),
        by_error=int((held["cause"] == "error").sum()),
        by_taste=int((held["cause"] == "taste").sum()),
        predicted=int(predicted.sum()),
        violations=int(violations.sum()),
        unproved=int((~held["proved"]).sum()),
        stayed_because={
            reason: int(n) for reason, n in sorted(held["reason"].value_counts().items()) if reason
        },
    )


def stability(settlements: pd.DataFrame, reviews: pd.DataFrame, events: pd.DataFrame) -> Stability:
    """Where somebody left, only a twin run tells the money lost and the prices of holding on to the end."""
    breakaways = events[events["kind"] == "breakaway"]
    first = breakaways["date"].min() if len(breakaways) else None
    periods = [(start.date(), sorted(group)) for start, group in settlements.groupby("start")["members"]]
    changes = [next(same) for _, same in groupby(periods, key=lambda period: period[1])]
    seen = [repr(partition) for _, partition in changes]
    merges = int((events["kind"] == "merge").sum())
    fee, subsidy = retention_prices(reviews)
    return Stability(
        verdict=run_verdict(settlements, reviews),
        held_together=breakaways.empty,
        breakaways=len(breakaways),
        merges=merges,
        first_breakaway=first and first.date(),
        days_to_first_breakaway=first and (first - settlements["start"].min()).days + 1,
        cycled=bool(merges and len(breakaways) and len(set(seen)) < len(seen)),
        largest_dsat=float(reviews["dsat"].max()) if len(reviews) else None,
        least_exit_fee=fee,
        least_subsidy=subsidy,
        money_lost=0.0,
        leavers=None,
        partitions=[Partition(start=start, communities=partition) for start, partition in changes],
    )


def retention_prices(reviews: pd.DataFrame) -> tuple[float | None, float | None]:
    """The exit fee, and the subsidy in all, that would have kept everyone in at these reviews."""
    fees, subsidies = reviews["least_exit_fee"], reviews["least_subsidy"]
    return (
        float(fees.to_numpy().max(initial=0)) if fees.notna().all() else None,
        float(subsidies.sum()) if subsidies.notna().all() else None,
    )


def leavers_outcomes(
    events: pd.DataFrame, shares: pd.DataFrame, ledger: pd.DataFrame, twin: pd.DataFrame
) -> list[Leavers]:
    """For each breakaway, what its leavers paid from then on, against their shares in the `twin` run."""
    outcomes = []
    for event in events[events["kind"] == "breakaway"].itertuples():
        paid, had_they_stayed = (
            float(table["share"][table["building"].isin(event.members) & (table["start"] > event.date)].sum())
            for table in (shares, twin)
        )
        fees = ledger[
            (ledger["kind"] != "settlement")
            & ledger["building"].isin(event.members)
            & (ledger["date"] >= event.date)
        ]
        paid += int(fees["cents"].sum()) / 100
        outcomes.append(
            Leavers(
                date=event.date.date(),
                members=event.members,
                paid=paid,
                had_nobody_left=had_they_stayed,
                better_off=had_they_stayed - paid >= CENT,
            )
        )
    return outcomes
