"""The [contract] section: prices that are known in advance."""

import datetime as dt
from typing import Final, Literal, Self

from pydantic import Field, model_validator

from ces_sim.scenario.base import Number, Section

MID_MARKET: Final = "mid-market"
# Tolerance on the subscriptions' sum, relative to the sum of their absolute values.
_ROUNDING = 1e-3


class Contract(Section):
    """The prices of `settlement.rule = "contract"`. What they leave of the cost goes by ownership."""

    shared_price: Number | Literal["mid-market"] = 0.0
    """What a member pays for each kWh that it takes, and gets for each that it gives. `mid-market` is the
    mean of its buy and sell prices in each step."""
    drawn_price: Number = 0.0
    """What a member pays for each kWh that it draws from its account in the battery."""
    subscription: dict[str, Number] = Field(default_factory=dict)
    """By building: what it pays a day, or gets if negative. The amounts add up to 0."""
    design_until: dt.date | None = None
    """A run also designs the most stable contract on the periods that end before this day, and reports how
    it fares on the later ones. That does not change what the run charges."""

    @model_validator(mode="after")
    def _subscriptions_add_up(self) -> Self:
        amounts = self.subscription.values()
        if abs(sum(amounts)) > _ROUNDING * sum(map(abs, amounts)):
            raise ValueError(
                f"subscription adds up to {sum(amounts):g}. Make contract.subscription add up to 0, with "
                "negative amounts for those who are paid"
            )
        return self
