"""Write a commented scenario to start from."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from ces_sim.commands.answers import as_option, as_overrides, for_a_command, questions_in
from ces_sim.commands.check import check
from ces_sim.commands.inputs import scenario_problems
from ces_sim.commands.written_recipes import with_recipes
from ces_sim.errors import InputError
from ces_sim.meters.participants import meters_of
from ces_sim.migration import FORMAT
from ces_sim.scenario.base import nearest
from ces_sim.scenario.blanks import BATTERY_PRICES, BLANK, BUY, WITHOUT_A_BUY_PRICE, BlankBuyPriceError
from ces_sim.scenario.bundled import bundled_folder, bundled_scenarios
from ces_sim.scenario.commented import commented_toml
from ces_sim.scenario.loading import Overrides, as_table, find_scenario, leaves, load_scenario, read_text
from ces_sim.scenario.questions import Answer, Question
from ces_sim.scenario.schema import Scenario
from ces_sim.timeseries.series import Meters

Ask = Callable[[Question, Sequence[Question]], Answer]
"""Chooses one of a question's answers. It is also given the questions that are still waiting."""

_FILE_NAME = "scenario.toml"
# A scenario for a user's own meters runs on forecasts, as a real site must, and not in hindsight.
_OPERATION = {"forecast": "learned"}
_ROLES = {"load": ("load", "loads", "consumption"), "generation": ("generation", "solar", "pv")}


@dataclass(frozen=True)
class Starter:
    """A scenario that `init` wrote."""

    path: Path
    buildings: tuple[str, ...]
    notes: tuple[str, ...]
    """What to know before relying on it."""
    warnings: tuple[str, ...] = ()
    """The warnings that `check` gives for the scenario."""

    def to_dict(self) -> dict[str, Any]:
        """The result in plain types, as `ces-sim init --json` prints it."""
        texts = {"buildings": self.buildings, "notes": self.notes, "warnings": self.warnings}
        return {"path": str(self.path)} | {key: list(items) for key, items in texts.items()}


class _Draft(NamedTuple):
    table: dict[str, Any]
    buildings: tuple[str, ...]
    heading: list[str]
    """The comments that open the file."""
    notes: list[str]
    warnings: tuple[str, ...]


def init(
    source: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] = "scenario.toml",
    overrides: Overrides | None = None,
    *,
    overwrite: bool = False,
    ask: Ask | None = None,
) -> Starter:
    """Write a commented scenario to `out`, a file or a folder, after checking that its inputs can be read.

    `source` is a bundled scenario's name, a folder of meter files, or one meter file. Bundled data are
    copied beside the scenario; the user's are named where they lie, and their prices are left to be filled
    in. Only `overwrite` replaces a file. `ask` answers the reader's questions, which are otherwise raised.
    """
    path = Path(out).expanduser()
    if path.is_dir() or not (path.suffix or path.exists()):
        path /= _FILE_NAME
    overrides = dict(overrides or {})
    given = None if source is None else Path(source).expanduser()
    is_bundled = given is not None and str(given) in bundled_scenarios() and not given.exists()
    if ask:  # Refuse an existing file before asking any questions.
        _require_free({path: b""}, path, overwrite=overwrite)
    if given is None or is_bundled:
        table, buildings, heading, notes, warnings = _from_bundled(find_scenario(given), overrides, ask)
    else:
        table, buildings, heading, notes, warnings = _from_meter_files(given, overrides, ask)
    table = {"format_version": FORMAT} | table
    if "name" not in overrides:
        table.pop("name", None)
    copies = _copies_of_bundled_data(table, path)
    files = {copy: original.read_bytes() for original, copy in copies.items()}
    text = commented_toml(table, heading, lambda file: _as_seen_from(path.parent, copies.get(file, file)))
    files[path] = text.encode()
    _require_free(files, path, overwrite=overwrite)
    _write(files)
    if copies:
        notes.append(f"Its data are simulated, and were copied to {next(iter(copies.values())).parent}.")
    return Starter(path, buildings, tuple(notes), warnings)


def _from_bundled(file: Path, overrides: Overrides, ask: Ask | None) -> _Draft:
    opening = takewhile(lambda line: line.startswith("#"), read_text(file).splitlines())
    heading = [] if overrides else [line.lstrip("# ") for line in opening]
    scenario, meters = _answered(load_scenario(file, overrides), ask)
    return _Draft(as_table(scenario), meters.names, heading, [], check(scenario).warnings)


