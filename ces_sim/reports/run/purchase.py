"""What a meeting asks first: the price of the first batteries, each member's stake, and the payback."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ces_sim.optimisation.formulation.capital import DAYS_PER_YEAR
from ces_sim.reports.phrases import amount
from ces_sim.results.finance import battery_returns
from ces_sim.results.reading import RunRecord, read_table

_SHARE_COLUMNS = """settlement start end building no_storage_cost sharing_only_cost share repayment
    owned_kwh""".split()  # noqa: SIM905
_NEVER, _UNKNOWN = "never", "not within the run"


@dataclass(frozen=True)
class Stake:
    paid: float
    """Of the purchase price, after any grant."""
    yearly_return: float | None = None
    """What the battery saved in the run's mean year, after fees and upkeep and before repayments."""
    payback: str = "-"
    """In words. Like the return, it takes a run of a year."""


@dataclass(frozen=True)
class Purchase:
    price: float
    stakes: dict[str, Stake]
    whole: Stake
    lifetime_years: float
    """As long as it lasted in the run, or is expected to."""
    outlasts_the_battery: bool = False
    """Whether the payback comes after the end of that life, or never."""

    @property
    def has_payback(self) -> bool:
        """A run of less than a year has none, since other seasons differ."""
        return self.whole.yearly_return is not None

    @property
    def grant(self) -> float:
        return self.price - self.whole.paid


def purchase_of(run: RunRecord, lifetime_years: float) -> Purchase | None:
    """None where no battery was paid for at the start."""
    summary, investments = run.summary, run.investments
    first = investments[(investments["kind"] == "purchase") & (investments["day"] == 0)]
    if not (price := float(first["amount"].sum() + first["grant"].sum())):
        return None
    paid = first.groupby("building")["amount"].sum().reindex(list(summary["buildings"]), fill_value=0.0)
    if not (finance := summary["finance"]):
        stakes = {name: Stake(float(paid[name])) for name in paid.index}
        return Purchase(price, stakes, Stake(float(paid.sum())), lifetime_years)
    shares = read_table(run.folder, "shares", _SHARE_COLUMNS)
    shares["earned"] = battery_returns(shares)

    def stake(names: list[str], figures: Mapping[str, Any]) -> Stake:
        own, put_in = shares[shares["building"].isin(names)], float(paid[names].sum())
        totals = [summary["buildings"][name] for name in names]
        fees = sum(b["no_storage_cost"] - b["share"] - b["saving"] - b["debt_on_scrap"] for b in totals)
        yearly = float(own["earned"].sum() - fees) / summary["days"] * DAYS_PER_YEAR
        return Stake(put_in, yearly, _payback(figures, finance, own) if put_in else "-")

    stakes = {name: stake([name], finance["buildings"][name]) for name in paid.index}
    whole, life = stake(list(paid.index), finance["community"]), _life(summary, lifetime_years)
    is_late = whole.payback == _NEVER or (finance["community"]["payback_years"] or 0) > life
    return Purchase(price, stakes, whole, life, is_late)


def _life(summary: Mapping[str, Any], lifetime_years: float) -> float:
    finance = summary["finance"]
    for event in summary["events"]:
        if event["kind"] in ("replacement", "retirement"):
            days = int((pd.Timestamp(event["date"]) - pd.Timestamp(summary["start"])).days)
            return round(days / DAYS_PER_YEAR, 1)
    if not finance["years_left"]:
        return lifetime_years
    return round(float(finance["years"][-1] + finance["years_left"]), 1)


def _payback(figures: Mapping[str, Any], finance: Mapping[str, Any], shares: pd.DataFrame) -> str:
    """As seen. Or else at the pace of the run's last year, which fades with the battery and ends with it."""
    if figures["payback_years"] is not None:
        return f"{figures['payback_years']:.1f} years"
    if finance["years_left"] is None:
        return _UNKNOWN
    end = shares["end"].max()
    if not shares["owned_kwh"][shares["end"] == end].any():
        return _NEVER
    days = (shares["end"] - shares["start"]).dt.days + 1
    in_last_year = (DAYS_PER_YEAR - (end - shares["end"]).dt.days).clip(0, days) / days
    pace, fade = float(shares["earned"] @ in_last_year), finance["yearly_fade"]
    ahead = np.linspace(0, finance["years_left"], 200)
    # The last year's mean capacity is that of half a year ago.
    earned = pace / (1 + fade / 2) * (ahead - fade * ahead**2 / 2)
    owing = -sum(figures["cash_flows"])
    if earned[-1] < owing:
        return _NEVER
    return f"about {finance['years'][-1] + np.interp(owing, earned, ahead):.1f} years"


def purchase_sentence(purchase: Purchase, currency: str) -> str:
    grant = f", of which a grant pays {amount(purchase.grant, currency, 0)}" if purchase.grant >= 0.5 else ""
    price, payback = (
        f"The purchase price is {amount(purchase.price, currency, 0)}{grant}.",
        purchase.whole.payback,
    )
    if not purchase.has_payback:
        return f"{price} A run of less than a year cannot tell how soon that is earned."
    if payback.startswith("about"):
        return f"{price} At the pace of the run's last year, it is paid back in {payback}."
    return {
        "-": price,
        _NEVER: f"{price} It is never paid back: the battery's life ends first.",
        _UNKNOWN: f"{price} It is not paid back within the run.",
    }.get(payback, f"{price} It is paid back after {payback}.")
