"""Every code of a note that the inputs can make has a wording, and every wording is used."""

import re
from pathlib import Path

import pytest

import ces_sim
from ces_sim.meters.reading.notes import Notes
from ces_sim.notes import wordings

SOURCE = "".join(
    file.read_text("utf-8")
    for folder in ("meters", "tariffs", "horizon")
    for file in (Path(ces_sim.__file__).parent / folder).rglob("*.py")
)


@pytest.mark.parametrize("area", ["reading", "meters", "estimates", "tariff", "horizon"])
def test_codes_and_wordings_match(area):
    assert {*re.findall(rf'"{area}\.(\w+)"', SOURCE)} >= wordings(area).keys()
    assert {*re.findall(rf'(?:Note|assume|warn)\(\s*"{area}\.(\w+)"', SOURCE)} <= wordings(area).keys()


def test_a_note_at_several_places_is_said_once_and_keeps_its_code():
    notes = Notes()
    for file in ("a.csv", "b.csv", "a.csv"):
        notes.warn("reading.stated_unit", at=file, unit="Wh")
    (note,) = notes.warnings
    assert note == "a.csv, b.csv: read in Wh, as it says, and not in data.unit."
    assert (note.code, note.values) == ("reading.stated_unit", {"unit": "Wh", "place": "a.csv, b.csv"})
