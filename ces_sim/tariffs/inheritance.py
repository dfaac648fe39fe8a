"""The tariff of each building: the keys of its own table, and those that it inherits from [tariff]."""

from dataclasses import dataclass

from ces_sim.meters.reading.notes import listed
from ces_sim.scenario.tariff import BuildingTariff, Tariff

_KEYS = frozenset(BuildingTariff.model_fields)


@dataclass(frozen=True)
class ResolvedTariff:
    """The terms of one or more buildings after inheritance, and where in the scenario each was set."""

    terms: BuildingTariff
    buildings: tuple[str, ...]
    own_keys: frozenset[str] = frozenset()
    """The terms that are not inherited."""
    own_table: str = ""
    """The dotted key of the table that sets `own_keys`."""

    @property
    def names(self) -> str:
        """The first few buildings, for a message."""
        return listed(self.buildings, 5)

    def key(self, name: str) -> str:
        """The full scenario key that holds, or would hold, the term `name`."""
        return f"{self.own_table if name in self.own_keys else 'tariff'}.{name}"

    @property
    def uses_period_sell_prices(self) -> bool:
        """False where a building's own sell price replaces those of the periods that it inherits."""
        return "periods" in self.own_keys or "sell" not in self.own_keys

    @property
    def has_sell_price(self) -> bool:
        in_periods = any(period.sell is not None for period in self.terms.periods or ())
        return self.terms.sell is not None or (self.uses_period_sell_prices and in_periods)


def resolve_tariffs(tariff: Tariff, names: tuple[str, ...]) -> list[ResolvedTariff]:
    """One tariff for all the buildings with no table of their own, and one for each distinct table."""
    groups: dict[BuildingTariff | None, list[str]] = {}
    for name in names:
        groups.setdefault(tariff.buildings.get(name), []).append(name)
    return [
        resolve(tariff, own, tuple(group), f"tariff.buildings.{group[0]}") for own, group in groups.items()
    ]


def resolve(
    tariff: Tariff, own: BuildingTariff | None, buildings: tuple[str, ...], table: str
) -> ResolvedTariff:
    """Complete `own`, which stands at the dotted key `table`, from [tariff]."""
    own = own or BuildingTariff()
    inherited = _KEYS
    if own.urdb is not None:
        inherited = frozenset({"sell", "net_metering", "holidays", "urdb_factor"})
    elif own.buy is not None:
        inherited -= {"periods", "tiers", "urdb", "urdb_label"}
    if own.net_metering:
        inherited -= {"sell"}
    inherited -= {key for key, value in own if value is not None}
    terms = own.model_copy(update={key: getattr(tariff, key) for key in inherited})
    return ResolvedTariff(terms, buildings, _KEYS - inherited, table)
