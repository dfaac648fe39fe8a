"""Buying, replacing, resizing and handing over a community's battery."""

from typing import TYPE_CHECKING

import numpy as np

from ces_sim.data.series import Floats
from ces_sim.simulation.coordinator import Coordinator
from ces_sim.simulation.stakes import buy, hand_over

if TYPE_CHECKING:
    from ces_sim.simulation.model import CommunityModel


def install(model: "CommunityModel", owners: Coordinator, size: Floats, ownership: Floats, day: int) -> None:
    if size.any():
        horizon = model._horizon
        paid, granted = buy(
            owners.holdings, ownership, size, day, horizon.terms(day), horizon.battery_price_factor(day)
        )
        model._record.investments("purchase", day, owners.names, paid, granted)


def sell_out(model: "CommunityModel", sellers: Coordinator, buyers: Coordinator, day: int) -> None:
    """The buyers take over the sellers' stakes, in proportion to their own, for the debt still on them."""
    debts, fractions = np.array([holding.balance(day) for holding in sellers.holdings]), buyers.ownership(day)
    hand_over(sellers.holdings, buyers.holdings, fractions)
    amounts = np.append(-debts, debts.sum() * fractions)
    model._record.investments("transfer", day, sellers.names + buyers.names, amounts)


def renew(model: "CommunityModel", community: Coordinator, day: int) -> None:
    """Replace what is spent. With new prices or terms, a community with no battery thinks again."""
    horizon, terms = model._horizon, model._horizon.terms(day)
    spent = np.array([holding.retire_spent(day, terms) for holding in community.holdings])
    held = community.sizes(day).sum(axis=0)
    size_is_given = terms.storage.energy_kwh is not None
    rethinks = day > 0 and horizon.epoch(day) != horizon.epoch(day - 1) and not (held.any() or size_is_given)
    if not (spent.any() or rethinks):
        return
    size = np.zeros(2)
    if community.outside or (terms.ageing.enabled and not terms.ageing.replace):
        pass
    elif size_is_given and not terms.ageing.enabled:
        size = spent.sum(axis=0)
        install(model, community, size, spent.sum(axis=1) / spent.sum(), day)
    else:
        best, ownership = model._plans.shared(community.members, day)
        size = np.maximum(best - held, 0)
        install(model, community, size, ownership, day)
    if spent.any():
        model._record.event("replacement" if size.any() else "retirement", community)
    elif size.any():
        model._record.event("purchase", community)


def resize(model: "CommunityModel", community: Coordinator, size: Floats | None, day: int) -> None:
    """Buy or scrap the difference to `size`, or to the best size. Scrapping does not end the repayments."""
    held = community.sizes(day).sum(axis=0)
    if size is None:
        size, _ = model._plans.shared(community.members, day)
    ownership = community.ownership(day) if held.any() else model._plans.shared(community.members, day)[1]
    for holding in community.holdings:
        holding.shrink(np.divide(size, held, out=np.ones(2), where=size < held))
    install(model, community, np.maximum(size - held, 0), ownership, day)
    model._record.event("resize", community)
