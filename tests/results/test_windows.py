"""What Windows does differently, as far as another system can play it."""

import errno
from pathlib import Path

import pytest

from ces_sim.errors import CesSimError
from ces_sim.results.files import write_json, writing


def test_a_file_that_a_spreadsheet_holds_open_is_named_and_kept(tmp_path, monkeypatch):
    def refuse(draft, target):
        raise PermissionError(errno.EACCES, "Access is denied", str(draft), 5, str(target))

    (table := tmp_path / "results.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(CesSimError, match=r"results\.csv: .* spreadsheet .* close it"), writing(tmp_path):
        write_json(table, {})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
