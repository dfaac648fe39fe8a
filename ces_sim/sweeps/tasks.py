"""What a worker does. A scheduler imports this module too, so the heavy imports come late."""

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
from ces_sim.sweeps.parcel import Parcel, Unpacked

Plan = dict[str, Any]
RunFiles = dict[str, bytes]

# Pyomo's models are not safe to build in several threads, so a worker that has several takes turns.
_one_at_a_time = threading.Lock()


@cache
def own_version() -> str:
    try:
        return metadata.version("ces-sim")
    except metadata.PackageNotFoundError:
        return "unknown"


def make_plan(parcel: Parcel, version: str, tables_only: bool = False) -> Plan | None:
    """The plan that several runs start from. If there is none, each finds out why for itself."""
    from ces_sim.horizon.horizon import Horizon
    from ces_sim.simulation.plans import plan_start

    with _opened(parcel, version) as (unpacked, _), suppress(Exception):
        horizon = Horizon(unpacked.scenario, unpacked.meters, Plugins(parcel.plugins))
        return asdict(plan_start(horizon, compare=False if tables_only else None))
    return None


def make_run(parcel: Parcel, version: str, plan: Plan | None, tables_only: bool = False) -> RunFiles | str:
    """The run folder's files by name, or why the run failed. Only the worker's own trouble is raised.

    With `tables_only` the one file is a short summary.
    """
    from ces_sim.commands.run import RunOptions, run_scenario, summary_of_run
    from ces_sim.optimisation.solvers.solve_cache import recalling
    from ces_sim.results.reading import SUMMARY
    from ces_sim.results.sweep.summaries import shortened
    from ces_sim.simulation.plans import StartPlan

    with _opened(parcel, version) as (unpacked, out), recalling(_answers()):
        try:
            start = None if plan is None else StartPlan(**plan)
            options = RunOptions(plugins=Plugins(parcel.plugins), mark=parcel.mark)
            if tables_only:
                summary = shortened(summary_of_run(unpacked.scenario, options, unpacked.meters, start))
                return {SUMMARY: json.dumps(summary | _notes(summary, unpacked), allow_nan=False).encode()}
            run_scenario(unpacked.scenario, out, options, meters=unpacked.meters, plan=start)
        except Exception as error:
            cause = str(error) if isinstance(error, CesSimError) else repr(error)
            return unpacked.in_clients_terms(" ".join(cause.splitlines())).replace(
                str(out), "a worker's folder"
            )
        _name_clients_paths(out, unpacked)
        return {path.name: path.read_bytes() for path in out.iterdir()}


@cache
def _answers() -> Any:
    """What this worker has solved for earlier runs."""
    from ces_sim.optimisation.solvers.solve_cache import SolveCache

    return SolveCache()


@contextmanager
def _opened(parcel: Parcel, version: str) -> Iterator[tuple[Unpacked, Path]]:
    from ces_sim.optimisation.solvers.threads import using_workers

    if own_version() != version:
        raise RuntimeError(f"a worker has ces-sim {own_version()}, and the client has {version}")
    with _one_at_a_time, using_workers(1), tempfile.TemporaryDirectory(prefix="ces-sim-") as scratch:
        yield parcel.unpack(Path(scratch)), Path(scratch, "run")


def _notes(summary: dict[str, Any], unpacked: Unpacked) -> dict[str, list[str]]:
    return {key: list(map(unpacked.in_clients_terms, summary[key])) for key in ("assumptions", "warnings")}


def _name_clients_paths(out: Path, unpacked: Unpacked) -> None:
    """Assumptions, warnings and events name the files that they are about."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    from ces_sim.results.files import write_json
    from ces_sim.results.reading import SUMMARY

    summary = json.loads((out / SUMMARY).read_bytes())
    summary |= _notes(summary, unpacked)
    details = [event["detail"] for event in summary["events"]]
    renamed = [unpacked.in_clients_terms(detail) for detail in details]
    if renamed != details:
        for event, detail in zip(summary["events"], renamed, strict=True):
            event["detail"] = detail
        path = out / "events.parquet"
        events = pq.read_table(pa.BufferReader(path.read_bytes()))
        events = events.set_column(events.schema.get_field_index("detail"), "detail", pa.array(renamed))
        pq.write_table(events, path, compression="zstd")
    write_json(out / SUMMARY, summary)
