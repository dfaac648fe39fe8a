"""The commands that prepare a run: `init` and `check`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import ces_sim
from ces_sim.cli.shared import JsonOption, OptionalScenario, PluginOption, SetOption, print_json

_SOURCE_HELP = (
    "A bundled scenario's name, a folder of meter files, or one meter file. The default scenario if none."
)


def check(
    scenario: OptionalScenario = None,
    assignments: SetOption = None,
    plugins: PluginOption = None,
    all_bills: Annotated[
        bool, typer.Option("--all-bills", help="Show every building's monthly bills, however many.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Read a scenario's data and tariff, and say what was understood."""
    from ces_sim.reports.terminal.check import print_check
    from ces_sim.scenario.loading import parse_overrides

    result = ces_sim.check(scenario, parse_overrides(assignments or ()), plugins=plugins)
    if as_json:
        print_json(result.to_dict())
    else:
        print_check(result, all_bills=all_bills)


def init(
    source: Annotated[str | None, typer.Argument(metavar="[SOURCE]", help=_SOURCE_HELP)] = None,
    out: Annotated[Path, typer.Option(help="The scenario file to write, or a folder for it.")] = Path(
        "scenario.toml"
    ),
    assignments: SetOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a commented scenario to start from. In a terminal, it asks what the files leave open."""
    from ces_sim.cli.asking import Interview
    from ces_sim.commands.answers import shell_quoted
    from ces_sim.reports.terminal.console import say
    from ces_sim.scenario.loading import parse_overrides

    in_a_terminal = all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
    ask = Interview().ask if in_a_terminal and not as_json else None
    result = ces_sim.init(source, out, parse_overrides(assignments or ()), overwrite=overwrite, ask=ask)
    if as_json:
        print_json(result.to_dict())
        return
    say(f"Wrote {result.path}, with these buildings: {', '.join(result.buildings)}.")
    for note in result.notes:
        say(note)
    for warning in result.warnings:
        say(f"Warning: {warning}", "yellow")
    path = shell_quoted(str(result.path))
    say(f"Edit it, and then:\n  ces-sim check {path}\n  ces-sim run {path}")
