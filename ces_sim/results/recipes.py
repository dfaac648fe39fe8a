"""The recipes with which meters were read, in the form of `data.recipes`."""

from typing import Any

from ces_sim.timeseries.series import Meters, UsedRecipe


def recipes_by_place(meters: Meters) -> dict[str, dict[str, Any]]:
    """Each file's recipe. For several tables in one workbook: their common keys, and their sheets."""
    tables: dict[str, list[UsedRecipe]] = {}
    for recipe in meters.recipes:
        tables.setdefault(recipe.place, []).append(recipe)
    recipes = {}
    for place, used in tables.items():
        keys = {k: v for k, v in used[0].keys.items() if all(other.keys.get(k) == v for other in used)}
        sheets = list(dict.fromkeys(one.keys.get("sheet") for one in used))
        recipes[place] = keys | ({"sheet": sheets} if sheets[1:] else {})
    return recipes
