"""Parse a heading or a label, by whole words and codes, into its unit, its flow and its register."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from ces_sim.meters.reading import vocabulary as known
from ces_sim.scenario.data import UNITS, Flow

MEASURES = known.AMOUNT.union(known.ELECTRICITY, known.POWER, *known.FLOWS.values())
_PLAIN = MEASURES | known.FILLER | known.TOTAL | known.RUNNING | known.GRID | known.TOWARDS | known.AWAY
_PIECES = _PLAIN.union(known.TIME, known.PART, known.ASIDE, known.METER, known.HINTS)
_AS_TYPED = str.maketrans("−（）［］", "-()[]")
_UNITS = {unit.lower(): unit for unit in UNITS}
_RESPELLINGS = (
    (r"(?i)(?<=[a-z]{4})(?=kwh?(?![^\W_]))|(?-i:(?<=[a-z][a-jl-z])(?=Wh\b))", " "),
    (r"(?i)\b(?:(k)ilo|(m)ega|(?<=[(\[])|(?=watt.?h))[ -]?watts?[ -]?(?:(h)ours?)?\b", r"\1\2W\3"),
    (r"(?i)(?<![^\W_])([km])[ _-]?w[ _·.-]?h(?:rs?|s)?(?![^\W_])", r"\1Wh"),
    (r"\bE[-_](?=Total|Today)", "Energy "),
    (r"(?i)(?<=w)h ?/ ?h\b|(?<=kwh) ?/ ?kvarh?\b", ""),
)
# A unit after a number is that number's, as in "Roof (50 kW)".
_UNIT = re.compile(r"(?i)(?<![^\W_])(?<!/)(?<![(\d]\d )(?<![(.,]\d )([km]?wh?)(?![^\W_])(?!\s*/\s*m(?!in))")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
OTHER_UNIT = re.compile(
    r"(?i)[€$£°%]|\[[JAV]\]|\([AV]\)|[(\[]VAR?h?[)\]]|/\s*([km]?wh|m\^?[2²])"
    r"|\b(eur|usd|gbp|aud|chf|k?varh?|kvah?|hz|gj|mj|kg|therms?|ccf|m[3³]|gal|gallons)\b"
)
_OBIS = re.compile(r"(?:\d-\d+:)?(?<![\d.])([1-8])\.(?:[5789]|29)\.(\d)(?![\d.])(?:\*255| [A-Z]\.\d\d\w?)?")
_SIGNED = re.compile(
    r"(?:(?<![^\s(\[_'])|(?<=Wh))(?:E?[APRQ][+–-]|[+–-][APRQ])(?![^\s)\]_'/])|\([+-]\)|^(?i:kwh? ?[+-])$"
)
_PART = re.compile(r"(?i)(?<![^\W_])(?:(?:phase[ _]?l?|l(?=\d))([123abc])|t([1-4]))(?![^\W_])")
_IDENTIFIER = re.compile(r"(?<![^\W_])[A-Za-z]{0,4}\d{6}[^\W_]*")


@dataclass(frozen=True)
class Heading:
    """A column's heading or a row's label, taken apart."""

    name: str
    """The text without its unit."""
    words: frozenset[str]
    units: frozenset[str]
    flow: Flow | None
    part: frozenset[str]
    """The phase, the tariff register or the inverter that it mentions."""
    extra: frozenset[str]
    """The words outside the metering vocabulary. If empty, the heading names a quantity, not a building."""
    aside: bool
    """Whether it is clearly not an electricity reading: true for "Cost", false for "Gas Station"."""


def words_of(text: str) -> list[str]:
    """The words and numbers of a text, in lower case and without accents."""
    spaced = re.sub(r"(?:(?<=[a-z]{2})|(?<=\bTo)|(?<=\bPV))(?=[A-Z][a-z])", " ", text[:500])
    plain = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    found = re.findall(r"[^\W\d_]+|\d+", plain.casefold())
    return [piece for word in found for piece in _pieces(word) or [word]]


def name_key(name: str) -> str:
    """A key that is equal for names differing only in case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def unit_named(text: str) -> str | None:
    """The unit of power or energy, where that is all that the text says."""
    return _UNITS.get(_respelled(f"({text.strip('()[] ')})")[1:-1].lower())


