"""The model's state between two periods, as plain data. It is part of the run folder's format.

In the middle of a month whose books stay open, it holds only how they began and what has been charged.
The days since are lived again, which gives the same flows, so no controller's state is ever stored.
"""

import datetime as dt
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from random import Random
from typing import Any

import numpy as np

from ces_sim.errors import InputError
from ces_sim.horizon.horizon import Horizon
from ces_sim.migration.checkpoints import LAYOUT, upgraded
from ces_sim.optimisation.formulation.block import Position
from ces_sim.settlement.alternatives import Alternative, Alternatives
from ces_sim.settlement.books import Books
from ces_sim.settlement.settle import Charges
from ces_sim.settlement.stakes import Stake
from ces_sim.settlement.window import SettledPeriod
from ces_sim.simulation.building import Building, Statement
from ces_sim.simulation.communities import Communities
from ces_sim.simulation.coordinator import Coordinator
from ces_sim.simulation.record import Headlines, Record
from ces_sim.tariffs.billing.state import BillingState

_BUILDING_VALUES = ("switching_cost", "exit_fee", "patience", "notes", "account_kwh", "peaks_kw", "unpaid")
_PERIOD_ARRAYS = ("sizes", "capital", "no_storage_cost", "charged")
_CHARGES_ARRAYS = ("shares", "gaps", "outside_costs")


@dataclass(frozen=True)
class Parts:
    """Everything in a model that one period leaves to the next."""

    horizon: Horizon
    rng: np.random.Generator
    random: Random
    communities: Communities
    alternatives: Alternatives
    record: Record


def capture(parts: Parts, today: int, stretch: range) -> dict[str, Any]:
    version, python_state, gauss = parts.random.getstate()
    return {
        "layout": LAYOUT,
        "today": today,
        "stretch": [stretch.start, stretch.stop],
        "settlements": parts.record.settlements,
        "communities_founded": parts.communities.founded,
        "moves_made": parts.communities.moves_made,
        "headlines": asdict(parts.record.headlines),
        "rng": parts.rng.bit_generator.state,
        "random": [version, list(python_state), gauss],
        "buildings": [_building(building) for building in parts.communities.buildings],
        "communities": [
            {
                "community": c.community,
                "members": c.members,
                "outside": c.outside,
                "history": list(map(_period, c.memory.periods)),
                "errors": c.memory.errors,
                "subsidies": c.memory.subsidies,
                "departed": sorted(c.departed),
                "books": _books(c),
            }
            for c in parts.communities
        ],
        "no_storage": _alternative(parts.alternatives.no_storage),
        "sharing_only": _position(parts.alternatives.sharing_only.position),
        "own_batteries": _alternative(parts.alternatives.own_batteries),
        "own_batteries_missing": parts.alternatives.own_batteries_missing,
    }


def restore(parts: Parts, state: Mapping[str, Any]) -> tuple[int, range]:
    """Put a captured state into the parts of a new model. Return the next day, and the last stretch."""
    state = upgraded(state, parts.horizon)
    parts.record.settlements = state["settlements"]
    parts.communities.founded = state["communities_founded"]
    parts.communities.moves_made = state["moves_made"]
    parts.record.headlines = Headlines(**state["headlines"])
    parts.rng.bit_generator.state = state["rng"]
    version, python_state, gauss = state["random"]
    parts.random.setstate((version, tuple(python_state), gauss))
    for building, saved in zip(parts.communities.buildings, state["buildings"], strict=True):
        _restore_building(building, saved)
    for saved in state["communities"]:
        found = parts.communities.found(saved["members"], outside=saved["outside"], number=saved["community"])
        found.memory.periods = [_restored_period(period, found.members) for period in saved["history"]]
        found.memory.errors, found.departed = saved["errors"], set(saved["departed"])
        found.memory.subsidies = [(day, amounts) for day, amounts in saved["subsidies"]]
    _restore_alternative(parts.alternatives.no_storage, state["no_storage"])
    _restore_alternative(parts.alternatives.own_batteries, state["own_batteries"])
    parts.alternatives.sharing_only.position = _restored_position(state["sharing_only"])
    parts.alternatives.own_batteries_missing = state["own_batteries_missing"]
    today, stretch = state["today"], range(*state["stretch"])
    if today in stretch:
        books = zip(parts.communities, (saved["books"] for saved in state["communities"]), strict=True)
        _live_again(parts, {coordinator: saved for coordinator, saved in books if saved}, today, stretch)
    return today, stretch


def _books(coordinator: Coordinator) -> dict[str, Any] | None:
    tally, charged = coordinator.tally, coordinator.charged
    if tally is None or charged is None:
        return None
    return {
        "start": tally.days.start,
        "opening": _position(tally.began_with),
        "gap": charged.gap,
        "payments_cents": charged.payments_cents,
        **{name: getattr(charged, name).tolist() for name in _CHARGES_ARRAYS},
    }


