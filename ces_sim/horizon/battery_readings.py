"""The real readings of a battery's own meter, checked against the battery that the scenario describes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.meters.axis.time_zone import comparable_stamps
from ces_sim.meters.read import read_meters
from ces_sim.meters.reading.notes import Notes
from ces_sim.notes import Note
from ces_sim.scenario.data import Data, MeterFile
from ces_sim.scenario.questions import Question, question
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.storage import Storage
from ces_sim.timeseries.series import Floats, Meters

KEY = "operation.readings"
# The file is read as the load of a building called "battery", so the reader's messages name these keys.
_READERS_KEY = re.compile(r'data\.recipes\."load\.battery[^"]*"|data\.load(\.battery)?')
# Tolerances: absolute on each efficiency, since real losses vary, and relative on the meter's readings.
_EFFICIENCY_SLACK, _METER_ERROR = 0.03, 0.01


def battery_readings(scenario: Scenario, meters: Meters, notes: Notes) -> tuple[Floats, Floats]:
    """By step of the meters: the battery's net import in kW, and its stored kWh. NaN where not read."""
    assert scenario.operation.readings is not None
    read = _read(scenario.operation.readings, scenario.data, meters)
    notes.add_assumptions(_note_rekeyed(n) for n in read.assumptions if n.code != "meters.import_as_load")
    kw = read.load[0] - read.generation[0]
    ours, theirs = comparable_stamps(meters, read, KEY)
    once = ~theirs.duplicated()
    kw = pd.Series(kw[once], theirs[once]).reindex(ours).to_numpy()
    known = np.isfinite(kw)
    if not known.any():
        raise InputError(
            f"{KEY}: they run from {theirs[0]:%Y-%m-%d %H:%M} to {theirs[-1]:%Y-%m-%d %H:%M}, and none is at "
            f"a time of the buildings' readings, which start on {ours[0]:%Y-%m-%d}. Give those of these days."
        )
    hours, stored = meters.step_minutes / 60, np.full(len(kw), np.nan)
    _require_feasible(kw[known], ours[known], hours, scenario.storage)
    stored[known] = _states_of_charge(kw[known], hours, scenario.storage)
    return kw, stored


def _read(source: Path | MeterFile, data: Data, meters: Meters) -> Meters:
    """Read the log as a meter file. The headings "charge" and "discharge" are tried first."""
    file = source if isinstance(source, MeterFile) else MeterFile(file=source)
    zone = getattr(meters.stamps.tz, "key", None) or data.timezone

    def read(**options: object) -> Meters:
        own = MeterFile.model_validate(file.model_dump(exclude_unset=True, by_alias=True) | options)
        terms = {"unit": data.unit, "gaps": data.gaps, "timezone": zone, "step_minutes": meters.step_minutes}
        return read_meters(Data.model_validate({"load": {"battery": own}, "wind": True} | terms))

    try:
        for unit in ("", "_kw", "_kwh") if file.channels is None and file.column is None else ():
            try:
                return read(channels={"import": f"charge{unit}", "export": f"discharge{unit}"})
            except InputError as error:
                # A question means that the columns exist, so do not try other headings.
                if any(isinstance(problem, Question) for problem in error.problems):
                    raise
        return read(net=True) if file.net is None else read()
    except InputError as error:
        raise InputError(*map(_problem_rekeyed, error.problems)) from None


def _note_rekeyed(note: Note) -> Note:
    values = dict(note.values)
    place = values.pop("place")
    if "key" in values:
        values["key"] = _READERS_KEY.sub(KEY, values["key"])
    return Note(note.code, **values).at(f"{KEY}: {place}")


def _problem_rekeyed(message: str) -> str:
    if isinstance(message, Question):
        answers = [one._replace(path=(KEY, one.path[-1])) for one in message.answers]
        return question(_problem_rekeyed(message.doubt), answers)
    return f"{KEY}: " + _READERS_KEY.sub(KEY, message).removeprefix(f"{KEY}: ")


def _require_feasible(kw: Floats, times: pd.DatetimeIndex, hours: float, storage: Storage) -> None:
    """Refuse readings that no initial state of charge explains, by propagating bounds on that state."""
    power, usable = storage.power_kw or 0.0, (storage.energy_kwh or 0.0) * storage.depth_of_discharge
    if abs(kw[peak := np.abs(kw).argmax()]) > power * (1 + _METER_ERROR):
        raise InputError(
            f"{KEY}: at {times[peak]:%Y-%m-%d %H:%M} the battery runs at {abs(kw[peak]):g} kW, but "
            f"storage.power_kw is {power:g}. Correct that, or the readings' unit."
        )
    least, most, retention, slack = 0.0, usable, _retention(hours, storage), _METER_ERROR * usable
    changes = (_stored_changes(kw, hours, storage, sign * _EFFICIENCY_SLACK).tolist() for sign in (-1, 1))
    for step, (low, high) in enumerate(zip(*changes, strict=True)):
        least, most = max(least * retention + low, 0.0), min(most * retention + high, usable)
        if most < -slack or least > usable + slack:
            fault = "given out more than it could have held" if most < 0 else "taken in more than it can hold"
            raise InputError(
                f"{KEY}: by {times[step]:%Y-%m-%d %H:%M} the battery has {fault}, which is {usable:g} kWh. "
                "Check that charging counts as import, and check storage.energy_kwh, the efficiencies and "
                "storage.self_discharge."
            )


def _states_of_charge(kw: Floats, hours: float, storage: Storage) -> Floats:
    """Estimated kWh by step: from the lowest feasible start, and clipped to the usable capacity."""
    usable, retention = (storage.energy_kwh or 0.0) * storage.depth_of_discharge, _retention(hours, storage)
    changes, level, levels = _stored_changes(kw, hours, storage, 0.0).tolist(), 0.0, []
    for change in reversed(changes):
        level = min(max((level - change) / retention, 0.0), usable)
    for change in changes:
        levels.append(level := min(max(level * retention + change, 0.0), usable))
    return np.array(levels)


def _stored_changes(kw: Floats, hours: float, storage: Storage, efficiency_offset: float) -> Floats:
    """The kWh that each step adds to the store, with `efficiency_offset` added to both efficiencies."""
    charging, discharging = np.clip(
        np.add([storage.charge_efficiency, storage.discharge_efficiency], efficiency_offset), 1e-6, 1
    )
    return np.asarray(hours * np.where(kw > 0, kw * charging, kw / discharging))


def _retention(hours: float, storage: Storage) -> float:
    return float((1 - storage.self_discharge) ** (hours / 24))
