"""Put the recipes that were used into a scenario, so that the user can see and correct them."""

from contextlib import suppress
from typing import Any

from ces_sim.errors import InputError
from ces_sim.meters.participants import meters_of
from ces_sim.results.recipes import recipes_by_place
from ces_sim.scenario.commented import dotted_key, inline_toml
from ces_sim.scenario.data import Data
from ces_sim.scenario.loading import load_scenario
from ces_sim.scenario.schema import Scenario
from ces_sim.timeseries.series import Meters

# These keys are detected on every read. Written down, they could reject or misread a newer download.
_ALWAYS_DETECTED = {"encoding", "delimiter", "decimal", "header_row", "time_format", "unit", "meters"}


def with_recipes(scenario: Scenario, meters: Meters) -> tuple[Scenario, list[str]]:
    """Add each file's recipe to the scenario. If that changes the reading, return comment lines instead."""
    recipes = _worth_writing(scenario.data, meters)
    overrides = {
        dotted_key(("data", "recipes", place, key)): value
        for place, keys in recipes.items()
        for key, value in keys.items()
    }
    if not overrides:
        return scenario, []
    with suppress(InputError):
        again = meters_of(written := load_scenario(scenario, overrides))
        if (again.digest, again.warnings) == (meters.digest, meters.warnings) and again.stamps.equals(
            meters.stamps
        ):
            return written, []
    lines = [f"The recipe of {place}: {inline_toml(keys)}" for place, keys in recipes.items() if keys]
    return scenario, ["".join(c if c.isprintable() else "?" for c in line) for line in lines]


def _worth_writing(data: Data, meters: Meters) -> dict[str, dict[str, Any]]:
    """Each file's recipe keys that the user has not set. Ordinary files within a folder are skipped."""
    leaving_out = {recipe.place for recipe in meters.recipes if recipe.left_out}
    recipes = {}
    for place, keys in recipes_by_place(meters).items():
        source, within, _ = place.partition("/")
        if within and place not in leaving_out and "channels" not in keys:
            continue
        role, _, building = source.partition(".")
        entry = getattr(data, role)
        tables = (data, entry.get(building) if building else entry, *map(data.recipes.get, (source, place)))
        recipes[place] = {
            key: value
            for key, value in keys.items()
            if key not in _ALWAYS_DETECTED
            and (key, value) != ("stamps", "start")
            and all(getattr(table, key, None) is None for table in tables)
        }
    return recipes
