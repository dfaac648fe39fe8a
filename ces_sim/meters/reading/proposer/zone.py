"""The zone that a table states for its times: beside them, or in a heading, a column or a title."""

import datetime as dt
import re
from collections.abc import Iterator
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ces_sim.meters.reading import numbers, vocabulary, zones
from ces_sim.meters.reading.proposer.draft import Draft
from ces_sim.meters.reading.request import HOUR, Floats
from ces_sim.meters.reading.spellings import times_of
from ces_sim.meters.reading.timed import TimedTable
from ces_sim.meters.reading.timeline import Clock, Stamps
from ces_sim.scenario.data import Dialect

# Names that stand for a region's clocks all year, in summer too.
_REGIONS = {"Europe/Berlin": "CES?T|MES?Z|Central European", "Europe/Athens": "EES?T|Eastern European"}
_REGIONS |= {"Europe/London": "BST|WES?T", "Australia/Sydney": "AEDT", "Pacific/Auckland": "NZDT"}
_AMERICAN = {"New_York": "Eastern", "Chicago": "Central", "Denver": "Mountain", "Los_Angeles": "Pacific"}
_REGIONS |= {f"America/{c}": rf"{w[0]}[DP]T|{w} (Prevailing |Daylight )?Time" for c, w in _AMERICAN.items()}
_HOURS = {"UTC": 0, "GMT": 0, "AEST": 10, "NZST": 12, "NEM time": 10, "Australian Eastern Standard": 10}
_HOURS |= {f"{word} Standard": -5 - at for at, word in enumerate(_AMERICAN.values())}
_AMBIGUOUS = {"EST": (-5, 10), "CST": (-6, 8, 9.5), "MST": (-7, 8), "PST": (-8, 8), "IST": (5.5, 1, 2)}
_OFFSET = re.compile(r"(?i)(?:(?<![a-z])(?:utc|gmt)\s*|^)([+\-−])\s*(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)")
_ALL_YEAR = re.compile(r"(?i)winter ?(?:zeit|time)|normalzeit|(?:no|without) (?:dst|daylight)|ohne sommer")


def stated_zone(draft: Draft) -> None:
    """Set `stamp_timezone` to the first zone stated. If that is ambiguous, the clock changes decide."""
    timed, request = draft.timed, draft.request
    meanings = (_meanings(draft, text) for text in _statements(draft))
    if timed.zone or request.recipe.stamp_timezone or not (meant := next(filter(None, meanings), None)):
        return
    blank = numbers.blanks(draft.table.cells[max(draft.numeric, default=0)])
    times, counts = np.unique(timed.walls[~blank | blank.all()], return_counts=True)
    walls = np.repeat(times, np.maximum(counts // int(np.median(counts)), 1))  # Those of one series.
    clock = Clock(Stamps(draft.origin, request, walls, walls, lambda: np.zeros(0)))
    zone = meant[-1] if timed.times.tags in ({"CET"}, {"MEZ"}, {"EET"}) else min(meant, key=clock.misfit)
    key = request.option("stamp_timezone")
    request.notes.assume("reading.stated_zone", at=draft.origin, zone=zone, key=key)
    draft.fill(stamp_timezone=str(zone))


def _statements(draft: Draft) -> Iterator[str]:
    table, timed, heading = draft.table, draft.timed, draft.table.headings[draft.timed.columns[0]]
    yield from (" ".join(sorted(timed.times.tags)), *(table.headings[index] for index in timed.columns))
    yield from (" ".join(table.sample(i)) for i in draft.textual if draft.said(i).words & vocabulary.ZONE)
    for index in (i for i in table.cells.columns[:50] if i not in timed.columns and table.sample(i)):
        said, is_unix = draft.said(index).words, re.fullmatch(r"1\d{9}", table.sample(index)[0])
        if {"utc", "offset"} <= said and table.mostly(index, numbers.is_number):
            yield from _with_offsets(timed, table.numbers(index, draft.request) * HOUR)
        elif ("utc" in said or (is_unix and said & vocabulary.TIME)) and not said & vocabulary.END:
            yield from _with_offsets(timed, timed.walls - times_of([table.cells[index]], Dialect()).seconds)
    lines = [" ".join(row) for row in (*table.titles, *timed.remarks[-50:].to_numpy().tolist())]
    own = re.compile(rf"(?i)(?<!\w){re.escape(heading or '?')}(?: in | is |: )([^,;]+)")
    yield from (found[1] for found in map(own.search, lines) if found)
    # A zone next to a time, such as that of the download, applies only to that time.
    untimed = (line for line in lines if not re.search(r"(?<![\d+−-])\d+:\d\d", line))
    yield from () if "local" in heading.lower() else untimed


def _with_offsets(timed: TimedTable, offsets: Floats) -> Iterator[str]:
    if (np.abs(offsets) <= 14 * HOUR).all() and not (offsets % 900).any():
        yield str(zones.with_offsets(timed.walls - offsets.astype(np.int64), offsets.astype(np.int64)))


def _meanings(draft: Draft, text: str) -> list[dt.tzinfo]:
    """The zones that some words may mean, the likeliest first."""

    def says(name: str) -> bool:
        return bool(re.search(rf"(?<![A-Z])(?:{name})(?![A-Za-z])", text.replace("_utc", " UTC")))

    if (named := re.search(r"\b[A-Z]\w+/[A-Z][\w/+-]+", text)) and named[0] in available_timezones():
        return [ZoneInfo(named[0])]
    for region in (ZoneInfo(region) for region, names in _REGIONS.items() if says(names)):
        return [region, zones.fixed(zones.standard_offset(region))][:: -1 if _ALL_YEAR.search(text) else 1]
    hours: list[float] = [own for name, own in _HOURS.items() if says(name)]
    if found := _OFFSET.search(text):
        hours = [(1 if found[1] == "+" else -1) * (int(found[2]) + int(found[3] or 0) / 60)]
    for name in (name for name in (*_AMBIGUOUS, *draft.timed.times.tags) if not hours and says(name)):
        hours = [_by_the_local_zone(draft, name) / HOUR]
    meant = [zones.fixed(hours[0] * HOUR), *zones.with_standard_offset(hours[0] * HOUR)] if hours else []
    # Windows names a region by its offset in winter: "(UTC+01:00) Amsterdam, Berlin".
    return meant[1:] + meant[:1] if re.search(r"\d\) ?[A-Z][a-z]+,", text) else meant


def _by_the_local_zone(draft: Draft, name: str) -> float:
    """Resolve an ambiguous abbreviation to an offset in seconds, by the buildings' zone. Otherwise ask."""
    local, ways = draft.request.timezone, [own * HOUR for own in _AMBIGUOUS.get(name, ())]
    if local and dt.datetime(2024, 1, 15, tzinfo=local).tzname() == name:
        return zones.standard_offset(local)
    if ways and ways[0] < 0 and re.match("America|US|Canada", str(local)):
        return ways[0]
    shown = draft.table.excerpt(draft.timed.columns, [0])
    doubt = f'{draft.origin}: "{name}" may stand for several zones.{shown}'
    names = [str(zones.fixed(offset)) for offset in ways] or [str(local or "UTC")]
    raise draft.request.ask(doubt, "stamp_timezone", {f"{name} is {zone}": zone for zone in names})
