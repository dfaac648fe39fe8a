"""A price series from a file, in the scenario's currency per kWh."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.price_reader import read_series
from ces_sim.scenario.tariff import PriceSeries
from ces_sim.tariffs import currencies
from ces_sim.tariffs.notes import TariffNotes
from ces_sim.timeseries.series import Floats, Meters

_ENERGY = re.compile(r"(?<![a-z])(?:per)?([km])wh(?:e|r|rs)?(?![a-z])")
# Bidding zones that would read as francs, groszy and rupees.
_ZONES = re.compile(r"(?<![A-Za-z])(FR|GR|RS)(?![A-Za-z]|\s*/)")
_LETTERS = {"c": "ct", "p": "pence"}
_EXAMPLES = '"EUR/MWh", "ct/kWh" or "per kWh"'


class _Unit(NamedTuple):
    kwh: float
    """The energy that a price is for."""
    currency: str = ""
    """The words that name the currency, if any."""

    @property
    def scale(self) -> float:
        """The factor from this unit to whole currency per kWh."""
        return (0.01 if any(map(currencies.is_hundredth, self.currency.lower().split())) else 1.0) / self.kwh


def _read_unit(text: str) -> _Unit | None:
    """The unit of price in a text such as "Day-ahead [EUR/MWh]". None if it names no energy."""
    text = _ZONES.sub(" ", currencies.with_dollar_codes(text))
    text = re.sub(r"(?<=[a-z]{2})(?=Per|[KM][Ww]h)|(?<=[A-Z]{3})(?=[Pp]er)", " ", text)
    text = re.sub(r"(?:(k)ilo|(m)ega)watt[ _-]?hours?", r" \1\2wh", text.replace("GBp", "pence").lower())
    # A lone letter is money only where it is plainly so: "p/kWh" and "c€/kWh", but not "Zone C $/MWh".
    text = re.sub(r"(?<![a-z])[cp](?=[€$)]|\s*/|[ _]per|_[km]wh)", lambda word: _LETTERS[word[0]], text)
    energy = _ENERGY.search(text)
    if not energy:
        return None
    before, after = map(currencies.words_of, _ENERGY.split(text, 1)[::2])
    # The money stands just before the energy ("EUR cent per kWh"), or else after it ("per kWh, in pence").
    beside = [word for word in before if word not in ("per", "pro", "je")][-2:], after[:2]
    currency = next(filter(None, map(_currency_among, beside)), "")
    return _Unit(1000.0 if energy[1] == "m" else 1.0, currency)


def _currency_among(words: Iterable[str]) -> str:
    """Join the words that name a currency, with ISO codes in capitals."""
    meant = {word: currencies.currency_codes(word) for word in words}
    return " ".join(w.upper() if w.upper() in codes else w for w, codes in meant.items() if codes)


def _currency_in_heading(heading: str) -> str:
    """A code or a sign in a heading with no unit of energy, as in "Price (EUR)"."""
    words = currencies.words_of(currencies.with_dollar_codes(heading))
    return _currency_among(word.lower() for word in words if re.fullmatch(r"[A-Z]{3}|\W", word))


def _stated_unit(text: str, key: str) -> _Unit:
    unit = _read_unit(text)
    if unit is None or not (unit.currency or re.fullmatch(r"\s*(per|/)?\s*[km]wh\s*", text.lower())):
        raise InputError(f'{key}.unit: "{text}" is not a known unit of price. Write it like {_EXAMPLES}.')
    return unit


def _heading_unit(heading: str, values: Floats) -> _Unit | None:
    unit = _read_unit(heading)
    # "Price per kWh" over figures such as 28 could mean cents or yen.
    return unit if unit and (unit.currency or np.median(np.abs(values)) <= unit.kwh) else None


def series_prices(series: PriceSeries, key: str, meters: Meters, notes: TariffNotes) -> Floats:
    """The price per kWh at each step, with its adders."""
    stated = None if series.unit is None else _stated_unit(series.unit, key)
    read = read_series(series.file, meters, key=key, dialect=series, gaps=series.gaps)
    place = f'{series.file.name}, column "{read.header}"'
    in_heading = _heading_unit(read.header, read.values) or _heading_unit(read.unit or "", read.values)
    unit = stated or in_heading
    if unit is None:
        raise InputError(f"{place}: the heading does not settle the unit. Set {key}.unit, like {_EXAMPLES}.")
    if in_heading and in_heading.scale != unit.scale:
        notes.warn("tariff.unit_overrides_heading", key=key, unit=series.unit, column=place)
    in_file = (in_heading and in_heading.currency) or _currency_in_heading(f"{read.header} {read.unit or ''}")
    if series.factor == 1:
        named = dict.fromkeys(filter(None, (in_file, unit.currency)))
        notes.currencies += [(f"{key} ({place})", currency, f"{key}.factor") for currency in named]
    prices: Floats = (series.factor * unit.scale * read.values + series.add) * (1 + series.tax)
    notes.add_assumptions(read.assumptions)
    code = "tariff.series" if series.factor == 1 else "tariff.series_with_factor"
    spread = {"lowest": prices.min(), "highest": prices.max(), "mean": prices.mean()}
    notes.assume(code, key=key, column=place, scale=unit.scale, factor=series.factor, **spread)
    return prices
