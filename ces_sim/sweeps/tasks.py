"""What workers are asked to do. A Dask scheduler imports this module too, so heavy imports come late."""

import json
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ces_sim.errors import CesSimError
from ces_sim.scenario.plugins import Plugins
from ces_sim.sweeps.payload import Payload, Unpacked

Plan = dict[str, Any]
"""The fields of a `StartPlan`."""
RunFiles = dict[str, bytes]

# Pyomo's models are not safe to build in several threads, so a worker that has several takes turns.
_one_at_a_time = threading.Lock()


@cache
def own_version() -> str:
    try:
        return metadata.version("ces-sim")
    except metadata.PackageNotFoundError:
        return "unknown"


def make_plan(payload: Payload, version: str, tables_only: bool = False) -> Plan | None:
    """Compute the plan that several runs share. On failure return None; each run then replans and reports."""
    from ces_sim.horizon.horizon import Horizon
    from ces_sim.simulation.plans import plan_start

    with _workspace(payload, version) as (unpacked, _), suppress(Exception):
        horizon = Horizon(unpacked.scenario, unpacked.meters, Plugins(payload.plugins))
        return asdict(plan_start(horizon, compare=False if tables_only else None))
    return None


def make_run(payload: Payload, version: str, plan: Plan | None, tables_only: bool = False) -> RunFiles | str:
    """The run folder's files by name, or why the run failed. Only a fault of the worker is raised.

    `version` is the client's. With `tables_only` the one file is a short summary.
    """
    from ces_sim.commands.run import RunOptions, run_scenario, summary_of_run
    from ces_sim.optimisation.solvers.solve_cache import using_cache
    from ces_sim.results.reading import SUMMARY
    from ces_sim.results.sweep.summaries import shortened
    from ces_sim.simulation.plans import StartPlan

    with _workspace(payload, version) as (unpacked, out), using_cache(_solve_cache()):
        try:
            start = None if plan is None else StartPlan(**plan)
            options = RunOptions(plugins=Plugins(payload.plugins), cache_key=payload.cache_key)
            if tables_only:
                summary = shortened(summary_of_run(unpacked.scenario, options, unpacked.meters, start))
                return {SUMMARY: json.dumps(unpacked.with_client_paths(summary), allow_nan=False).encode()}
            run_scenario(unpacked.scenario, out, options, meters=unpacked.meters, plan=start)
        except Exception as error:
            cause = str(error) if isinstance(error, CesSimError) else repr(error)
            line = " ".join(cause.splitlines()).replace(str(out), "a worker's folder")
            return str(unpacked.with_client_paths(line))
        _name_client_paths(out, unpacked)
        return {path.name: path.read_bytes() for path in out.iterdir()}


@cache
def _solve_cache() -> Any:
    """This process's cache of solves, which its runs share."""
    from ces_sim.optimisation.solvers.solve_cache import SolveCache

    return SolveCache()


@contextmanager
def _workspace(payload: Payload, version: str) -> Iterator[tuple[Unpacked, Path]]:
    """The unpacked payload and a path for the run folder, both temporary."""
    from ces_sim.optimisation.solvers.threads import using_workers

    if own_version() != version:
        raise RuntimeError(f"a worker has ces-sim {own_version()}, and the client has {version}")
    with _one_at_a_time, using_workers(1), tempfile.TemporaryDirectory(prefix="ces-sim-") as scratch:
        yield payload.unpack(Path(scratch)), Path(scratch, "run")


def _name_client_paths(out: Path, unpacked: Unpacked) -> None:
    """Replace the worker's paths with the client's in a run's summary and events."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    from ces_sim.results.files import write_json
    from ces_sim.results.reading import SUMMARY

    original = json.loads((out / SUMMARY).read_bytes())
    summary = unpacked.with_client_paths(original)
    write_json(out / SUMMARY, summary)
    if summary["events"] != original["events"]:
        path = out / "events.parquet"
        events = pq.read_table(pa.BufferReader(path.read_bytes()))
        details = pa.array([event["detail"] for event in summary["events"]])
        events = events.set_column(events.schema.get_field_index("detail"), "detail", details)
        pq.write_table(events, path, compression="zstd")
