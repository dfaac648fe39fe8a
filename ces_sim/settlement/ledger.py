"""Round payments to whole cents, so that they add up and no rounding error accumulates."""

from collections.abc import Sequence

import numpy as np

from ces_sim.timeseries.series import Floats

CENT = 0.01
# Amounts are first rounded to this many decimals of a cent, to remove solver noise.
_DIGITS = 4


def to_cents(amount: float) -> int:
    return round(round(amount * 100, _DIGITS))


def split_cents(
    amounts: Floats, total_cents: int, names: Sequence[str] = (), arrears: Floats | float = 0.0
) -> list[int]:
    """Each amount rounded up or down to whole cents, so that they add up to `total_cents`.

    This is the largest remainder method. `arrears`, in cents, are added to the remainders, and ties are
    broken by name.
    """
    exact = np.round(amounts * 100, _DIGITS)
    cents = np.floor(exact).astype(np.int64)
    claims = np.round(exact - cents + arrears, _DIGITS)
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
    """The cents that each pays for `amounts`, with earlier rounding carried over in `unpaid`.

    `unpaid` is each member's remainder by kind of payment, and is updated. So a member's payments of one kind
    stay within a cent of their exact sum. One that has overpaid in another kind is the last to get an odd
    cent.
    """
    before = np.array([owed.get(kind, 0.0) for owed in unpaid])
    due, arrears = amounts + before, 100 * (np.array([sum(owed.values()) for owed in unpaid]) - before)
    cents = split_cents(due, to_cents(due.sum()) if total_cents is None else total_cents, names, arrears)
    for owed, left in zip(unpaid, (due - np.array(cents) / 100).tolist(), strict=True):
        owed[kind] = left
    return cents
