"""What the words of a heading mean, in the languages that meter exports come in."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ces_sim.data.reading.channel import Flow
from ces_sim.data.reading.notes import listed, quoted
from ces_sim.errors import InputError
from ces_sim.scenario.base import nearest
from ces_sim.scenario.data import UNITS


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


START = _set("start starts starting begin beginning from von ab beginn anfang debut inicio desde van inizio")
END = _set("end ends ending to until bis ende fin hasta tot fine")
DATE = _set("date datum day tag jour fecha data dia dato")
CLOCK = _set("time hour hours hr zeit uhrzeit stunde heure hora ora tijd tid uur")
TIME = START | END | DATE | CLOCK | _set("datetime timestamp zeitstempel zeitpunkt messzeitpunkt horodate")
TIME |= _set("period interval zeitraum mtu month monat utc epoch ts")
TOTAL = _set("total totals sum summe gesamt gesamtsumme subtotal totaal totale somme suma")
SUMMARY = TOTAL | _set("average mean min max minimum maximum peak mittelwert durchschnitt moyenne")
BUILDING = _set("building name site home house household member customer gebaude haus batiment edificio")
NUMBERING = _set("number no nr id code point nummer")
METER = _set("meter id nmi mpan account zahlpunkt zaehlpunkt zahler zahlernummer ean cups prm serial")

# In order of precedence: "net import" is import, and "exported generation" is export.
_FLOWS: dict[Flow, frozenset[str]] = {
    "export": _set("export exports exported received feed einspeisung netzeinspeisung uberschuss injection")
    | _set("teruglevering vertida immessa"),
    "import": _set("import imports imported delivered bezug netzbezug soutirage afname levering prelevata"),
    "net": _set("net netto saldo"),
    "generation": _set("generation generated production produced solar pv yield erzeugung produktion")
    | _set("ertrag opwek generacion produzione"),
    "load": _set("load consumption consumed usage use used demand verbrauch stromverbrauch last lastgang")
    | _set("consommation consumo verbruik forbrug"),
}
_AMOUNT = _set("value values energy power electricity electric reading amount quantity wert werte messwert")
_AMOUNT |= _set("energie leistung menge strom valeur puissance valor waarde")
_FILLER = _set("in of the per grid active real gross measured metered average mean total interval hourly ac")
_FILLER |= _set("gemessener gemessene gemessen from to")
_ASIDE = _set(
    "cost costs price notes note comment comments remark remarks status quality flag type unit units"
)
_ASIDE |= _set("uom duration temperature temp estimated ersatzwert qualitat einheit kosten preis bemerkung")
_ASIDE |= _set("kommentar index unnamed weekday wochentag timezone tariff rate voltage current reactive")
_ASIDE |= _set("cumulative register zahlerstand zaehlerstand kvarh kvar kva year jahr minute dst utc offset")
_NOT_ENERGY = _set("temp temperature temperatur humidity irradiance voltage kvarh kvar")

_UNITS = {unit.lower(): unit for unit in UNITS}
_SPELLED = re.compile(r"\b(kilo|mega)?watts?([ -]?hours?)?\b", re.IGNORECASE)
_UNIT = re.compile(r"(?<![^\W_])(?<!/)([km]?wh?)(?![^\W_])(?!\s*/\s*m(?!in))(\s*/\s*h\b)?", re.IGNORECASE)
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_OTHER_UNIT = re.compile(
    r"[€$£°%]|\[J\]|/\s*([km]?wh|m\^?[2²])|\b(eur|usd|gbp|aud|chf|kvarh?|kvah?|therms?|ccf|m[3³]|gal\w*)\b",
    re.IGNORECASE,
)
_RATING = re.compile(r"\d\s*[km]?wh?\b", re.IGNORECASE)
_OBIS = re.compile(r"(?<![\d.])([12])\.(?:8|9|29)\.0\b")


@dataclass(frozen=True)
class Heading:
    """A column's heading, taken apart."""

    text: str
    name: str
    """The text without its unit."""
    words: frozenset[str]
    unit: str | None
    flow: Flow | None
    """The flow that it mentions."""
    generic: bool
    """Whether it names a quantity, such as "Usage", and so no building."""
    aside: bool
    """Whether it is beside the point, as a cost or a note is."""


