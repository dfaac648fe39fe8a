"""A spoilt file gives the right values for what remains, or a message that names the cause."""

import random
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ces_sim.errors import InputError
from tests.meters.reading import writers
from tests.meters.reading.samples import read
from tests.meters.reading.writers import Truth

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

INDEX = pd.date_range("2024-03-13", periods=72, freq="h")
WH = pd.DataFrame(np.random.default_rng(0).integers(100, 3000, (72, 2)), INDEX, ["Shop", "School"])
STREET = Truth(WH, 0 * WH, 60)
HOME = Truth(WH[["Shop"]], WH[["School"]].set_axis(["Shop"], axis=1), 60, "import export")
JUNK = ["oops", "#REF!", "1.2.3", "inf", "x{}", "{}x", '"', "9" * 25, "\0", "", "{0} {0}"]
NO_CAUSE = "(?!)"


def text_rows(layout):
    """The separator, and the cells of the street's file."""
    kwh = WH.map(lambda wh: f"{wh / 1000:.3f}")
    if layout == "long":
        rows = [[f"{at:%F %H:%M}", name, own] for (at, name), own in kwh.stack().items()]
        return ",", [["time", "Building", "kWh"], *rows]
    if layout == "day rows":
        days = kwh.groupby(INDEX.date)
        rows = [[str(day), name, "kWh", *own[name]] for name in kwh for day, own in days]
        return ",", [["Date", "Building", "Unit", *INDEX[:24].strftime("%H:%M")], *rows]
    if layout == "German":
        rows = [[f"{at:%d.%m.%Y}", f"{at:%H:%M}", *own.str.replace(".", ",")] for at, own in kwh.iterrows()]
        return ";", [["Datum", "Uhrzeit", "Shop (kWh)", "School (kWh)"], *rows]
    return ",", [["time", "Shop (kWh)", "School (kWh)"], *([str(at), *own] for at, own in kwh.iterrows())]


LAYOUTS = {layout: text_rows(layout) for layout in ("wide", "German", "long", "day rows")}


def joined(separator, rows):
    return "".join(separator.join(row) + "\n" for row in rows).encode()


def intact(kind):
    """The truth, and the bytes of its file."""
    rng, text = random.Random(0), joined(*LAYOUTS["wide"])
    if kind == "NEM12":
        return HOME, writers.nem12(rng, HOME)
    if kind == "Green Button":
        local = [own[:12].tz_localize("America/Denver") for own in (HOME.load, HOME.generation)]
        return HOME, writers.espi(rng, replace(HOME, load=local[0], generation=local[1]), "Shop")
    if kind in ("gzip", "zip"):
        return STREET, writers.gzipped(text) if kind == "gzip" else writers.zipped({"Shop.csv": text})
    if kind in LAYOUTS:
        return STREET, joined(*LAYOUTS[kind])
    rows = [[at.to_pydatetime(), *own / 1000] for at, own in WH.iterrows()]
    return STREET, getattr(writers, kind)([LAYOUTS["wide"][1][0], *rows])


def outcome(folder, content, truth, causes):
    """The meters, which hold only true readings, or None if the file is refused for one of these causes."""
    (path := folder / "Shop").write_bytes(content)
    try:
        meters = read(path)
    except InputError as error:
        assert all(str(path) in problem for problem in error.problems), error
        assert re.search(causes, str(error).replace(str(path), "")), error
        return None
    assert meters.step_minutes == 60 and {*meters.names} <= {*truth.load}
    for role in ("load", "generation"):
        true = getattr(truth, role).reindex(meters.stamps.tz_localize(None))[list(meters.names)]
        assert_allclose(getattr(meters, role), true.T / 1000, err_msg=role)
    return meters


def seeds(quick, slow):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(quick + slow)]


