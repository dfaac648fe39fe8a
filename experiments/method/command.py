"""The command line that every experiment has, and the folder that it writes."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ces_sim import CesSimError, InputError
from ces_sim.optimisation.solvers.threads import using_workers
from ces_sim.reports.figures.style import PALETTE
from experiments.method.cache import Cache
from experiments.method.pool import Pool, open_pool
from experiments.method.solving import Community


@dataclass(frozen=True)
class Bench:
    """The buildings to experiment on, and where the results go."""

    pool: Pool
    out: Path
    quick: bool

    @property
    def cache(self) -> Cache:
        return Cache(self.out / "cache", self.pool.checksum)

    def community(self, members: tuple[str, ...]) -> Community:
        return Community(self.pool.community(members), self.cache)

    def write(self, name: str, table: pd.DataFrame) -> None:
        table.to_csv(self._path(f"{name}.csv"), index=False, float_format="%.10g")

    @contextmanager
    def figure(self, name: str, panels: int) -> Iterator[Any]:
        """A row of axes, saved on leaving the block."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(3.1 * panels, 3.3), layout="constrained")
        axes = figure.subplots(1, panels)
        for panel in axes:
            panel.set_prop_cycle(color=PALETTE)
            panel.spines[["top", "right"]].set_visible(False)
        yield axes
        figure.savefig(self._path(f"{name}.png"), dpi=90)

    def _path(self, name: str) -> Path:
        # A trial must not replace results that took minutes.
        path = self.out / f"{self.pool.name}-{'quick-' * self.quick}{name}"
        print(f"Writing {path}", file=sys.stderr)
        return path


def parser_for(description: str | None, *, needs_data: bool = False) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data",
        type=Path,
        metavar="DIR",
        required=needs_data,
        help="a folder with load.csv[.gz] and perhaps generation.csv[.gz]: kW, a column for each building",
    )
    parser.add_argument("--quick", action="store_true", help="a trial on a few buildings and two months")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        default=Path(__file__).parents[1] / "output",
        help="where the tables, the figure and the cache go; they replace this experiment's earlier ones",
    )
    parser.add_argument("--workers", type=at_least(1), default=1, metavar="N", help="cores to use (1)")
    return parser


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"{text} is too few. Give {least} or more.")
        return int(text)

    return whole_number


def conduct(arguments: argparse.Namespace, experiment: Callable[[Bench], object]) -> None:
    """Exit with 2 on bad input, as `ces-sim` does."""
    try:
        bench = _open_bench(arguments)
        with using_workers(arguments.workers):
            experiment(bench)
    except CesSimError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _open_bench(arguments: argparse.Namespace) -> Bench:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError('The figures need matplotlib. Run: pip install -e ".[experiments]"') from None
    pool = open_pool(arguments.data, quick=arguments.quick)
    if pool.left_out:
        print(f"Left out, for loads that often read zero: {', '.join(pool.left_out)}", file=sys.stderr)
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {arguments.out}: {error.strerror}. Give a folder to write in.") from None
    return Bench(pool, arguments.out, arguments.quick)