def _live_again(parts: Parts, books: Mapping[Coordinator, Any], today: int, stretch: range) -> None:
    """Open the books as they began, and bring them up to `today`."""
    tallies = {
        c: Books(
            parts.horizon,
            c.members,
            c.holdings,
            range(saved["start"], stretch.stop),
            _restored_position(saved["opening"]),
        )
        for c, saved in books.items()
    }
    for day in range(stretch.start, today):
        parts.alternatives.open_day(day, stretch)
        compared = parts.communities.for_comparison(parts.alternatives.live(day))
        for tally in tallies.values():
            if day >= tally.days.start:
                tally.live(day)
                tally.compare(compared.no_storage.cost, compared.own_battery_cost)
    for coordinator, tally in tallies.items():
        saved = books[coordinator]
        arrays = {name: np.array(saved[name], dtype=float) for name in _CHARGES_ARRAYS}
        coordinator.tally = tally
        coordinator.charged = Charges(
            tally.days, tally.totals, gap=saved["gap"], payments_cents=saved["payments_cents"], **arrays
        )


def _building(building: Building) -> dict[str, Any]:
    return {name: _as_json(building, name) for name in _BUILDING_VALUES} | {
        "stakes": [asdict(stake) for stake in building.holding.stakes],
        "standing": building.standing.to_json(),
        "history": [[str(s.start), str(s.end), *list(vars(s).values())[2:]] for s in building.history],
    }


def _as_json(building: Building, name: str) -> Any:
    """A subclass may have put anything there. NumPy's numbers count as Python's."""

    def plain(value: Any) -> Any:
        if not isinstance(value, np.generic):
            raise TypeError(f"it holds a {type(value).__name__}")
        return value.item()

    try:
        return json.loads(json.dumps(getattr(building, name), default=plain, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(
            f'The {name} of the {type(building).__name__} "{building.name}" cannot be saved ({error}). '
            "Keep to finite numbers, text, lists and dictionaries."
        ) from None


def _restore_building(building: Building, saved: Mapping[str, Any]) -> None:
    for name in _BUILDING_VALUES:
        setattr(building, name, saved[name])
    building.holding.stakes = list(map(_restored_stake, saved["stakes"]))
    building.standing = BillingState.from_json(saved["standing"])
    building.history.extend(
        Statement(dt.date.fromisoformat(start), dt.date.fromisoformat(end), *money)
        for start, end, *money in saved["history"]
    )


def _restored_stake(saved: Mapping[str, Any]) -> Stake:
    return Stake(**{**saved, "residue": tuple(saved["residue"])})


def _period(period: SettledPeriod) -> dict[str, Any]:
    arrays = {name: getattr(period, name).tolist() for name in _PERIOD_ARRAYS}
    days = [period.days.start, period.days.stop]
    return {"days": days, "opening": _position(period.opening), "alone": period.alone, **arrays}


def _restored_period(saved: Mapping[str, Any], members: tuple[int, ...]) -> SettledPeriod:
    arrays: dict[str, Any] = {name: np.array(saved[name], dtype=float) for name in _PERIOD_ARRAYS}
    opening, alone = _restored_position(saved["opening"]), saved["alone"]
    return SettledPeriod(members, range(*saved["days"]), opening=opening, alone=alone, **arrays)


def _alternative(alternative: Alternative) -> dict[str, Any]:
    stakes = [[asdict(stake) for stake in holding.stakes] for holding in alternative.holdings]
    return {"position": _position(alternative.position), "stakes": stakes}


def _restore_alternative(alternative: Alternative, saved: Mapping[str, Any]) -> None:
    alternative.position = _restored_position(saved["position"])
    for holding, stakes in zip(alternative.holdings, saved["stakes"], strict=True):
        holding.stakes = list(map(_restored_stake, stakes))


def _position(position: Position) -> dict[str, Any]:
    peaks = {name: kw.tolist() for name, kw in position.peaks.items()}
    standings = [standing.to_json() for standing in position.standings]
    saved: dict[str, Any] = {"accounts": position.accounts.tolist(), "month": position.month, "peaks": peaks}
    return saved | {"standings": standings} if any(standings) else saved


def _restored_position(saved: Mapping[str, Any]) -> Position:
    peaks = {name: np.array(kw, dtype=float) for name, kw in saved["peaks"].items()}
    standings = tuple(map(BillingState.from_json, saved.get("standings", ())))
    return Position(np.array(saved["accounts"], dtype=float), saved["month"], peaks, standings)
