"""The fees and the reward of [sharing] by step, and the prices of a battery's own meter."""

from dataclasses import dataclass, replace

import numpy as np

from ces_sim.errors import InputError
from ces_sim.meters.reading.notes import listed
from ces_sim.scenario.base import require_known
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.tariff import BuildingTariff, Period, PriceSeries, Tariff
from ces_sim.tariffs.clock import step_means
from ces_sim.tariffs.inheritance import ResolvedTariff, resolve
from ces_sim.tariffs.notes import TariffNotes
from ces_sim.tariffs.price_schedule import PriceScheduler
from ces_sim.timeseries.series import DemandCharge, Floats, Meters, Prices
from ces_sim.timeseries.sharing_prices import SharingPrices

_NOT_FOR_A_BATTERY = [key for key in BuildingTariff.model_fields if key.startswith(("fixed_", "minimum_"))]


@dataclass(frozen=True)
class _SharingTariff(ResolvedTariff):
    """One price of [sharing], in the form of a tariff's buy price, so that it can have periods too."""

    price: str = ""

    def key(self, name: str) -> str:
        return f"sharing.{self.price if name == 'buy' else name}"


def build_sharing_prices(
    scenario: Scenario, meters: Meters, prices: Prices, notes: TariffNotes
) -> SharingPrices | None:
    """Build the sharing prices. None if nothing is shared and the battery has no meter of its own."""
    sharing, own_meter = scenario.sharing, scenario.storage.connection == "own-meter"
    _note_unused_keys(scenario, notes)
    if sharing.regime == "none" and not own_meter:
        return None
    if isinstance(sharing.key, dict):
        require_known("sharing.key", sharing.key, meters.names)
    nothing = np.zeros(len(meters.stamps))
    netted, shares = sharing.regime == "netted", sharing.regime != "none"
    fee = _price("fee", scenario, meters, notes) if netted else nothing
    battery_fee = _price("battery_fee", scenario, meters, notes) if netted and own_meter else nothing
    reward = _price("reward", scenario, meters, notes) if shares else nothing
    buy, sell, demand = (
        _battery_prices(scenario.tariff, meters, notes) if own_meter else (nothing, nothing, ())
    )
    if sharing.regime == "one-meter":
        _require_one_tariff(prices, meters.names)
        common = _price_key(prices.buy[0], prices.sell[0], prices.demand, 0)
        if own_meter and _price_key(buy, sell, demand, 0) != common:
            raise InputError(
                'tariff.battery: under sharing.regime = "one-meter" there is one tariff, and the battery\'s '
                'differs. Remove [tariff.battery], or use "netted".'
            )
        demand = ()
    return SharingPrices(sharing.regime, own_meter, fee, battery_fee, reward, buy, sell, demand)


def prices_from_files(scenario: Scenario) -> list[str]:
    """The fields of `SharingPrices` that come from a file, and so are not known long in advance."""
    sharing, battery = scenario.sharing, _battery_tariff(scenario.tariff).terms
    sources = {
        "fee": sharing.fee,
        "battery_fee": sharing.fee if sharing.battery_fee is None else sharing.battery_fee,
        "reward": sharing.reward,
        "battery_buy": battery.buy,
        "battery_sell": battery.buy if battery.sell == "buy" else battery.sell,
    }
    return [name for name, source in sources.items() if isinstance(source, PriceSeries)]


def _battery_tariff(tariff: Tariff) -> ResolvedTariff:
    """The battery meter's tariff. It lists no building, so a record's range of peaks is not checked."""
    return resolve(tariff, tariff.battery, (), "tariff.battery")


def _price(name: str, scenario: Scenario, meters: Meters, notes: TariffNotes) -> Floats:
    sharing = scenario.sharing
    inherits = name == "battery_fee" and sharing.battery_fee is None
    base = "fee" if inherits else name
    periods = []
    for period in sharing.periods:
        price = getattr(period, base) if getattr(period, name) is None else getattr(period, name)
        times = {key: getattr(period, key) for key in ("hours", "days", "season")}
        periods.append(Period.model_construct(**times, buy=price))
    terms = BuildingTariff.model_construct(
        buy=getattr(sharing, base), periods=tuple(periods), holidays=scenario.tariff.holidays
    )
    resolved = _SharingTariff(terms, meters.names, price=base)
    return step_means(PriceScheduler(meters, [resolved], notes).rates(resolved).buy)


