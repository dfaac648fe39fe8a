"""Time zones on arrays of seconds since 1970. An instant is in UTC, and a wall time is what clocks show."""

import datetime as dt
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from ces_sim.meters.reading.request import DAY, HOUR, Ints, Mask

_NAMES = """Europe/Berlin Europe/London Europe/Athens America/New_York Australia/Sydney Pacific/Auckland
    America/Chicago America/Denver America/Los_Angeles America/Anchorage America/Halifax America/St_Johns
    Australia/Adelaide America/Santiago Asia/Jerusalem Atlantic/Azores Africa/Cairo America/Mexico_City
    America/Sao_Paulo Europe/Moscow"""
_COMMON = tuple(map(ZoneInfo, _NAMES.split()))
CLOCK_RULES = _COMMON[:6]
"""One zone for each rule of clock changes that can be recognised from wall times alone."""
_RECENTLY = 19_723 * DAY  # 1 January 2024.
_BLOCK, _NONE = 366 * DAY, dt.timedelta()


def offsets(zone: dt.tzinfo | None, instants: Ints) -> Ints:
    """Seconds by which the zone is ahead of UTC at each instant."""
    if zone is None or not len(instants):
        return np.zeros(len(instants), np.int64)
    blocks = range(int(instants.min()) // _BLOCK, int(instants.max()) // _BLOCK + 1)
    since, offset = np.array([change for block in blocks for change in _changes(zone, block)]).T
    return np.asarray(offset[np.searchsorted(since, instants, side="right") - 1])


def wall(zone: dt.tzinfo | None, instant: int) -> int:
    """What the zone's clocks read at an instant."""
    then = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=int(instant))
    return int(instant) + round((then.astimezone(zone or dt.UTC).utcoffset() or _NONE).total_seconds())


def standard_offset(zone: dt.tzinfo | None, instant: int = _RECENTLY) -> int:
    """The zone's offset without daylight saving, in the year around `instant`."""
    return int(offsets(zone, instant + np.array([-91, 0, 91, 182]) * DAY).min())


def instants(zone: dt.tzinfo | None, walls: Ints) -> tuple[Ints, Ints, Mask]:
    """The first and last instant at which the clocks read each time, and whether they ever do."""
    before, after = offsets(zone, walls - DAY), offsets(zone, walls + DAY)
    first, last = walls - before, walls - after
    first_holds, last_holds = offsets(zone, first) == before, offsets(zone, last) == after
    first = np.where(last_holds & ~first_holds, last, first)
    return first, np.where(last_holds, last, first), first_holds | last_holds


def midnight(zone: dt.tzinfo | None, date: dt.date, days_later: int = 0) -> int:
    return int(instants(zone, np.array([((date - dt.date(1970, 1, 1)).days + days_later) * DAY]))[0][0])


def fixed(offset: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(seconds=offset))


def with_offsets(times: Ints, given: Ints, named: dt.tzinfo | None = None) -> dt.tzinfo:
    """A zone that has the given offsets at the given instants, or else UTC."""
    candidates = filter(None, [named, fixed(int(given[0])), *_COMMON])
    return next((zone for zone in candidates if (offsets(zone, times) == given).all()), dt.UTC)


def with_standard_offset(offset: float) -> list[dt.tzinfo]:
    return [zone for zone in _COMMON if standard_offset(zone) == offset]


def may_be_local(zone: dt.tzinfo, instants: Ints) -> bool:
    """False for UTC, and for an offset that stays fixed while the zones that have it change their clocks."""
    if zone.utcoffset(None) is None or not (offset := wall(zone, 0)):
        return not is_utc(zone)
    changing = any((offsets(one, instants) == offset + HOUR).any() for one in with_standard_offset(offset))
    return not changing or any((offsets(other, instants) == offset).all() for other in _COMMON)


def is_utc(zone: dt.tzinfo) -> bool:
    return zone.utcoffset(None) == dt.timedelta(0)


@lru_cache(maxsize=2048)
def _changes(zone: dt.tzinfo, block: int) -> list[tuple[int, int]]:
    """Pairs of a starting instant and an offset, to 15 minutes, for the 366 days numbered `block`."""
    found = [(block * _BLOCK, wall(zone, block * _BLOCK) - block * _BLOCK)]
    for day in range(block * _BLOCK + DAY, (block + 1) * _BLOCK + 1, DAY):
        if (new := wall(zone, day) - day) != found[-1][1]:
            found.append((next(t for t in range(day - DAY, day + 1, 900) if wall(zone, t) - t == new), new))
    return found