def words_of(text: str) -> list[str]:
    """The words and numbers of a text, in lower case and without accents."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    plain = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+", plain.casefold())


def name_key(name: str) -> str:
    """Equal for names that differ only in case, spacing or the way that accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def unit_in(text: str) -> str | None:
    """The unit of power or energy that a text mentions."""
    text = _closed_up(text)
    if spelled := _SPELLED.search(text):
        return _UNITS[((spelled[1] or "")[:1] + "w" + "h" * bool(spelled[2])).lower()]
    found = _UNIT.search(text)
    if not found:
        return None
    unit = _UNITS[found[1].casefold()]
    return unit.removesuffix("h") if found[2] else unit


def is_unit(text: str) -> bool:
    return text.strip("()[] ").lower() in _UNITS


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    """The meaning of a column's heading."""
    name, unit = _without_unit(_closed_up(" ".join(text.split())))
    words = frozenset(words_of(_OBIS.sub("", name)))
    flow = next((flow for flow, known in _FLOWS.items() if words & known), None)
    if obis := _OBIS.search(text):
        flow = "import" if obis[1] == "1" else "export"
    telling = words - _FILLER - _AMOUNT - frozenset().union(*_FLOWS.values())
    foreign = unit is None and any(_OTHER_UNIT.search(part) for part in _BRACKETS.findall(text))
    aside = (
        foreign
        or bool(unit is None and words & _NOT_ENERGY)
        or bool(telling & _ASIDE and telling <= _ASIDE | {"0", "code"})
    )
    return Heading(text, name, words, unit, flow, generic=not telling and not aside, aside=aside)


def as_name(read: Heading) -> Heading:
    return Heading(read.text, read.text, read.words, None, None, generic=False, aside=False)


def find_heading(wanted: str, headings: Sequence[str], origin: str, key: str) -> int:
    """The place of the one heading that is `wanted`, or else of the one that starts with or contains it."""
    part = name_key(wanted)
    keys = [name_key(text) for text in headings]
    for matches in (
        [i for i, text in enumerate(headings) if text == wanted],
        [i for i, text in enumerate(headings) if part in (keys[i], name_key(heading(text).name))],
        [i for i, text in enumerate(keys) if re.match(re.escape(part) + r"(?!\w)", text)],
        [i for i, text in enumerate(keys) if re.search(re.escape(part) + r"(?!\d)", text)],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            options = listed([quoted(headings[i]) for i in matches])
            raise InputError(
                f"{origin}: {quoted(wanted)} fits {options}. Set {key} to a heading that is unique."
            )
    hint = nearest(wanted, [text for text in headings if text])
    raise InputError(f"{origin}: there is no column {quoted(wanted)}. Correct {key}. {hint}")


def _closed_up(text: str) -> str:
    """Units written with breaks, as "k Wh" and "kW·h" are, would be read as another unit."""
    text = re.sub(r"(?i)(?<![^\W_])([km]w)[ _·.-](h)(?![^\W_])", r"\1\2", text)
    return re.sub(r"(?i)(?<![^\W_])(k|kilo|mega)[ _-](wh?|watts?)(?![^\W_])", r"\1\2", text)


def _without_unit(text: str) -> tuple[str, str | None]:
    for bracket in _BRACKETS.finditer(text):
        if (
            (unit := unit_in(bracket[0]))
            and not _OTHER_UNIT.search(bracket[0])
            and not _RATING.search(bracket[0])
        ):
            return (text[: bracket.start()] + text[bracket.end() :]).strip(), unit
    found = _SPELLED.search(text) or _UNIT.search(text)
    if not found or (_RATING.search(text) and text.endswith((")", "]"))):
        return text, None
    rest = (text[: found.start()].removesuffix("in ") + text[found.end() :]).strip(" _-,:/")
    # "Block W" and "MW Hall" are buildings, and "Power W" is not.
    doubtful = found[0].lower() in ("w", "watt", "watts") and not text[: found.start()].endswith("_")
    if (doubtful or found.end() < len(text)) and not set(words_of(rest)) <= _AMOUNT.union(
        _FILLER, *_FLOWS.values()
    ):
        return text, None
    return rest, unit_in(found[0])
