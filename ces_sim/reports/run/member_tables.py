"""A run's tables with a row for each member, for the terminal, the page and a notebook."""

from collections.abc import Mapping, Sequence
from itertools import count

from ces_sim.reports.figures.style import colour
from ces_sim.reports.phrases import baseline
from ces_sim.reports.run.answer import RunAnswer
from ces_sim.reports.run.purchase import Purchase, Stake
from ces_sim.reports.table import Table, percent
from ces_sim.reports.terminal.console import money
from ces_sim.results.reading import read_table
from ces_sim.settlement.ledger import CENT

_BATTERY = "The battery's meter"
_SHARED = {
    "taken_kwh": "Taken, kWh",
    "given_kwh": "Given, kWh",
    "sharing_fees": "Fees",
    "reward": "Reward",
    "sharing_only_cost": "Bill with sharing and no battery",
}


def costs(answer: RunAnswer) -> Table:
    summary, buildings = answer.summary, answer.summary["buildings"]
    fees = {
        name: b["exit_fees"] + b["switching_costs"] + b["account_payments"] for name, b in buildings.items()
    }
    debts = {name: b["debt_on_scrap"] for name, b in buildings.items()}
    extras = {"Fees": fees, "Owed on scrap": debts}
    extras = {heading: amounts for heading, amounts in extras.items() if any(amounts.values())}

    def row(name: str, none: float, own: float | None, share: float, names: list[str]) -> list[str]:
        more = [sum(amounts[each] for each in names) for amounts in extras.values()]
        saving, gain = none - share - sum(more), sum(answer.gains[each] for each in names)
        amounts = [none, own, share, *more, saving]
        return [name, *map(money, amounts), percent(saving / none if none > 0 else None), money(gain)]

    none, own, shared = (summary[key] for key in ("no_storage_cost", "own_battery_cost", "total_cost"))
    return Table(
        [
            "Building",
            baseline(summary),
            "Own battery",
            "Shared",
            *extras,
            "Saving",
            "%",
            "Gain over alone",
        ],
        [
            row(name, b["no_storage_cost"], b["own_battery_cost"], b["share"], [name])
            for name, b in buildings.items()
        ],
        total=row("Total", none, own, shared, list(buildings)),
        colours=[*map(colour, range(len(buildings)))],
    )


def stakes(purchase: Purchase) -> Table:
    def row(name: str, stake: Stake) -> list[str]:
        part = stake.paid / purchase.whole.paid if purchase.whole.paid else None
        earning = [money(stake.yearly_return), stake.payback] * purchase.has_payback
        return [name, money(stake.paid), percent(part), *earning]

    return Table(
        ["Building", "Stake", "Part", *["Return in a year", "Payback"] * purchase.has_payback],
        [row(*each) for each in purchase.stakes.items()],
        total=row("Total", purchase.whole),
        colours=[*map(colour, range(len(purchase.stakes)))],
    )


def gap(answer: RunAnswer) -> Table | None:
    """Each member's saving beside what hindsight would have given it."""
    if not answer.gap:
        return None
    parts = read_table(answer.run.folder, "shares", ["building", "operating_gap"]).groupby("building").sum()
    amounts = {}
    for name, building in answer.summary["buildings"].items():
        saving, part = building["no_storage_cost"] - building["share"], parts["operating_gap"][name]
        amounts[name] = [saving, part, saving + part]
    return _by_building(["Saving", "Part of the gap", "Saving in hindsight"], amounts)


def sharing(answer: RunAnswer) -> Table:
    """A battery on its own meter has a row too, so that the kWh taken and given add up to the same."""
    totals = read_table(answer.run.folder, "bills", ["building", *_SHARED]).groupby("building").sum()
    outcomes, totals = answer.summary["outcomes"], totals.loc[list(answer.gains)]
    whole = {"taken_kwh": "shared_kwh", "given_kwh": "shared_kwh", "sharing_fees": "sharing_fees"}
    rest = {key: outcomes[name] - totals[key].sum() for key, name in whole.items()}
    if max(rest.values()) >= CENT:
        label = next(name for name in (_BATTERY + "*" * n for n in count()) if name not in totals.index)
        totals.loc[label] = dict.fromkeys(_SHARED, 0.0) | rest
    kept = [key for key in _SHARED if key not in ("sharing_fees", "reward") or totals[key].any()]
    return _by_building([_SHARED[key] for key in kept], totals[kept].T.to_dict("list"))


def _by_building(header: Sequence[str], amounts: Mapping[str, Sequence[float]]) -> Table:
    return Table(
        ["Building", *header],
        [[name, *map(money, row)] for name, row in amounts.items()],
        total=["Total", *(money(sum(column)) for column in zip(*amounts.values(), strict=True))],
        colours=[*map(colour, range(len(amounts)))],
    )
