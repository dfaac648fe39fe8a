"""Follow a model's record day by day, and keep only what the dashboard shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ces_sim.reports.basis import Inputs, without_folders
from ces_sim.reports.figures import coalitions, money, operation
from ces_sim.reports.figures.operation import METERS, DispatchDay
from ces_sim.reports.figures.style import Figure
from ces_sim.reports.ordering import in_reading_order
from ces_sim.results.provenance import fingerprint
from ces_sim.results.tables import to_arrow
from ces_sim.scenario.schema import Scenario
from ces_sim.simulation.model import CommunityModel

_COSTS = ("no_storage_cost", "own_battery_cost", "share", "sharing_only_cost", "taken_kwh")
Row = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Scene:
    """The model as it stood after a day. Nothing in it changes later."""

    start: str
    end: str
    days_done: int
    days: int
    currency: str
    step_minutes: float
    terms: Scenario
    """As they stand on that day."""
    cautions: list[str]
    cannot_split: bool
    buildings: Mapping[str, Mapping[str, float]]
    """Each one's costs, and the kWh that it took, in the periods settled so far."""
    links: list[tuple[str, str]]
    communities: list[list[str]]
    size: tuple[float, float]
    settlements: tuple[Row, ...]
    events: tuple[Row, ...]
    day: DispatchDay | None

    @property
    def baseline(self) -> str:
        return "No battery" if self.terms.sharing.regime == "none" else "No sharing or battery"

    def figures(self) -> dict[str, Figure | None]:
        """None where there is nothing to draw yet."""
        names, settled = list(self.buildings), bool(self.settlements)
        dsat = coalitions.dsat(self.settlements, self.events, self.start, self.end, self.currency)
        return {
            "network": coalitions.network(names, self.links, self.communities),
            "dsat": dsat if settled else None,
            "savings": money.savings(self.buildings, self.currency, self.baseline) if settled else None,
            "dispatch": operation.dispatch(self.day, names, self.step_minutes) if self.day else None,
        }


class History:
    def __init__(self, model: CommunityModel) -> None:
        self._model, self._horizon = model, model.setup.horizon
        self._costs = {name: dict.fromkeys(_COSTS, 0.0) for name in in_reading_order(self._horizon.names)}
        self._rows = [self._horizon.names.index(name) for name in self._costs]
        inputs = Inputs(fingerprint(self._horizon.scenario))
        self._cautions = [*inputs.cautions(), *without_folders(self._horizon.warnings)]
        self._cannot_split = inputs.keeps_everyone(len(self._rows))
        self._settlements: tuple[Row, ...] = ()
        self._events: tuple[Row, ...] = ()
        self._day: DispatchDay | None = None
        self._size = self._size_now()

    def add_day(self) -> None:
        """Take in the day that the model has just simulated."""
        model, tables = self._model, self._model.record.take()

        def rows(table: str) -> list[dict[str, Any]]:
            return list(to_arrow(table, tables[table]).to_pylist()) if table in tables else []

        settled = rows("settlements")
        self._settlements += tuple(
            row | {"end": str(row["end"]), "dsat_bounds": [row["dsat_low"], row["dsat"]]} for row in settled
        )
        self._events += tuple(row | {"date": str(row["date"])} for row in rows("events"))
        for row in rows("shares"):
            for key in _COSTS:
                self._costs[row["building"]][key] += row[key]
        self._size = self._size_now()
        day = self._horizon.day(model.today - 1)
        self._day = DispatchDay(
            day.date,
            (day.times - np.datetime64(day.date)) / np.timedelta64(1, "h"),
            {
                meter: np.array([building.meter[meter] for building in model.buildings])[self._rows]
                for meter in METERS
            },
            sum(row["energy_kwh"] for row in settled) if settled else self._size[0],
        )

    def scene(self) -> Scene:
        model, horizon = self._model, self._horizon
        return Scene(
            start=str(horizon.dates[0]),
            end=str(horizon.dates[-1]),
            days_done=model.today,
            days=len(horizon),
            currency=horizon.scenario.currency,
            step_minutes=horizon.datasets[0].meters.step_minutes,
            terms=horizon.terms(max(model.today - 1, 0)),
            cautions=self._cautions,
            cannot_split=self._cannot_split,
            buildings={name: dict(costs) for name, costs in self._costs.items()},
            links=list(model.graph.edges),
            communities=sorted(model.communities, key=lambda members: horizon.names.index(members[0])),
            size=self._size,
            settlements=self._settlements,
            events=self._events,
            day=self._day,
        )

    def _size_now(self) -> tuple[float, float]:
        day = max(self._model.today - 1, 0)
        energy, power = np.vstack([each.sizes(day) for each in self._model.coordinators]).sum(axis=0)
        return float(energy), float(power)
