"""The lists of `vocabulary.toml`, and which of them include others."""

import tomllib
from pathlib import Path

from ces_sim.scenario.data import Flow

_LISTS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def _listed(*keys: str) -> frozenset[str]:
    return frozenset(word for key in keys for word in _LISTS[key].split())


START, END, DATE, CLOCK, PERIOD = map(_listed, ("start", "end", "date", "clock", "period"))
TIME = START | END | DATE | CLOCK | PERIOD | _listed("time")
OTHER_TIME, ZONE, *DATE_PARTS = map(_listed, ("other_time", "zone", "year", "month", "day"))
_MONTHS = [(name, f"M{n}") for n, own in enumerate(_LISTS["months"].split(","), 1) for name in own.split()]
MONTHS = {spelling: month for name, month in _MONTHS for spelling in (name, name[:3])}  # "jan" gives "M1".
TOTAL, SUMMARY = _listed("total"), _listed("total", "summary")
BUILDING, PREMISES = _listed("building"), _listed("building", "premises") - {"name"}
SUPPLY_POINT, METER = _listed("supply_point"), _listed("supply_point", "meter")
UNIT, LABEL = _listed("unit"), _listed("unit", "label")
# "Net import" is import, and "exported generation" is export.
_BY_PRECEDENCE: tuple[Flow, ...] = ("export", "import", "net", "generation", "load")
FLOWS = {flow: _listed(flow) for flow in _BY_PRECEDENCE}
HINTS: dict[str, Flow] = {
    w: "export" if w in _listed("delivery") else "load" for w in _listed("delivery", "home")
}
OPPOSITES = (("del", "rec"), ("dlv", "rcv"), ("imp", "exp"), ("pos", "neg"), ("ai", "ae"))
GRID, TOWARDS, AWAY, NONE = map(_listed, ("grid", "towards", "away", "none"))
ELECTRICITY, POWER, AMOUNT, FILLER = map(_listed, ("electricity", "power", "amount", "filler"))
NUMBERED, PART, RUNNING = _listed("numbered"), _listed("numbered", "part"), _listed("running")
COMMODITY, BATTERY, STATUS, PRICE = map(_listed, ("commodity", "battery", "status", "price"))
MISSING = {"no data", "keine daten", *_listed("missing")}
FOREIGN = COMMODITY | BATTERY | _listed("foreign")
ASIDE = (FOREIGN | LABEL) - {"max", "min"} | _listed("aside")
