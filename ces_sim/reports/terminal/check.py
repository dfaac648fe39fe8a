"""What `ces-sim check` prints."""

from typing import Any

from ces_sim.meters.estimates.notice import percent
from ces_sim.meters.reading.notes import listed
from ces_sim.reports.ordering import in_reading_order
from ces_sim.reports.phrases import counted
from ces_sim.reports.terminal.console import money, print_table, say
from ces_sim.results.check import Check
from ces_sim.scenario.blanks import BUY
from ces_sim.scenario.commented import dotted_toml

_MOST_BILL_ROWS = 120
_ENERGY_COLUMNS = ("load_kwh", "generation_kwh", "peak_kw", "import_kwh", "export_kwh")
_CHARGE_COLUMNS = ("energy_charges", "demand_charges", "fixed_charges", "no_storage_cost")
_CHARGE_HEADINGS = ("energy", "demand", "fixed", "bill")
_TIME = "%Y-%m-%d %H:%M"


def print_check(result: Check, *, all_bills: bool = False) -> None:
    """Print the series read, the bills with no battery, and every assumption and warning."""
    zone = f" ({result.start.tz})" if result.start.tz else ""
    say(f"{result.name}: {counted(len(result.buildings), 'building')}", "bold")
    say(
        f"{result.start:{_TIME}} to {result.end:{_TIME}}{zone}: "
        f"{counted(result.days, 'whole day')} in steps of {counted(result.step_minutes, 'minute')}."
    )
    _print_sources(result)
    _print_recipes(result)
    buildings = result.buildings.loc[in_reading_order(result.buildings.index)]
    unit = f" ({result.currency})" if result.currency else ""
    has_estimates = bool(buildings["estimated_fraction"].any())
    print_table(
        "Energy over all the data",
        ["building", "load kWh", "generation kWh", "peak load kW", "import kWh", "export kWh"]
        + ["estimated"] * has_estimates,
        (
            [row.Index, *(_quantity(getattr(row, column)) for column in _ENERGY_COLUMNS)]
            + [percent(row.estimated_fraction)] * has_estimates
            for row in buildings.itertuples()
        ),
    )
    has_buy_price = BUY not in result.to_fill_in
    if has_buy_price:
        _print_months(result, unit, all_bills)
        print_table(
            f"Bills with no battery, over all the data{unit}",
            ("building", *_CHARGE_HEADINGS),
            [
                *([row.Index, *_charges(row)] for row in buildings.itertuples()),
                ["(all)", *_charges(result.buildings.sum())],
            ],
        )
    # What the reader left out of a file is already shown under Recipes.
    assumptions = [note for note in result.assumptions if note.code != "reading.left_out"]
    for title, sentences in (("Assumptions", assumptions), ("Warnings", result.warnings)):
        if sentences:
            say()
            say(title, "bold")
            say("\n".join(f"- {sentence}" for sentence in sentences))
    say()
    say(f"No errors, and {counted(len(result.warnings), 'warning')}." if result.warnings else "No problems.")
    if result.to_fill_in:
        bills = " There are no bills until the tariff has a price." * (not has_buy_price)
        say(f"Still to fill in before a battery can be costed: {', '.join(result.to_fill_in)}.{bills}")


def _print_sources(result: Check) -> None:
    """List the series, grouped by their time span, step, unit and gaps."""
    groups: dict[str, list[str]] = {}
    for row in result.sources.itertuples():
        gaps = f"{counted(row.filled_steps, 'step')} filled" if row.filled_steps else "no gaps"
        how = f"{row.first:{_TIME}} to {row.last:{_TIME}}, {row.step_minutes}-minute {row.unit}, {gaps}"
        groups.setdefault(how, []).append(f"  {row.building}, {row.role}: {row.origin}")
    say()
    say("Series as read", "bold")
    for how, series in groups.items():
        say("\n".join([how, *series]))


def _print_recipes(result: Check) -> None:
    """List the meter tables, grouped by the recipe with which they were read."""
    groups: dict[str, list[str]] = {}
    for recipe in result.recipes:
        lines = [f"the layout of {recipe.layout}"] if recipe.layout else []
        keys = dict(recipe.keys)
        meters = keys.pop("meters", None)
        lines += [line for key, value in keys.items() for line in dotted_toml(key, value)]
        if meters:
            lines.append(f"a column for each of {counted(len(meters), 'building')}: {listed([*meters], 3)}")
        if recipe.left_out:
            lines.append("left out: " + "; ".join(recipe.left_out))
        groups.setdefault("\n".join(f"  {line}" for line in lines), []).append(recipe.origin)
    if groups:
        say()
        say("Recipes", "bold")
    for how, origins in groups.items():
        say("\n".join([*dict.fromkeys(origins), how]))


def _print_months(result: Check, unit: str, all_bills: bool) -> None:
    if all_bills or len(result.bills) <= _MOST_BILL_ROWS or len(result.buildings) == 1:
        print_table(
            f"Bills with no battery, by month{unit}",
            ("building", "month", "import kWh", "peak kW", *_CHARGE_HEADINGS),
            (
                [
                    row.building,
                    row.month,
                    _quantity(row.import_kwh),
                    _quantity(row.peak_import_kw),
                    *_charges(row),
                ]
                for row in result.bills.itertuples()
            ),
            text_columns=(0, 1),
        )
        return
    months = result.bills.drop(columns="building").groupby("month").sum()
    print_table(
        f"Bills with no battery, by month, all buildings together{unit}",
        ("month", "import kWh", *_CHARGE_HEADINGS),
        ([row.Index, _quantity(row.import_kwh), *_charges(row)] for row in months.itertuples()),
    )
    say("--all-bills shows each building's months.")


def _charges(row: Any) -> list[str]:
    return [money(getattr(row, column)) for column in _CHARGE_COLUMNS]


def _quantity(value: float) -> str:
    return f"{value:,.1f}"
