"""Private: the command line. Commands import their work late, so that `--help` stays quick."""

import sys

import typer

from ces_sim.errors import CesSimError, InputError

app = typer.Typer(
    help="Size a shared battery, split its cost, and see whether the group holds together.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    """Run a command, and turn the errors meant for users into a message and an exit code."""
    try:
        app(prog_name="ces-sim")
    except CesSimError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