@pytest.mark.parametrize("seed", seeds(2, 6))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_spoilt_cell_is_refused_by_its_line(layout, seed, tmp_path):
    rng, (separator, rows) = random.Random(f"{layout} {seed}"), LAYOUTS[layout]
    # At either end, a row may pass for a title or a total.
    at, rows = rng.choice([1, 2, len(rows) - 1, rng.randrange(1, len(rows))]), [*map(list, rows)]
    column = rng.choice([n for n, cell in enumerate(rows[at]) if cell[0].isdigit()][:4])
    rows[at][column] = (junk := rng.choice(JUNK)).format(rows[at][column])
    causes = {"\0": "not text", "": rf"line {at + 1}\b|readings are missing|would cut"}
    meters = outcome(tmp_path, joined(separator, rows), STREET, causes.get(junk, rf"line {at + 1}\b"))
    # A blank at either end only shortens the readings, and a blank date is the one above.
    assert meters is None or (not junk and len(meters.names) == 2)


@pytest.mark.parametrize(
    ("at", "row"), [(1, '13.03.2024;";2,5;1,9'), (1, "9" * 12 + ";00:00;2,5;1,9"), (72, "15.03")]
)
def test_one_spoilt_row_sways_neither_the_separator_nor_the_columns_of_time(at, row, tmp_path):
    separator, rows = LAYOUTS["German"]
    content = joined(separator, [*rows[:at], [row], *rows[at + 1 :]])
    meters = outcome(tmp_path, content, STREET, rf"line {at + 1}\b")
    assert meters is None or (at == 72 and meters.load.shape == (2, 71))


# By fault: what takes the place of a row and the next, and the cause to be named, unless it is harmless.
ROW_FAULTS = {
    "written twice": (lambda head, row, after: [row, row, after], None),
    "out of order": (lambda head, row, after: [after, row], None),
    "headings again": (lambda head, row, after: [row, head, after], None),
    "lost": (lambda head, row, after: [after], "readings are missing|would cut"),
    "a cell short": (lambda head, row, after: [row[:-1], after], "readings are missing"),
    "twice, differently": (lambda head, row, after: [row, [*row[:-1], "2"], after], "duplicate"),
    "a split number": (lambda head, row, after: [row[:-1] + re.split("[.,]", row[-1]), after], r"line {}\b"),
    "run into the next": (lambda head, row, after: [row + after], r"line {}\b"),
}


@pytest.mark.parametrize(
    ("layout", "at"),
    [
        ("wide", 1),
        ("day rows", 2),
        *(pytest.param(*p, marks=pytest.mark.slow) for p in [("German", 71), ("long", 40)]),
    ],
)
@pytest.mark.parametrize("fault", ROW_FAULTS)
def test_a_spoilt_row_is_harmless_or_refused_by_its_cause(fault, layout, at, tmp_path):
    (spoil, cause), (separator, rows) = ROW_FAULTS[fault], LAYOUTS[layout]
    content = joined(separator, [*rows[:at], *spoil(rows[0], *rows[at : at + 2]), *rows[at + 2 :]])
    meters = outcome(tmp_path, content, STREET, cause.format(at + 1) if cause else NO_CAUSE)
    if cause is None:
        assert meters.load.shape == (2, 72)
    else:  # Only a first row can be lost unseen.
        assert meters is None or (fault, at, meters.load.shape) == ("lost", 1, (2, 71))


