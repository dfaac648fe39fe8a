"""Match the demand charges of a changed tariff to the earlier ones. Peaks so far are stored by name."""

import re
from collections.abc import Sequence
from itertools import count

from ces_sim.timeseries.series import DemandCharge


def match_charge_names(charges: Sequence[DemandCharge], earlier: Sequence[DemandCharge]) -> dict[str, str]:
    """For each new charge's name: that of the earlier charge which it continues, or an unused one.

    A new name only tells the charge's position in the tariff. So a charge continues the one on the same
    steps; failing that, the one of its kind with most steps in common; and failing that, the one with its
    name.
    """
    pairs = [(_similarity(new, old), new.name, old.name) for new in charges for old in earlier]
    names: dict[str, str] = {}
    for similarity, new, old in sorted(pairs, key=lambda pair: pair[0], reverse=True):
        if any(similarity) and new not in names and old not in names.values():
            names[new] = old
    for charge in charges:
        if charge.name not in names:
            taken = {old.name for old in earlier} | set(names.values())
            options = (charge.name + (f" ({number})" if number > 1 else "") for number in count(1))
            names[charge.name] = next(name for name in options if name not in taken)
    return names


def _similarity(new: DemandCharge, old: DemandCharge) -> tuple[bool, float, bool]:
    if new.period != old.period:
        return False, 0.0, False
    overlap = float((new.active & old.active).sum() / max((new.active | old.active).sum(), 1))
    return overlap == 1, overlap * (_kind(new) == _kind(old)), new.name == old.name


def _kind(charge: DemandCharge) -> str:
    return re.sub(r"[\d() ]", "", charge.name)
