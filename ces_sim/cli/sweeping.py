"""The command that makes many runs: `sweep`."""

from pathlib import Path
from typing import Annotated

import typer

import ces_sim
from ces_sim.cli.shared import JsonOption, PluginOption, SetOption, print_json
from ces_sim.errors import CesSimError

_SOURCE_HELP = (
    "A scenario or a study: a file, or a bundled name. The bundled studies are feed-in-cut, grant, "
    "network-fee, survival, perception, regimes, lived-audit and contract."
)
_VARY_HELP = "Run each of these values of a scenario key. Repeat it for a grid, of up to 10,000 runs."
_SOLVE_HELP = "Find the value of this scenario key, within the range, at which --for is met."
_FOR_HELP = "What --solve looks for: a column of results.csv and its value, such as npv=0."
_BASELINE_HELP = "What the others are compared with: a variant's name, or KEY=VALUE. The first by default."
_WORKERS_HELP = (
    "How many runs to make at once. One for each core by default, or for each of a scheduler's workers."
)


def sweep(
    scenario: Annotated[str | None, typer.Argument(metavar="[SCENARIO]", help=_SOURCE_HELP)] = None,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help=_VARY_HELP)] = None,
    solve: Annotated[list[str] | None, typer.Option(metavar="KEY=LOW..HIGH", help=_SOLVE_HELP)] = None,
    target: Annotated[
        list[str] | None, typer.Option("--for", metavar="OUTCOME=VALUE", help=_FOR_HELP)
    ] = None,
    assignments: SetOption = None,
    plugins: PluginOption = None,
    baseline: Annotated[str | None, typer.Option(metavar="VARIANT", help=_BASELINE_HELP)] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The sweep folder. A new one under runs/ by default.")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, metavar="N", help=_WORKERS_HELP)] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on this machine.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Make only the runs that DIR lacks.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the sweep in DIR.")] = False,
    tables_only: Annotated[
        bool, typer.Option("--tables-only", help="Keep the sweep's tables, and no folder for each run.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run many variants of a scenario, and compare them in one table."""
    from ces_sim.scenario.loading import parse_overrides
    from ces_sim.scenario.solve import parse_range, parse_target
    from ces_sim.scenario.study_file import parse_grid

    result = ces_sim.sweep(
        scenario,
        parse_overrides(assignments or ()),
        vary=parse_grid(vary or ()),
        solve=parse_range(solve or ()),
        target=parse_target(target or ()),
        baseline=baseline,
        plugins=plugins,
        out=out,
        workers=workers,
        scheduler=scheduler,
        resume=resume,
        overwrite=overwrite,
        tables_only=tables_only,
        progress=True,
    )
    from ces_sim.reports.sweep.terminal import print_sweep, sweep_json

    if as_json:
        print_json(sweep_json(result))
    else:
        print_sweep(result)
    if not (result.results["status"] == "ok").any():
        raise CesSimError(f"Every run failed. The first: {result.results['error'].iloc[0]}")
