"""The command that designs a contract."""

from typing import Annotated

import typer

import ces_sim
from ces_sim.cli.shared import JsonOption, OptionalScenario, PluginOption, SetOption, WorkersOption, show

_UNTIL_HELP = (
    "Design on the periods that end before this day, such as 2024-07-01, and test on the later ones."
)


def contract(
    scenario: OptionalScenario = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help=_UNTIL_HELP)] = None,
    assignments: SetOption = None,
    plugins: PluginOption = None,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the most stable fixed prices, and print them as a term sheet and as scenario keys."""
    from ces_sim.reports.terminal.term_sheet import print_term_sheet
    from ces_sim.scenario.loading import parse_overrides

    overrides = parse_overrides(assignments or ())
    design = ces_sim.contract(
        scenario, overrides, until=until, plugins=plugins, workers=workers, progress=True
    )
    show(design.result, print_term_sheet, as_json)