@pytest.mark.parametrize("seed", seeds(1, 4))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_text_that_is_cut_short_gives_what_remains_or_names_the_break(layout, seed, tmp_path):
    rng, (separator, rows) = random.Random(f"{layout} {seed}"), LAYOUTS[layout]
    kept = joined(separator, rows[: (at := rng.randrange(len(rows) * 3 // 4, len(rows)))])
    # A number that lost its last digits is still a number, so the cut is in the time, or between cells.
    line = separator.join(rows[at])
    ends = [0, *range(1, len(rows[at][0])), *(n + 1 for n, own in enumerate(line) if own == separator)]
    end = rng.choice([0, rng.choice(ends), rng.choice(ends)])
    meters = outcome(tmp_path, kept + line[:end].encode(), STREET, rf"line {at + 1}\b|are missing|would cut")
    assert meters or end or layout in ("long", "day rows")
    assert meters is None or len(meters.names) == 2


BINARY = ["xlsx", "xls", "ods", "parquet", "zip", "gzip"]
CUTS = 12


@pytest.mark.parametrize("kind", [*BINARY, "NEM12", "Green Button"])
def test_a_format_with_an_end_is_refused_when_it_is_cut_short(kind, tmp_path):
    rng, (truth, content) = random.Random(kind), intact(kind)
    assert outcome(tmp_path, content, truth, NO_CAUSE).load.shape[1] >= 12
    ends = [found.end() for found in re.finditer(b"\n", content)] if kind == "NEM12" else []
    for end in [*ends[1:-1], *rng.sample(range(60, len(content) - 1), CUTS)]:
        meters = outcome(tmp_path, content[:end], truth, "damaged|no whole record|cut short|no interval")
        # An old workbook ends in padding.
        assert meters is None or meters.load.shape[1] == 72, end


@pytest.mark.parametrize("count", [4, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["xlsx", "ods", "zip", "gzip"])
def test_changed_bytes_never_pass_a_checksum(kind, count, tmp_path):
    rng, (truth, content) = random.Random(f"{kind} {count}"), intact(kind)
    for at in rng.sample(range(4, len(content)), count):
        spoilt = content[:at] + rng.randbytes(rng.randint(1, 4)) + content[at + rng.randint(0, 4) :]
        meters = outcome(tmp_path, spoilt, truth, "damaged|packed in a rare way|limit")
        assert meters is None or meters.load.shape == (2, 72), at


@pytest.mark.parametrize("kind", ["NEM12", "Green Button"])
def test_a_spoilt_reading_in_a_utilitys_format_is_refused_by_its_place(kind, tmp_path):
    rng, (truth, content) = random.Random(kind), intact(kind)
    cells = rb"(?<=,)[\d.]+(?=,[\d.]+,[\d.]+,)" if kind == "NEM12" else rb"(?<=<e:(?:value|start)>)\d+"
    for junk in JUNK:
        cell = rng.choice(list(re.finditer(cells, content)))
        spoilt = content[: cell.start()] + junk.format(cell[0].decode()).encode() + content[cell.end() :]
        assert outcome(tmp_path, spoilt, truth, r"line \d|reading \d|not text") is None, (junk, cell)


@pytest.mark.parametrize("seed", seeds(2, 4))
@pytest.mark.parametrize("kind", [*LAYOUTS, "NEM12", "Green Button"])
def test_stray_bytes_below_the_first_line_change_no_reading(kind, seed, tmp_path):
    rng, (truth, content) = random.Random(f"{kind} {seed}"), intact(kind)
    # Not in a name, which would only be another name.
    at = rng.choice([digit.start() for digit in re.finditer(rb"\d", content)][-500:])
    stray = rng.choice([bytes([byte]) for byte in b'"\n,;:<>& \0\xff'])
    causes = r"line \d|reading \d|not text|damaged|no link"
    meters = outcome(tmp_path, content[:at] + stray + content[at:], truth, causes)
    assert meters is None or meters.load.shape == (len(truth.load.columns), 12 if "Green" in kind else 72)


@pytest.mark.parametrize(("stray", "at"), [(b",", 15), (b"\n", -2)], ids=["in a time", "in a number"])
def test_a_stray_break_is_refused_by_its_line(stray, at, tmp_path):
    lines = joined(*LAYOUTS["wide"]).split(b"\n")
    lines[40] = lines[40][:at] + stray + lines[40][at:]
    assert outcome(tmp_path, b"\n".join(lines), STREET, r"line 4[12]\b") is None
