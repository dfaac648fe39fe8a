"""How a member's community and its stake changed, in words that name nobody."""

import datetime as dt
from collections.abc import Collection, Sequence

from ces_sim.reports.phrases import amount, counted
from ces_sim.results.model import EventRow, SettlementRow


def breakaway_after(name: str, settlement: SettlementRow, events: Sequence[EventRow]) -> list[str]:
    """A sentence for any breakaway from the member's community on the settlement's last day."""
    return [
        _departure(name, event.members, settlement.members, event.date)
        for event in events
        if (event.kind, event.date) == ("breakaway", settlement.end)
        and event.members[0] in settlement.members
    ]


def changes_between(
    name: str, before: SettlementRow, now: SettlementRow, events: Sequence[EventRow]
) -> list[str]:
    """Sentences on who left or came between two of the member's consecutive settlements."""
    sentences = breakaway_after(name, before, events)
    moves = [(event.kind, set(event.members)) for event in events if event.date == now.start]
    leavers = {who for kind, members in moves if kind in ("leave", "move") for who in members}
    if leavers := leavers.intersection(before.members):
        sentences.append(_departure(name, leavers, before.members, now.start))
    if any(kind in ("join", "buy-in") and name in members for kind, members in moves):
        sentences.append(f"You joined the community on {now.start}.")
    elif came := set(now.members) - set(before.members):
        sentences.append(f"From {now.start} you share with {counted(len(came), 'new member')}.")
    return sentences


def transfer_sentence(date: dt.date, debt: float, currency: str) -> str:
    """`debt` is what the member took on with a part of the battery, or was rid of if negative."""
    verb = "took over" if debt > 0 else "handed over"
    owed = amount(abs(debt), currency)
    return f"On {date} you {verb} a part of the battery, with the {owed} still owed on it."


def _departure(name: str, leavers: Collection[str], members: Collection[str], date: dt.date) -> str:
    if name in leavers:
        company = f", together with {counted(len(leavers) - 1, 'other member')}" if len(leavers) > 1 else ""
        return f"You left your community on {date}{company}."
    is_everyone = len(leavers) == len(members) - 1 > 1
    return f"{'All ' * is_everyone}{counted(len(leavers), 'other member')} left on {date}."
