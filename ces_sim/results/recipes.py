"""The recipes with which meters were read, in the form of `data.recipes`."""

from typing import Any

from ces_sim.timeseries.series import Meters, UsedRecipe


def recipes_by_place(meters: Meters) -> dict[str, dict[str, Any]]:
    """A file that gave several tables, as a workbook may, has their sheets and the keys that they share."""
    tables: dict[str, list[UsedRecipe]] = {}
    for recipe in meters.recipes:
        tables.setdefault(recipe.place, []).append(recipe)
    recipes = {}
    for place, own in tables.items():
        keys = {k: v for k, v in own[0].keys.items() if all(other.keys.get(k) == v for other in own)}
        sheets = list(dict.fromkeys(one.keys.get("sheet") for one in own))
        recipes[place] = keys | ({"sheet": sheets} if sheets[1:] else {})
    return recipes
