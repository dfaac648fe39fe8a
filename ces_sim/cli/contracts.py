"""The command that designs a contract."""

from typing import Annotated

import typer

from ces_sim.cli.shared import (
    JsonOption,
    OptionalScenario,
    PluginOption,
    SetOption,
    WorkersOption,
    print_json,
)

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
    from ces_sim.commands import contracts
    from ces_sim.reports.terminal.term_sheet import print_term_sheet
    from ces_sim.scenario.loading import parse_overrides

    overrides = parse_overrides(assignments or ())
    design = contracts.contract(
        scenario, overrides, until=until, plugins=plugins, workers=workers, progress=True
    )
    (print_json if as_json else print_term_sheet)(design.to_dict())