@lru_cache(maxsize=8192)
def heading(text: str) -> Heading:
    name, units = _without_units(text := " ".join(text.translate(_AS_TYPED).split()))
    obis, signed = _OBIS.search(text), _SIGNED.search(text)
    bare = _IDENTIFIER.sub(" ", _SIGNED.sub(" ", _OBIS.sub(" ", name)))
    bare = re.sub(r"\(([ABC])\)", r"phase \1", bare) if units else bare
    words = frozenset(words_of(bare))
    told = frozenset(words_of(_PART.sub(" ", bare))) - ({*_UNITS, *known.UNIT} if units else set())
    part = {f"phase {one[1]}" if one[1] else one[2] for one in _PART.finditer(bare)} | told & known.PART
    part |= {obis[2]} - {"0"} if obis else set()
    part |= {word for word in told if re.fullmatch(r"\w\d?|red|yellow|blue", word) and part & known.NUMBERED}
    extra, flow = told - _PLAIN - part, _flow(text, words)
    if code := obis or signed:
        flow = "import" if (obis and obis[1] == "1") or (not obis and "+" in code[0]) else "export"
    elif flow == "generation" and words & (known.TOWARDS | known.AWAY):  # "PV to home" is only some of it.
        flow, extra = None, extra | words & known.FLOWS["generation"]
    aside = (
        # In Austria's energy communities, G.02 and G.03 are parts of what was measured.
        bool(obis and (obis[1] not in "12" or re.search(r"G\.0[23]", obis[0])))
        or bool(signed and re.search("[RQ]", signed[0]))
        or bool(extra & known.ASIDE and extra <= known.ASIDE)
        or (not units and any(map(OTHER_UNIT.search, _BRACKETS.findall(text))))
        or bool(told and not units and (told <= known.ASIDE | known.TIME - known.PART or told <= known.METER))
    )
    return Heading(name, words, units, flow, frozenset(part), extra, aside)


def headings_in_context(texts: Sequence[str]) -> list[Heading]:
    """Parse headings together, since "DEL" and "REC", or Australia's E1 and B1, are flows only as a pair."""
    said = [heading(text) for text in texts]
    for at, one in enumerate(said if all(re.fullmatch(r"(.*#)?[EBQK][12]", s.name) for s in said) else ()):
        if any(other.name.endswith("E1") for other in said):
            meant = heading({"E": "import", "B": "export"}.get(one.name[-2], "reactive"))
            said[at] = replace(meant, name=one.name, units=one.units, part=frozenset([one.name]))
    for pair in (
        pair for pair in known.OPPOSITES if all(any({w} == one.extra for one in said) for w in pair)
    ):
        for word, meant in zip(pair, map(heading, ("import", "export")), strict=True):
            said = [replace(s, flow=meant.flow, extra=meant.extra) if s.extra == {word} else s for s in said]
    return said


def _flow(text: str, words: frozenset[str]) -> Flow | None:
    flow = next((flow for flow, spellings in known.FLOWS.items() if words & spellings), None)
    if view := re.search(r"(?i)\b(?:(delivered)|received) by (?:the )?(?:customer|member|you)\b", text):
        return "export" if view[1] else "import"
    # "Delivered to grid" and "received from grid" are the building's view, and not the utility's.
    if (grid := words & {*known.GRID, "net"}) and words & known.TOWARDS:
        return "import" if re.search(r"(?i)grid[ _]?to", text) else "export"
    return "import" if grid and (words & known.AWAY or flow == "load") else flow


@lru_cache(maxsize=4096)
def _pieces(word: str) -> tuple[str, ...]:
    """Split a compound such as "Restnetzbezug" into known words. Empty if that is impossible."""
    for cut in range(len(word) - 3, 2, -1) if len(word) < 40 and word not in _PIECES else ():
        if word[:cut] in _PIECES and (others := _pieces(word[cut:]) or _pieces(word[cut:].removeprefix("s"))):
            return (word[:cut], *others)
    return (word,) if word in _PIECES and len(word) > 2 else ()


def _respelled(text: str) -> str:
    for pattern, spelling in _RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


def _without_units(text: str) -> tuple[str, frozenset[str]]:
    """The name in a heading, and every unit that it states."""
    name, units = _respelled(text[:500]), set[str]()
    for bracket in _BRACKETS.findall(name):
        if (found := _UNIT.search(bracket)) and not OTHER_UNIT.search(bracket):
            name, units = " ".join(name.replace(bracket, " ").split()), units | {found[1]}
    found = max(_UNIT.finditer(name), key=lambda unit: len(unit[1]), default=None)
    if found and not OTHER_UNIT.search(name.replace("(A)", "")):
        extra = (name[: found.start()].removesuffix("in ") + name[found.end() :]).strip(" _-,:/")
        # "Block W" and "MW Hall" are buildings, and "Power W" is not.
        is_plain = {*words_of(_PART.sub(" ", extra))} <= _PLAIN | known.PART
        if is_plain or re.search(r"(?i)(_w|[km]wh?|wh)$", name):
            name, units = extra, units | {found[1]}
        elif found[1].lower().endswith("wh"):
            units.add(found[1])
    return name if units else text, frozenset(_UNITS[unit.lower()] for unit in units)
