"""Random readings, written in every format and in random styles, come back the same."""

import random
from functools import reduce

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ces_sim.errors import InputError
from ces_sim.scenario.questions import Question
from tests.meters.reading import writers
from tests.meters.reading.samples import frame, read, write
from tests.meters.reading.writers import WORDS, Style, drawn

LAYOUTS = ["wide", "long", "day rows", "a meter's columns", "a meter's rows"]
SAVERS = {"xlsx": writers.xlsx, "xls": writers.xls, "ods": writers.ods, "parquet": writers.parquet}


def table(rng, folder, kind, layout):
    """Like the three below, it gives the truth, and the keys that say where it was saved."""
    is_meter = layout.startswith("a meter's")
    options = {"flows": list(WORDS), "most": 2 if kind == "zip" else 1} if is_meter else {}
    # A day's row has no room for a change of clocks, and an old workbook none for 288 columns.
    options |= {"zones": [None], "steps": [15, 30, 60], "days": [2, 3]} if layout == "day rows" else {}
    truth = drawn(rng, **options)
    style = Style(rng, truth, typed=kind in SAVERS and rng.random() < 0.7)

    def content(columns, key):
        if layout in ("wide", "a meter's columns"):
            rows = style.wide(columns)
        else:
            rows = style.day_rows(columns, key) if layout == "day rows" else style.long(columns, key)
        return SAVERS.get(kind, style.csv)(rows if kind == "parquet" else style.dressed(rows))

    def channels(name):
        return dict(zip(style.words, truth.channels(name), strict=True))

    if is_meter:
        files = {name: content(channels(name), "Channel") for name in truth.load}
    else:
        files = {"all": content(dict(truth.load.items()), "Site")}
    if kind == "zip":
        path = folder / f"{next(iter(files)) if len(files) == 1 else 'all'}.zip"
        path.write_bytes(writers.zipped({f"{name}.csv": own for name, own in files.items()}))
        return truth, {"load": path}
    ((name, own),) = files.items()
    path = folder / f"{name}.{kind.replace('gzip', 'csv.gz')}"
    path.write_bytes(writers.gzipped(own) if kind == "gzip" else own)
    return truth, {"load": rng.choice([path, folder]) if is_meter else path}


def nem12(rng, folder):
    truth = drawn(rng, zones=[None], steps=[5, 15, 30], flows=["load", "import export"])
    for own in (truth.load, truth.generation):
        own.columns = [f"NMI000000{number}" for number in range(own.shape[1])]
        own.index = own.index.tz_localize("Etc/GMT-10")
    truth.has_offsets = True
    (path := folder / "NMI0000000.csv").write_bytes(writers.nem12(rng, truth))
    return truth, {"load": path}


def green_button(rng, folder):
    truth = drawn(rng, zones=["America/Denver"], steps=[15, 30, 60], flows=["load", "import export", "net"])
    truth.has_offsets = True
    for name in truth.load:
        (folder / f"{name}.xml").write_bytes(writers.espi(rng, truth, name))
    return truth, {"load": folder}


def data_frame(rng, _):
    truth = drawn(rng, flows=["load", "load generation"])
    truth.has_offsets, index = truth.load.index.tz is not None, truth.load.index
    index = index.as_unit(rng.choice(["s", "us", "ns"])).rename(rng.choice([None, "time"]))
    is_a_column = index.name and rng.random() < 0.5
    frames = {r: pd.DataFrame(truth.kw(r).T, index, truth.load.columns) for r in truth.flows.split()}
    return truth, {role: own.reset_index() if is_a_column else own for role, own in frames.items()}


def written(kind, seed, folder):
    rng = random.Random(f"{kind} {seed}")
    if writer := {"NEM12": nem12, "Green Button": green_button, "DataFrame": data_frame}.get(kind):
        return writer(rng, folder)
    return table(rng, folder, kind, LAYOUTS[seed % len(LAYOUTS)])


def spelled(value):
    return sorted(map(spelled, value)) if isinstance(value, list) else str(value).casefold()


def answered(truth, keys):
    """The meters, once each question has been given the true one of its answers, and whether any came."""
    for rounds in range(6):
        try:
            return read(**keys), rounds > 0
        except InputError as error:
            problems = error.problems
        for problem in problems:
            assert isinstance(problem, Question), problem
            true = [a for a in problem.answers if spelled(a.value) == spelled(truth.keys.get(a.path[-1]))]
            assert len(true) == 1, problem
            _, *tables, key = true[0].path
            reduce(lambda keys, name: keys.setdefault(name, {}), tables, keys)[key] = true[0].value
    raise AssertionError(f"answers do not end the questions: {problems}")


def round_trip(kind, seed, folder):
    """Whether the reader had to ask."""
    truth, keys = written(kind, seed, folder)
    zone = getattr(truth.load.index.tz, "key", None) if seed % 2 else None
    meters, has_asked = answered(truth, keys | ({"timezone": zone} if zone else {}))
    names, index = [name.casefold() for name in meters.names], truth.load.index
    assert sorted(names) == spelled(list(truth.load))
    assert meters.step_minutes == truth.minutes
    assert list(meters.stamps.tz_localize(None)) == list(index.tz_localize(None))
    if truth.has_offsets or zone:
        assert list(meters.stamps) == list(index)
    rows = [names.index(name.casefold()) for name in truth.load]
    for role in ("load", "generation"):
        assert_allclose(getattr(meters, role)[rows], truth.kw(role), rtol=1e-9, err_msg=role)
    return has_asked


DRAWS = {"csv": 15} | dict.fromkeys([*SAVERS, "zip", "gzip", "NEM12", "Green Button", "DataFrame"], 5)


@pytest.mark.parametrize("batch", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", DRAWS)
def test_what_was_written_is_read_and_mostly_unaided(kind, batch, tmp_path):
    count, asked = DRAWS[kind], 0
    for seed in range(batch * count, (batch + 1) * count):
        (folder := tmp_path / str(seed)).mkdir()
        try:
            asked += round_trip(kind, seed, folder)
        except Exception as error:
            error.add_note(f"Seed {seed}, in {folder}")
            raise
    assert asked < count / 2


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_workbooks_midnight_is_a_time_that_can_end_a_day(kind, tmp_path):
    true = frame(names=["A"]).A
    rows = [[(at + pd.Timedelta(hours=1)).to_pydatetime(), kw] for at, kw in true.items()]
    (path := tmp_path / f"A.{kind}").write_bytes(SAVERS[kind]([["time", "kW"], *rows]))
    meters = read(path)
    assert list(meters.stamps) == list(true.index)
    assert_allclose(meters.load[0], true)


def test_day_rows_may_have_dates_and_headings_of_digits_alone(tmp_path):
    true = frame(names=["A"]).A
    rows = [[f"{day:%Y%m%d}", "kW", *own] for day, own in true.groupby(true.index.date)]
    lines = [",".join(map(str, row)) for row in [["Date", "Unit", *range(1, 25)], *rows]]
    meters = read(write(tmp_path / "A.csv", lines))
    assert list(meters.stamps) == list(true.index)
    assert_allclose(meters.load[0], true)
