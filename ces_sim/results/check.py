"""What `check` reports."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from ces_sim.notes import Note, notes_as_json
from ces_sim.scenario.blanks import BUY
from ces_sim.timeseries.series import UsedRecipe

BILL_COLUMNS = {
    "energy": "energy_charges",
    "demand": "demand_charges",
    "fixed": "fixed_charges",
    "total": "no_storage_cost",
}


@dataclass(frozen=True, eq=False)
class Check:
    """What ces-sim understood of a scenario. Energy, peaks and money cover all the data, partial days too."""

    name: str
    """The scenario's name."""
    currency: str
    """The currency of all amounts."""
    start: pd.Timestamp
    """The start of the first step."""
    end: pd.Timestamp
    """The end of the last step."""
    step_minutes: int
    """The length of a step."""
    days: int
    """The number of whole days."""
    buildings: pd.DataFrame
    """By name: load_kwh, generation_kwh, peak_kw (of the load), filled_steps, estimated_fraction (of the
    steps), and the sums of `bills`."""
    bills: pd.DataFrame
    """With no battery, by building and month: import_kwh, export_kwh and peak_import_kw as the meter
    counts them, then energy_charges, demand_charges, fixed_charges and no_storage_cost."""
    sources: pd.DataFrame
    """Each series as it was read: building, role, origin, first, last, step_minutes, unit, filled_steps."""
    assumptions: tuple[Note, ...]
    """What was taken for granted about the inputs."""
    warnings: tuple[Note, ...]
    """Each warning is a string that also has a `code` and `values`."""
    recipes: tuple[UsedRecipe, ...] = ()
    """How each table was read: origin, role, buildings, keys, left_out and layout."""
    to_fill_in: tuple[str, ...] = ()
    """The keys of required prices that are missing. If tariff.buy is one, all amounts are NaN."""

    def to_dict(self) -> dict[str, Any]:
        """The result in plain types, as `ces-sim check --json` prints it."""
        no_money = dict.fromkeys(BILL_COLUMNS.values()) if BUY in self.to_fill_in else {}
        buildings = {
            name: row | no_money | {"sources": [], "bills": []}
            for name, row in self.buildings.to_dict("index").items()
        }
        for source in self.sources.to_dict("records"):
            span = {key: source[key].isoformat() for key in ("first", "last")}
            buildings[source.pop("building")]["sources"].append(source | span)
        for bill in self.bills.to_dict("records"):
            buildings[bill.pop("building")]["bills"].append(bill | no_money)
        return {
            "name": self.name,
            "currency": self.currency,
            "start": self.start.isoformat(),
            "end": self.end.isoformat(),
            "step_minutes": self.step_minutes,
            "days": self.days,
            "buildings": buildings,
            "recipes": [
                asdict(recipe) | {"left_out": list(recipe.left_out), "buildings": list(recipe.buildings)}
                for recipe in self.recipes
            ],
            "assumptions": list(self.assumptions),
            **notes_as_json(self.warnings),
            "to_fill_in": list(self.to_fill_in),
        }
