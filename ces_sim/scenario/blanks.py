"""The prices that `init` leaves for the user to fill in."""

from collections.abc import Mapping
from typing import Any

from ces_sim.errors import InputError

BLANK = "fill in"
BUY = "tariff.buy"
BATTERY_PRICES = ("storage.energy_cost", "storage.power_cost")
WITHOUT_A_BUY_PRICE = {BUY: 0, "tariff.allow_sell_above_buy": True}
"""Overrides that let everything but prices be checked while the buy price is blank."""


class BlankBuyPriceError(InputError):
    """The scenario is as `init` wrote it, with no price of electricity."""


def without_blanks(table: dict[str, Any], origin: str) -> dict[str, Any]:
    """The table with its blank prices unset. A blank buy price is refused, as nothing can be billed."""
    blank = []
    for dotted in (BUY, *BATTERY_PRICES):
        name, key = dotted.split(".")
        section = table.get(name)
        if isinstance(section, Mapping) and section.get(key) == BLANK:
            blank.append(dotted)
            table = table | {name: {other: value for other, value in section.items() if other != key}}
    if BUY in blank and not table["tariff"].get("urdb"):
        raise BlankBuyPriceError(
            f'{origin}, {", ".join(blank)}: replace each "{BLANK}" with your own price, as in buy = 0.25.'
        )
    return table