def _battery_prices(
    tariff: Tariff, meters: Meters, notes: TariffNotes
) -> tuple[Floats, Floats, tuple[DemandCharge, ...]]:
    """The buy and sell prices by step, and the demand charges."""
    inherited = _battery_tariff(tariff)
    if inherited.terms.buy is None and inherited.terms.urdb is None:
        raise InputError("tariff.battery: the battery's meter has no buy price. Give buy or urdb there.")
    resolved = replace(inherited, terms=inherited.terms.model_copy(update=dict.fromkeys(_NOT_FOR_A_BATTERY)))
    rates = PriceScheduler(meters, [resolved], notes).rates(resolved)
    if not rates.structure.is_linear:
        raise InputError(
            "tariff.battery: a battery's meter cannot have tiers, a minimum charge, a ratchet or net "
            "metering. Give it buy and sell prices of its own there."
        )
    demand = tuple(
        DemandCharge(f"battery's {peak.name}", peak.period, np.array([peak.rate]), peak.active)
        for peak in rates.peaks
        if peak.rate
    )
    return step_means(rates.buy), step_means(rates.sell), demand


def _price_key(buy: Floats, sell: Floats, demand: tuple[DemandCharge, ...], row: int) -> object:
    """A key that is equal for meters with the same prices and demand charges."""
    rates: dict[tuple[str, bytes], float] = {}
    for charge in (charge for charge in demand if charge.rate[row]):
        steps = (charge.period, charge.active.tobytes())
        rates[steps] = rates.get(steps, 0.0) + float(charge.rate[row])
    return buy.tobytes(), sell.tobytes(), rates


def _require_one_tariff(prices: Prices, names: tuple[str, ...]) -> None:
    if not all(structure.is_linear for structure in prices.structures):
        raise InputError(
            'sharing.regime: "one-meter" cannot divide tiers, minimum charges, ratchets or net metering '
            'among the buildings. Give the tariff as prices, or use "netted".'
        )
    terms = (_price_key(prices.buy[row], prices.sell[row], prices.demand, row) for row in range(len(names)))
    first = next(terms)
    if differing := [name for name, own in zip(names[1:], terms, strict=True) if own != first]:
        raise InputError(
            f'tariff.buildings: under sharing.regime = "one-meter" there is one tariff, but that of '
            f'{listed(differing, 5)} differs from that of "{names[0]}". Only fixed charges may differ. '
            'Remove the tariffs of single buildings, or use "netted".'
        )


def _note_unused_keys(scenario: Scenario, notes: TariffNotes) -> None:
    """Warn of keys with no effect. They are not refused, so that a sweep can vary the regime."""
    sharing, storage = scenario.sharing, scenario.storage
    own_meter = storage.connection == "own-meter"

    def given(name: str) -> bool:
        return bool(getattr(sharing, name)) or any(getattr(period, name) for period in sharing.periods)

    regime, connection = ("sharing.regime", sharing.regime), ("storage.connection", storage.connection)
    unused = {
        ("sharing.fee", regime): given("fee") and sharing.regime != "netted",
        ("sharing.reward", regime): given("reward") and sharing.regime == "none",
        ("sharing.key", regime): sharing.key != "pro-rata" and sharing.regime == "none",
        ("sharing.battery_fee", regime): given("battery_fee") and sharing.regime != "netted",
        ("sharing.battery_fee", connection): given("battery_fee") and not own_meter,
        ("tariff.battery", connection): scenario.tariff.battery is not None and not own_meter,
        ("storage.energy_sharing", connection): storage.energy_sharing and own_meter,
    }
    for (key, (setting, value)), is_unused in unused.items():
        if is_unused:
            notes.warn("tariff.no_effect", key=key, setting=setting, value=value)
    if own_meter and (scenario.limits.charge_kw is not None or scenario.limits.discharge_kw is not None):
        notes.warn("tariff.limits_bind_private_batteries")
