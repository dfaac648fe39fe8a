"""Choose the time zone that days and tariff hours follow, and refuse times that cannot be matched."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.reading import zones
from ces_sim.meters.reading.notes import Notes
from ces_sim.meters.reading.timeline import Clock
from ces_sim.scenario.data import Data
from ces_sim.timeseries.series import Ints, Meters

SET_THE_ZONE = 'Set data.timezone to the buildings\' zone, such as "Europe/Vienna".'
# Elsewhere, several zones share one rule of clock changes.
_IDENTIFIED_BY_CLOCK_CHANGES = ("Europe/", "Pacific/")


def choose_zone(data: Data, clocks: Sequence[Clock], notes: Notes) -> tuple[dt.tzinfo | None, bool]:
    """The zone, and whether it was stated. An inferred zone may have the wrong offset from UTC."""
    if named := data.named_zone:
        return named, True
    dated = [clock for clock in clocks if not clock.yearless]
    stated = [(clock.zone, clock) for clock in dated if clock.zone]
    if not stated:
        inferred = next((clock for clock in dated if clock.inferred_zone), None)
        if inferred:
            notes.assume(
                "meters.zone_from_clock_changes", at=inferred.stamps.origin, zone=inferred.inferred_zone
            )
        return inferred.inferred_zone if inferred else None, False
    zone, leader = min(stated, key=lambda pair: (zones.is_utc(pair[0]), isinstance(pair[0], dt.timezone)))
    for clock in dated:
        if clock.zone is None and not zones.is_utc(zone):
            notes.assume("meters.zone_of_the_others", at=clock.stamps.origin, zone=zone)
        elif clock.zone is None or not (
            zones.is_utc(clock.zone) or _agree(zone, clock.zone, clock.localised(clock.zone)[1])
        ):
            raise InputError(
                f"{clock.stamps.origin}: its times are in {clock.zone or 'no stated zone'}, and those of "
                f"{leader.stamps.origin} in {zone}. {SET_THE_ZONE}"
            )
    notes.assume("meters.zone_from_file", at=leader.stamps.origin, zone=zone)
    return zone, True


def is_offset_known(zone: dt.tzinfo, known: bool) -> bool:
    """Whether a zone's offset from UTC can be relied on."""
    return known or str(zone).startswith(_IDENTIFIED_BY_CLOCK_CHANGES)


def require_matching_zones(clocks: Sequence[Clock], zone: dt.tzinfo | None, *, zone_known: bool) -> None:
    """Refuse to match local times with times in UTC, or at a fixed offset, where no zone links the two.

    `clocks` are those of one series, and `zone` is what the meters' files show.
    """
    stated = next((clock.zone for clock in clocks if clock.zone), None)
    inferred = any(
        c.inferred_zone and not c.yearless and is_offset_known(c.inferred_zone, known=False) for c in clocks
    )
    is_fixed = stated is not None and stated.utcoffset(None) is not None
    if is_fixed and not (zone and is_offset_known(zone, zone_known)):
        cause = f"its times are in {stated}, and the meters' are local times of no stated zone"
    elif zone and zones.is_utc(zone) and not (stated or inferred):
        cause = "its times are local times of no stated zone, and the meters' are in UTC"
    else:
        return
    raise InputError(f"{clocks[0].stamps.origin}: {cause}, so their hours cannot be matched. {SET_THE_ZONE}")


def _agree(zone: dt.tzinfo, other: dt.tzinfo, instants: Ints) -> bool:
    return zone is other or bool((zones.offsets(zone, instants) == zones.offsets(other, instants)).all())


def comparable_stamps(ours: Meters, theirs: Meters, whose: str) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """The stamps of two sets of meters, both with a zone or both without, so that they can be matched."""
    if ours.stamps.tz is not None and theirs.stamps.tz is not None:
        return ours.stamps, theirs.stamps
    if not (ours.clock_known and theirs.clock_known):
        own, others = (f"in {each.stamps.tz or 'no stated zone'}" for each in (theirs, ours))
        raise InputError(f"{whose}: its times are {own}, and the other meters' are {others}. {SET_THE_ZONE}")
    return ours.stamps.tz_localize(None), theirs.stamps.tz_localize(None)
