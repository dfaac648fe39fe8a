"""A URDB record's tiers, minimums, ratchet and rollover, as NREL's System Advisor Model (SAM) reads them."""

import re
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from ces_sim.scenario.tariff_tiers import MAX_RATCHET_MONTHS
from ces_sim.tariffs.urdb.record import UrdbRecord, UrdbTier
from ces_sim.timeseries.series import Ints
from ces_sim.timeseries.tariff_structure import Ladder, Limit, Ratchet, Tier

Refuse = Callable[[str], None]

_KW_PER_UNIT = {"kw": 1.0, "kva": 1.0, "hp": 0.7457}
# SAM matches periods across months, for rolling credits over, at these hours of a weekday.
_ROLLOVER_HOURS = [0, 5, 11, 17]


def demand_unit(unit: str) -> tuple[float, bool] | None:
    """Parse a demand unit into its size in kW and whether it is charged daily. None if unknown."""
    found = re.fullmatch(r"(kw|kva|hp)( daily)?", unit.strip().lower())
    return (_KW_PER_UNIT[found[1]], bool(found[2])) if found else None


def demand_ladder(tiers: Sequence[UrdbTier], kilowatts: float) -> Ladder:
    *lower, last = tiers
    steps = (
        Tier(t.price / kilowatts, (Limit(t.max * kilowatts),) if t.max else ()) for t in lower if t.max != 0
    )
    return (*steps, Tier(last.price / kilowatts))


def energy_ladder(tiers: Sequence[UrdbTier], side: Literal["price", "sell"], refuse: Refuse) -> Ladder:
    """What each tier adds to the first one's price.

    If the first tier is in kWh per kW, then a tier in that unit which is followed by tiers in kWh has no
    price of its own. It only bounds those.
    """
    if len({getattr(tier, side) for tier in tiers}) == 1:
        return ()
    limits = [_energy_limit(tier, refuse) for tier in tiers]
    ladder, block = [], None
    for number, (tier, limit) in enumerate(zip(tiers, limits, strict=True)):
        if limit.per_kw:
            is_block_limit = limits[0].per_kw and number + 2 < len(tiers) and not limits[number + 1].per_kw
            if block := limit if is_block_limit else None:
                continue
        bounds = tuple(each for each in (limit, block) if each and each.amount < np.inf)
        ladder.append(Tier(getattr(tier, side) - getattr(tiers[0], side), bounds))
    return (*ladder[:-1], Tier(ladder[-1].price))


def _energy_limit(tier: UrdbTier, refuse: Refuse) -> Limit:
    found = re.fullmatch(r"kwh(?:/(kw|kva|hp))?( daily)?", (tier.unit or "kWh").strip().lower())
    if found is None:
        refuse(f'a tier of energyratestructure is in "{tier.unit}", which is not a known unit. Correct it')
        return Limit(np.inf)
    amount = np.inf if tier.max is None else tier.max
    return Limit(amount / _KW_PER_UNIT.get(found[1], 1.0), bool(found[1]), bool(found[2]))


def rollover(weekdays: Ints, count: int) -> tuple[tuple[int, ...], ...]:
    """By month and period: the period that takes over its credit from the month before, or -1."""
    table, periods = np.full((12, count), -1), weekdays[:, _ROLLOVER_HOURS]
    for month in range(12):
        # The earliest hour decides.
        for before, after in zip(periods[month - 1, ::-1], periods[month, ::-1], strict=True):
            table[month, before] = after
    return tuple(map(tuple, table.tolist()))


def ratchet(record: UrdbRecord, refuse: Refuse) -> Ratchet | None:
    """The record's demand ratchet. With no `lookbackrange` it looks back 11 months."""
    if not record.lookbackpercent:
        return None
    if not 0 < record.lookbackpercent <= 1:
        refuse(f"lookbackpercent is {record.lookbackpercent:g}. Make it a fraction, as 0.8 for 80%")
    if record.lookbackrange > MAX_RATCHET_MONTHS:
        refuse(f"lookbackrange is {record.lookbackrange}. Make it at most {MAX_RATCHET_MONTHS} months")
    counted = [month for month, counts in enumerate(record.lookbackmonths or ()) if counts]
    return Ratchet(record.lookbackpercent, record.lookbackrange or 11, frozenset(counted or range(12)))


def minimums(record: UrdbRecord, refuse: Refuse) -> tuple[float, float, float]:
    """The minimum charge per day, month and year."""
    amounts = {"day": 0.0, "month": record.minmonthlycharge, "year": record.annualmincharge}
    if record.mincharge:
        per = record.minchargeunits.rpartition("/")[2].strip().lower()
        if per not in amounts:
            refuse(f'minchargeunits is "{record.minchargeunits}". Make it "$/day", "$/month" or "$/year"')
        amounts[per] = record.mincharge
    return amounts["day"], amounts["month"], amounts["year"]
