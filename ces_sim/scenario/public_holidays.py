"""The public holidays of a country or a part of one, by name, from the `holidays` package."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from ces_sim.scenario.base import nearest, suggestion


@dataclass(frozen=True)
class Region:
    """A country's code, and that of a state or province where one is named."""

    country: str
    part: str | None = None

    def holidays(self, years: Iterable[int]) -> list[dt.date]:
        """Its public holidays, with the weekdays that stand in for those on a weekend."""
        import holidays

        return sorted(holidays.country_holidays(self.country, self.part, years=list(years)))


@cache
def region_named(text: str) -> Region:
    """The region of a name such as "Austria", "DE-BY" or "United States, California"."""
    import holidays
    from holidays.registry import COUNTRIES

    codes = {_plain(spelling): names[1] for names in COUNTRIES.values() for spelling in names}
    if _plain(text) in codes:
        return Region(codes[_plain(text)])
    name, *part = re.split(r"\s*[-/,:]\s*", text.strip(), maxsplit=1)
    if _plain(name) not in codes:
        hint = suggestion(name, [country.replace("_", " ").title() for country in COUNTRIES])
        raise ValueError(
            'should be a date, as 2024-03-29, a day of every year, as "25 Dec", or a country, '
            f'as "Austria" or "DE-BY". {hint}'.strip()
        )
    country = holidays.country_holidays(codes[_plain(name)])
    parts = {code: code for code in country.subdivisions} | dict(country.subdivisions_aliases)
    for spelling, code in parts.items():
        if part and _plain(spelling) == _plain(part[0]):
            return Region(codes[_plain(name)], code)
    hint = nearest("".join(part), parts) if parts else "Give the country alone."
    raise ValueError(f'{name} has no part "{"".join(part)}" with holidays of its own. {hint}')


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name))).casefold()
