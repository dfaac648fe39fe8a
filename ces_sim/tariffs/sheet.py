"""The tariff that applies to a building: its own keys, and those that it takes from [tariff]."""

from dataclasses import dataclass

from ces_sim.meters.reading.notes import listed
from ces_sim.scenario.tariff import BuildingTariff, Tariff

_KEYS = tuple(BuildingTariff.model_fields)
_RECORD_KEYS = ("urdb", "urdb_label")


@dataclass(frozen=True)
class Sheet:
    """The terms of one or more buildings, and where each was written."""

    terms: BuildingTariff
    buildings: tuple[str, ...]
    own_keys: frozenset[str] = frozenset()

    @property
    def names(self) -> str:
        """The first few buildings, for a message."""
        return listed(self.buildings, 5)

    def key(self, name: str) -> str:
        """The full scenario key that holds, or would hold, the term `name`."""
        return f"tariff.buildings.{self.buildings[0]}.{name}" if name in self.own_keys else f"tariff.{name}"


def sheets(tariff: Tariff, names: tuple[str, ...]) -> list[Sheet]:
    """One sheet for all buildings with no table of their own, and one for each different table."""
    groups: dict[BuildingTariff | None, list[str]] = {}
    for name in names:
        groups.setdefault(tariff.buildings.get(name), []).append(name)
    return [_sheet(tariff, own or BuildingTariff(), tuple(group)) for own, group in groups.items()]


def _sheet(tariff: Tariff, own: BuildingTariff, buildings: tuple[str, ...]) -> Sheet:
    if own.urdb is not None:
        taken = {"sell", "net_metering", "holidays", "urdb_factor"}
    elif own.buy is not None:
        taken = set(_KEYS) - {"periods", "tiers", *_RECORD_KEYS}
    else:
        taken = set(_KEYS)
    if own.net_metering:
        taken -= {"sell"}
    given = {key: getattr(own, key) for key in _KEYS if getattr(own, key) is not None}
    terms = {key: getattr(tariff, key) for key in taken} | given
    return Sheet(own.model_copy(update=terms), buildings, frozenset(given) | (set(_KEYS) - taken))
