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

_MOST_BILLS = 120
_CHARGES = ("energy_charges", "demand_charges", "fixed_charges", "no_storage_cost")
_CHARGE_HEADINGS = ("energy", "demand", "fixed", "bill")
_TIME = "%Y-%m-%d %H:%M"


def print_check(result: Check, *, all_bills: bool = False) -> None:
    """The series, the bills with no battery, and then every assumption and warning."""
    zone = f" ({result.start.tz})" if result.start.tz else ""
    say(f"{result.name}: {counted(len(result.buildings), 'building')}", "bold")
    say(
        f"{result.start:{_TIME}} to {result.end:{_TIME}}{zone}: "
        f"{counted(result.days, 'whole day')} in steps of {counted(result.step_minutes, 'minute')}."
    )
    _print_sources(result)
    _print_recipes(result)
    buildings = result.buildings.loc[in_reading_order(result.buildings.index)]
    currency = f" ({result.currency})" if result.currency else ""
    estimates = bool(buildings["estimated_fraction"].any())
    print_table(
        "Energy over all the data",
        ["building", "load kWh", "generation kWh", "peak load kW", "import kWh", "export kWh"]
        + ["estimated"] * estimates,
        (
            [row.Index, *map(_amount, (row.load_kwh, row.generation_kwh, row.peak_kw, *_flows(row)))]
            + [percent(row.estimated_fraction)] * estimates
            for row in buildings.itertuples()
        ),
    )
    if BUY not in result.to_fill_in:
        _print_months(result, currency, all_bills)
        print_table(
            f"Bills with no battery, over all the data{currency}",
            ("building", *_CHARGE_HEADINGS),
            [
                *([row.Index, *_charges(row)] for row in buildings.itertuples()),
                ["(all)", *_charges(result.buildings.sum())],
            ],
        )
    assumptions = [note for note in result.assumptions if note.code != "reading.left_out"]
    for title, sentences in (("Assumptions", assumptions), ("Warnings", result.warnings)):
        if sentences:
            say()
            say(title, "bold")
            say("\n".join(f"- {sentence}" for sentence in sentences))
    say()
    say(f"No errors, and {counted(len(result.warnings), 'warning')}." if result.warnings else "No problems.")
    if result.to_fill_in:
        bills = " There are no bills until the tariff has a price." * (BUY in result.to_fill_in)
        say(f"Still to fill in before a battery can be costed: {', '.join(result.to_fill_in)}.{bills}")


def _print_sources(result: Check) -> None:
    """One entry for each series. Those read alike share the line that says how."""
    alike: dict[str, list[str]] = {}
    for row in result.sources.itertuples():
        gaps = f"{counted(row.filled_steps, 'step')} filled" if row.filled_steps else "no gaps"
        how = f"{row.first:{_TIME}} to {row.last:{_TIME}}, {row.step_minutes}-minute {row.unit}, {gaps}"
        alike.setdefault(how, []).append(f"  {row.building}, {row.role}: {row.origin}")
    say()
    say("Series as read", "bold")
    for how, series in alike.items():
        say("\n".join([how, *series]))


def _print_recipes(result: Check) -> None:
    """The keys that say how each table was read. Tables read alike share an entry."""
    alike: dict[str, list[str]] = {}
    for recipe in result.recipes:
        lines = [f"the layout of {recipe.layout}"] if recipe.layout else []
        keys = dict(recipe.keys)
        meters = keys.pop("meters", None)
        lines += [line for key, value in keys.items() for line in dotted_toml(key, value)]
        if meters:
            lines.append(f"a column for each of {counted(len(meters), 'building')}: {listed([*meters], 3)}")
        if recipe.left_out:
            lines.append("left out: " + "; ".join(recipe.left_out))
        alike.setdefault("\n".join(f"  {line}" for line in lines), []).append(recipe.origin)
    if alike:
        say()
        say("Recipes", "bold")
    for how, origins in alike.items():
        say("\n".join([*dict.fromkeys(origins), how]))


def _print_months(result: Check, currency: str, all_bills: bool) -> None:
    if all_bills or len(result.bills) <= _MOST_BILLS or len(result.buildings) == 1:
        print_table(
            f"Bills with no battery, by month{currency}",
            ("building", "month", "import kWh", "peak kW", *_CHARGE_HEADINGS),
            (
                [
                    row.building,
                    row.month,
                    _amount(row.import_kwh),
                    _amount(row.peak_import_kw),
                    *_charges(row),
                ]
                for row in result.bills.itertuples()
            ),
            left=(0, 1),
        )
        return
    months = result.bills.drop(columns="building").groupby("month").sum()
    print_table(
        f"Bills with no battery, by month, all buildings together{currency}",
        ("month", "import kWh", *_CHARGE_HEADINGS),
        ([row.Index, _amount(row.import_kwh), *_charges(row)] for row in months.itertuples()),
    )
    say("--all-bills shows each building's months.")


def _flows(row: Any) -> tuple[float, float]:
    return row.import_kwh, row.export_kwh


def _charges(row: Any) -> list[str]:
    return [money(getattr(row, column)) for column in _CHARGES]


def _amount(value: float) -> str:
    return f"{value:,.1f}"
