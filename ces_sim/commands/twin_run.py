"""What breakaways cost, from a twin of the run in which nobody leaves."""

from ces_sim.progress import Progress
from ces_sim.results.model import Stability, Summary
from ces_sim.results.reading import as_frame
from ces_sim.results.stability import leavers_outcomes, retention_prices
from ces_sim.results.summary import Tables
from ces_sim.results.tables import to_arrow
from ces_sim.simulation.model import CommunityModel
from ces_sim.simulation.record import Columns


def against_nobody_leaving(
    summary: Summary, table: Tables, twin: CommunityModel, progress: Progress, *, leavers: bool
) -> Stability:
    """The run's stability, with what the splits cost and what would have prevented them."""
    total_cost, shares, reviews = _simulate(twin, progress, keep_shares=leavers)
    beyond_shares = sum(each.switching_costs + each.debt_on_scrap for each in summary.buildings.values())
    outcomes = None
    if leavers:
        twin_shares = as_frame(to_arrow("shares", shares))
        outcomes = leavers_outcomes(table("events"), table("shares"), table("ledger"), twin_shares)
    fee, subsidy = retention_prices(as_frame(to_arrow("reviews", reviews)))
    lost = summary.total_cost + beyond_shares - total_cost
    return summary.stability.model_copy(
        update={
            "money_lost": float(lost),
            "leavers": outcomes,
            "least_exit_fee": fee,
            "least_subsidy": subsidy,
        }
    )


def _simulate(
    twin: CommunityModel, progress: Progress, *, keep_shares: bool
) -> tuple[float, list[Columns], list[Columns]]:
    """Run the twin, and return its total cost, shares and reviews. Other rows are dropped to save memory."""
    progress.stage("Simulating with nobody leaving", len(twin.setup.horizon))
    total_cost = 0.0
    shares: list[Columns] = []
    reviews: list[Columns] = []
    while twin.running:
        twin.step()
        tables = twin.record.take()
        total_cost += sum(
            float((b["bill"] + b["wear"] + b["capital"] + b["battery_bill"]).sum()) for b in tables["bills"]
        )
        paid = [b for b in tables.get("ledger", []) if b["kind"][0] == "switching_cost" and b["building"][0]]
        total_cost += sum(batch["cents"][0] for batch in paid) / 100
        total_cost -= sum(b["amount"].sum() for b in tables.get("investments", []) if b["kind"][0] == "scrap")
        shares += tables.get("shares", []) if keep_shares else []
        reviews += tables.get("reviews", [])
        progress.advance()
    return total_cost, shares, reviews