def _from_meter_files(source: Path, overrides: Overrides, ask: Ask | None) -> _Draft:
    if source.suffix.lower() == ".toml":
        raise InputError(
            f"{source}: init starts from meter files or a bundled name. To write this file, use --out."
        )
    if not source.exists():
        raise InputError(
            f"{source}: there is no such folder, meter file or bundled scenario. "
            f"{nearest(source.name, bundled_scenarios())} To say where to write, use --out."
        )
    data = _named_by_role(source) if source.is_dir() else {}
    notes = [f"{file} is taken as the {role}." for role, file in data.items()]
    base = {"data": data or {"load": source}, "tariff": {"buy": BLANK}, "operation": _OPERATION}
    try:
        scenario, priced = load_scenario(base, overrides), True
    except BlankBuyPriceError:
        scenario, priced = load_scenario(base, {**overrides, **WITHOUT_A_BUY_PRICE}), False
    scenario, meters = _answered(scenario, ask)
    scenario, heading = with_recipes(scenario, meters)
    table = as_table(scenario)
    blank = [key for key in BATTERY_PRICES if attrgetter(key)(scenario) is None]
    table["storage"] = table.get("storage", {}) | {key.removeprefix("storage."): BLANK for key in blank}
    if not priced:
        blank.insert(0, BUY)
        table["tariff"]["buy"] = BLANK
        if "tariff.allow_sell_above_buy" not in overrides:
            del table["tariff"]["allow_sell_above_buy"]
    if not meters.clock_known:
        notes.append(
            f"The files' times are in {meters.stamps.tz}. Set data.timezone, so that days and tariff hours "
            "follow the buildings' clocks."
        )
    if blank:
        notes.append(f'Before a run, replace each "{BLANK}" with your own price: {", ".join(blank)}.')
        heading.insert(0, notes[-1])
    return _Draft(
        table, meters.names, heading, notes, check(scenario).warnings if priced else meters.warnings
    )


def _named_by_role(folder: Path) -> dict[str, Path]:
    """Entries such as load.csv and generation/, where the folder has them and not a file per building."""
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}). Check the path.") from None
    found = {
        role: [entry for entry in entries if entry.name.lower().partition(".")[0] in names]
        for role, names in _ROLES.items()
    }
    if not found["load"]:
        return {}
    for role, candidates in found.items():
        if len(candidates) > 1:
            names = " and ".join(entry.name for entry in candidates)
            raise InputError(
                f"{folder}: {names} could each be the {role}. "
                "Give the load's file to init, and any generation with --set data.generation=FILE."
            )
    return {role: candidates[0] for role, candidates in found.items() if candidates}


def _copies_of_bundled_data(table: dict[str, Any], path: Path) -> dict[Path, Path]:
    """Where each bundled file goes, with its credits, so that the scenario outlives this installation."""
    bundled = bundled_folder().resolve()
    files = [file for _, file in leaves(table) if isinstance(file, Path) and file.parent == bundled / "data"]
    credits = [bundled / "README.md"] if files else []
    return {file: path.with_name(f"{path.stem}-data") / file.name for file in files + credits}


def _as_seen_from(folder: Path, file: Path) -> str:
    """A relative path where the two are near each other, so that they can be moved together."""
    folder, file = folder.resolve(), file.resolve()
    near = any(file.is_relative_to(above) for above in [folder, *folder.parents][:-1][:3])
    return (Path(os.path.relpath(file, folder)) if near else file).as_posix()


def _answered(scenario: Scenario, ask: Ask | None) -> tuple[Scenario, Meters]:
    """Read the meters, adding the user's answers to the scenario until no file is ambiguous."""
    answers: dict[str, Answer] = {}
    while True:
        try:
            answered = load_scenario(scenario, as_overrides(answers.values()))
            meters = meters_of(answered)
            if problems := scenario_problems(answered, meters):
                raise InputError(*problems)
            return answered, meters
        except InputError as error:
            refusal, before = error, dict(answers)
        try:
            waiting = questions_in(refusal)
            while ask and waiting:
                answer = ask(waiting[0], waiting[1:])
                answers[answer.key] = answer
                waiting = [other for other in waiting[1:] if answer.key not in as_overrides(other.answers)]
        except InputError as error:
            raise _nothing_written(error, answers) from None
        if answers == before:
            raise _nothing_written(refusal, answers)


def _nothing_written(error: InputError, answers: dict[str, Answer]) -> InputError:
    problems = [for_a_command(one, "init") if isinstance(one, Question) else one for one in error.problems]
    problems.append("Nothing was written. Give init any key that it needs with --set section.key=value.")
    if answers:
        problems.append(f"Your answers so far: {' '.join(map(as_option, answers.values()))}")
    return InputError(*problems)


def _require_free(files: dict[Path, bytes], scenario_file: Path, *, overwrite: bool) -> None:
    """Raise if a file exists and `overwrite` is off. An identical copy of a data file is allowed."""
    taken = [
        file
        for file, content in files.items()
        if os.path.lexists(file) and (file == scenario_file or not _holds(file, content))
    ]
    if taken and not overwrite:
        raise InputError(
            *(f"{file} exists. Choose another --out, or replace it with --overwrite." for file in taken)
        )


def _holds(file: Path, content: bytes) -> bool:
    return file.is_file() and os.access(file, os.R_OK) and file.read_bytes() == content


def _write(files: dict[Path, bytes]) -> None:
    for file, content in files.items():
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
        except OSError as error:
            raise InputError(f"{file}: cannot be written ({error.strerror}). Choose another --out.") from None
