"""Past the limits comes a refusal, in little memory."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ces_sim.meters.reading import limits
from tests.meters.reading.samples import frame, green_button, lines_of, read, refusal, write

LAUGHS = '<!DOCTYPE feed [<!ENTITY a "ha">' + "".join(
    f'<!ENTITY {"a" * (n + 1)} "{("&" + "a" * n + ";") * 10}">' for n in range(1, 10)
)


def frugal_refusal(load, **options):
    tracemalloc.start()
    try:
        message = refusal(load, **options)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()
    return message


@pytest.mark.slow
def test_a_small_gzip_file_that_unpacks_to_8_gib(tmp_path):
    (tmp_path / "load.csv.gz").write_bytes(gzip.compress(b"0" * 2**24) * 512)
    assert "limit of 1 GiB" in frugal_refusal(tmp_path / "load.csv.gz")


@pytest.mark.parametrize(
    ("filler", "cause"), [(b"\0", "characters in a line"), (b"0", "characters in a line"), (b"\n", "empty")]
)
@pytest.mark.slow
def test_rubbish_within_the_limit_is_refused_from_its_start(tmp_path, filler, cause):
    (tmp_path / "load.csv.gz").write_bytes(gzip.compress(filler * 2**24) * 50)
    assert cause in frugal_refusal(tmp_path / "load.csv.gz")


@pytest.mark.parametrize("names", [["a.csv"], ["a.csv", "b.csv", "c.csv"], ["[Content_Types].xml"]])
def test_an_archive_is_measured_whole_before_it_is_unpacked(tmp_path, monkeypatch, names):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "load.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, b"0" * (120_000 // len(names)))
    assert "unpacked data" in refusal(tmp_path / "load.zip")


def test_an_archive_that_understates_its_size_is_damaged(tmp_path):
    with zipfile.ZipFile(tmp_path / "load.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"0" * 2**26)
        archive.infolist()[0].file_size = 100
    assert "damaged" in frugal_refusal(tmp_path / "load.zip")


def test_parquet_and_excel_are_measured_as_they_unfold(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    pd.DataFrame({"time": np.zeros(50_000), "A": 0.0}).to_parquet(tmp_path / "load.parquet")
    book = openpyxl.Workbook()
    book.active["XFD1"] = book.active["XFD2"] = 1
    book.save(tmp_path / "load.xlsx")
    assert all("unpacked data" in refusal(tmp_path / name) for name in ("load.parquet", "load.xlsx"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "doctype", [LAUGHS + "]>", '<!DOCTYPE feed [<!ENTITY a SYSTEM "other.txt">]>'], ids=["nested", "external"]
)
def test_xml_with_entities(tmp_path, doctype, encoding):
    lines = green_button([(1, 72, 0, ["&a;"] * 24)])
    lines.insert(1, doctype)
    assert "entities" in frugal_refusal(write(tmp_path / "home.xml", lines, encoding))


def test_a_workbook_with_entities(tmp_path):
    clean = io.BytesIO()
    frame().to_excel(clean)
    with zipfile.ZipFile(clean) as source, zipfile.ZipFile(tmp_path / "load.xlsx", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, LAUGHS + "]><a>&aaaaaaaaaa;</a>" if "sheet1" in name else source.read(name))
    assert "entities" in refusal(tmp_path / "load.xlsx")


@pytest.mark.parametrize(
    ("year", "cause"), [("2199", "years, and the limit is 100"), ("2044", "too much to fill")]
)
def test_a_mistyped_year_is_not_filled_minute_by_minute(tmp_path, year, cause):
    lines = lines_of(frame(minutes=1))
    lines[-1] = lines[-1].replace("2024", year)
    assert cause in frugal_refusal(write(tmp_path / "load.csv", lines), unit="kW", gaps="interpolate")


def wide(path, buildings):
    rows = [f"{t}{',1.5' * buildings}" for t in frame(steps=24).index]
    return write(path, ["time," + ",".join(f"B{i} (kW)" for i in range(buildings)), *rows])


@pytest.mark.slow
def test_2000_buildings_are_read_and_5001_are_not(tmp_path):
    assert read(wide(tmp_path / "load.csv", 2000)).load.sum() == 2000 * 24 * 1.5
    assert "limit is 5,000" in refusal(wide(tmp_path / "load.csv", 5001))


@pytest.mark.slow
def test_50_years_are_read():
    table = frame("1985-01-01", 18262 * 24, zone="Europe/Vienna", names=["A"])
    meters = read(table.tz_localize(None))
    assert len(meters.days) == 18262
    np.testing.assert_array_equal(meters.load, table.T)


def test_too_many_values_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 1000)
    assert "data.step_minutes" in refusal(frame(), step_minutes=1)
