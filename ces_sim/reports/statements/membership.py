"""How a member's community changed, in words that name nobody."""

import datetime as dt
from collections.abc import Sequence

from ces_sim.reports.phrases import counted
from ces_sim.results.model import EventRow, SettlementRow


def membership_change(
    name: str, before: SettlementRow, now: SettlementRow, events: Sequence[EventRow]
) -> str:
    """Who left or came between two of the member's consecutive settlements. Empty if nobody did."""
    gone, came = set(before.members) - set(now.members), set(now.members) - set(before.members)
    # A breakaway or merge is dated the last day of its period, and any other change the day after.
    dates: dict[str, dt.date] = {"breakaway": before.end, "leave": now.start, "move": now.start}
    departures = [e for e in events if dates.get(e.kind) == e.date and set(e.members) & {name, *gone}]
    sentences = []
    if own_departure := next((event for event in departures if name in event.members), None):
        others = len(set(own_departure.members) & set(before.members)) - 1
        company = f", together with {counted(others, 'other member')}" if others else ""
        sentences.append(f"You left your community on {own_departure.date}{company}.")
    elif gone:
        is_everyone = len(gone) == len(before.members) - 1 > 1
        who = f"{'All ' * is_everyone}{counted(len(gone), 'other member')}"
        sentences.append(f"{who} left on {departures[0].date if departures else now.start}.")
    if came:
        sentences.append(f"From {now.start} you share with {counted(len(came), 'new member')}.")
    return " ".join(sentences)
