"""The command that describes the scenario format."""

from typing import Annotated

import typer

from ces_sim.cli.shared import print_json


def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference page instead.")] = False,
) -> None:
    """Print the scenario format as JSON Schema, for editors."""
    from ces_sim.reports.reference import json_schema, reference_page

    if markdown:
        print(reference_page(), end="")
    else:
        print_json(json_schema())
