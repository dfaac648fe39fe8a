"""The DSAT check and the run's stability, computed from the record alone."""

from itertools import groupby

import pandas as pd

from ces_sim.results.model import DsatCheck, Leavers, Partition, Stability
from ces_sim.results.verdicts import run_verdict
from ces_sim.settlement.ledger import CENT

# The absolute tolerance on the amounts in a review's row.
_ROUNDING = 1e-5
# The relative tolerance on a gain. The solver's tolerance can exceed a cent in a currency with small units.
_TIES = 1e-6


def dsat_check(reviews: pd.DataFrame) -> DsatCheck:
    """Check each review's outcome against its DSAT and the rules for leaving.

    Nobody may leave while DSAT is under a cent. And where nothing stands in the way, a positive DSAT
    must end in the breakaway of a subgroup that gains exactly that much. A breakaway that only an error or
    a taste explains is counted apart, and cannot have beaten DSAT. All leavers must have believed in a gain
    over their hurdle, and a subgroup that did so stays only for patience or consent. These tests use the
    figures that the review reported. The column `fault` comes from an independent check of the review.
    """
    active = reviews[reviews["enabled"]]
    left, positive = active["action"] == "breakaway", active["dsat_low"] >= CENT
    decided = positive | (active["dsat"] < CENT)
    misled = active["cause"].isin(["error", "taste"])
    margin = active["gain"] + active["error"] - active["hurdle"]
    slack = _ROUNDING + _TIES * active["gain"].abs()
    as_witness = left & ((active["gain"] - active["dsat_low"]).abs() < CENT + slack)
    may_wait = active["reason"].isin(["patience", "consent"]) | (active["dsat"] < CENT)
    violations = (
        (left & ~misled & (active["dsat"] < CENT))
        | (left & ~((margin > CENT - slack) & (active["gain"] < active["dsat"] + CENT + slack)))
        | (~left & ~may_wait & (margin > CENT + slack))
        | (active["frictionless"] & positive & ~as_witness)
        | (active["fault"] != "")
    )
    predicted = decided & (positive == left) & ~misled
    return DsatCheck(
        holds=not violations.any(),
        reviews=len(active),
        positive_dsat=int(positive.sum()),
        breakaways=int(left.sum()),
        by_error=int((active["cause"] == "error").sum()),
        by_taste=int((active["cause"] == "taste").sum()),
        predicted=int(predicted.sum()),
        violations=int(violations.sum()),
        unproved=int((~active["proved"]).sum()),
        stayed_because={
            reason: int(n) for reason, n in sorted(active["reason"].value_counts().items()) if reason
        },
    )


def stability(settlements: pd.DataFrame, reviews: pd.DataFrame, events: pd.DataFrame) -> Stability:
    """Summarise the breakaways. After one, `twin_run` replaces `money_lost`, the fee and the subsidy."""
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
    """The least exit fee, and the least total subsidy, that would prevent every breakaway."""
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
