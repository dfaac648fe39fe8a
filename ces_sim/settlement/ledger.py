"""Money in whole cents."""

from collections.abc import Sequence

import numpy as np

from ces_sim.timeseries.series import Floats

CENT = 0.01
# Of a cent. Amounts that agree to so many digits are equal, whatever a solver left in the later ones.
_DIGITS = 4


def to_cents(amount: float) -> int:
    return round(round(amount * 100, _DIGITS))


def split_cents(
    amounts: Floats, total_cents: int, names: Sequence[str] = (), behind: Floats | float = 0.0
) -> list[int]:
    """Each amount rounded up or down to whole cents, so that they add up to `total_cents`.

    The odd cents go to the largest remainders, with the cents that each is `behind` added, and then by name.
    """
    exact = np.round(amounts * 100, _DIGITS)
    cents = np.floor(exact).astype(np.int64)
    claims = np.round(exact - cents + behind, _DIGITS)
    each, odd = divmod(total_cents - int(cents.sum()), len(cents))
    cents[np.lexsort((np.array(names or range(len(cents))), -claims, exact == cents))[:odd]] += 1
    return [int(amount) + each for amount in cents]


def pay_in_cents(
    kind: str,
    amounts: Floats,
    names: Sequence[str],
    unpaid: Sequence[dict[str, float]],
    total_cents: int | None = None,
) -> list[int]:
    """What each pays for `amounts`, with what rounding left `unpaid` before, which is brought up to date.

    `unpaid` is each one's money by kind of payment. As it is carried on, a member's payments of a kind stay
    within a cent of their exact sum. One that is ahead in another kind is the last to get an odd cent.
    """
    before = np.array([own.get(kind, 0.0) for own in unpaid])
    due, behind = amounts + before, 100 * (np.array([sum(own.values()) for own in unpaid]) - before)
    cents = split_cents(due, to_cents(due.sum()) if total_cents is None else total_cents, names, behind)
    for own, left in zip(unpaid, (due - np.array(cents) / 100).tolist(), strict=True):
        own[kind] = left
    return cents
