"""A run's tables with a row for each member. Every row and column adds up to the cent as it is shown."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count

import numpy as np

from ces_sim.reports.figures.style import colour
from ces_sim.reports.phrases import amount, counted
from ces_sim.reports.run.answer import RunAnswer
from ces_sim.reports.run.purchase import FirstPurchase
from ces_sim.reports.run.rounding import FEES, rounded
from ces_sim.reports.table import Table, percent, titled
from ces_sim.reports.terminal.console import money
from ces_sim.results.model import BuildingTotals, Finance, Investment
from ces_sim.results.reading import read_table
from ces_sim.settlement.ledger import CENT

_BATTERY_METER = "The battery's meter"


def costs(answer: RunAnswer) -> Table:
    amounts, figures = answer.amounts, BuildingTotals.figures()

    def where_paid(*keys: str) -> dict[str, list[str]]:
        return {figures[key].label: _with_total(amounts[key]) for key in keys if amounts[key].any()}

    paid = {"Shared": _with_total(amounts["share"]), **where_paid(*FEES, "debt_on_scrap")}
    baseline = answer.summary.no_storage_cost
    fractions = [building.saving_fraction for building in answer.buildings.values()]
    fractions.append(answer.summary.outcomes.saving / baseline if baseline > 0 else None)
    columns = {
        answer.baseline: _with_total(amounts["no_storage_cost"]),
        figures["own_battery_cost"].label: _with_total(amounts["own_battery_cost"]),
        **where_paid("own_battery_debt_on_scrap"),
        **paid,
        figures["saving"].label: _with_total(amounts["saving"]),
        "Saving, %": [*map(percent, fractions)],
        "Gain over alone": _with_total(amounts["gain"]),
    }
    note = (
        f"Saving = {' − '.join([answer.baseline, *paid])}. The gain over alone is the saving, less any that "
        "a battery of its own would give."
    )
    return _by_building(_over_the_run("What each building pays", answer), answer.buildings, columns, note)


def stakes(answer: RunAnswer, purchase: FirstPurchase) -> Table:
    members, whole = purchase.stakes.values(), purchase.whole
    columns, note = {"Stake": _with_total(stake.paid for stake in members)}, ""
    if whole.paid:
        # Hundredths of ten are tenths of a per cent.
        parts = rounded(10 * stake.paid / whole.paid for stake in members) / 10
        columns["Part"] = [*map(percent, [*parts, 1.0])]
    if purchase.has_payback:
        note = "The payback is the time from the start until the returns cover the stake, with no interest."
    finance = answer.summary.finance
    if finance and any(stake.kind in ("projected", "never") for stake in (*members, whole)):
        columns["Not yet earned back"] = _with_total(stake.unrecovered for stake in members)
        columns["Return in the last year"] = _with_total(stake.yearly_return for stake in members)
        fading = f", which fades by {finance.yearly_fade:.1%} a year" if finance.yearly_fade else ""
        note += (
            f" Past the run's {finance.years[-1]:.1f} years, what is not yet earned back comes in at the "
            f"last year's return{fading}, for as long as the battery lasts. A return is what the battery "
            "saves before repayments, and apart from what sharing alone would."
        )
    if purchase.has_payback:
        columns["Payback"] = [stake.payback for stake in (*members, whole)]
    title = f"Each member's stake{', after the grant' * bool(purchase.grant)}"
    return _by_building(titled(title, answer.currency), purchase.stakes, columns, note)


def gap(answer: RunAnswer) -> Table:
    shares = read_table(answer.run.folder, "shares", ["building", "operating_gap"])
    saving = answer.amounts["saving"]
    part = rounded(shares.groupby("building")["operating_gap"].sum().reindex(saving.index, fill_value=0.0))
    columns = {"Saving": saving, "Part of the gap": part, "Saving in hindsight": saving + part}
    return _by_building(
        _over_the_run("Each member's saving beside hindsight's", answer),
        answer.buildings,
        {heading: _with_total(amounts) for heading, amounts in columns.items()},
        "The operating gap is what running the battery really cost above the best that hindsight allows.",
    )


def sharing(answer: RunAnswer) -> Table:
    """A battery on its own meter has a row too, so that the kWh taken and given add up to the same."""
    headings = ["Taken, kWh", "Given, kWh", "Fees", "Reward", "Bill with sharing and no battery"]
    rows = {
        name: [b.taken_kwh, b.given_kwh, b.sharing_fees, b.reward, b.sharing_only_cost]
        for name, b in answer.buildings.items()
    }
    outcomes, members = answer.summary.outcomes, np.sum(list(rows.values()), axis=0)
    rest = [outcomes.shared_kwh, outcomes.shared_kwh, outcomes.sharing_fees] - members[:3]
    if rest.max() >= CENT:
        label = next(name for name in (_BATTERY_METER + "*" * n for n in count()) if name not in rows)
        rows[label] = [*rest, 0.0, 0.0]
    columns = {
        heading: _with_total(amounts)
        for heading, *amounts in zip(headings, *rows.values(), strict=True)
        if any(amounts) or heading not in ("Fees", "Reward")
    }
    return _by_building(_over_the_run("Sharing between meters", answer), rows, columns)


def investment(answer: RunAnswer, finance: Finance) -> Table:
    figures, members = Investment.figures(), [finance.buildings[name] for name in answer.buildings]
    everyone = [*members, finance.community]
    columns = {
        figures["npv"].label: _with_total(each.npv for each in members),
        f"{figures['irr'].label} per year": [percent(each.irr) for each in everyone],
        "Paid back within the run": [
            "no" if each.payback_years is None else f"after {each.payback_years:.1f} years"
            for each in everyone
        ],
    }
    title = titled(f"As an investment, discounted at {finance.discount_rate:.1%} a year", answer.currency)
    note = (
        "The value and the rate count the batteries' residual value of "
        f"{amount(finance.community.residual_value, answer.currency)} at the end. The payback does not."
    )
    return _by_building(title, answer.buildings, columns, note)


def _over_the_run(title: str, answer: RunAnswer) -> str:
    return titled(f"{title}, in total over {counted(answer.summary.days, 'day')}", answer.currency)


def _with_total(amounts: Iterable[float]) -> list[str]:
    """A column's cells, and then their sum. Amounts that are missing are dashes."""
    column = np.fromiter(amounts, float)
    if not np.isnan(column).any():
        column = rounded(column)
    return [*map(money, [*column, column.sum()])]


def _by_building(
    title: str, names: Iterable[str], columns: Mapping[str, Sequence[str]], note: str = ""
) -> Table:
    """Each column ends with its cell in the row of totals."""
    *rows, total = map(list, zip([*names, "Total"], *columns.values(), strict=True))
    colours = [*map(colour, range(len(rows)))]
    return Table(["Building", *columns], rows, total=total, colours=colours, title=title, note=note)
