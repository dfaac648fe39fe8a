"""Every piece of advice is followed as a user would: from the message's text into a scenario's file."""

import io
import re
import tomllib
import zipfile
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ces_sim.errors import InputError
from ces_sim.meters.price_reader import read_series
from ces_sim.meters.read import read_meters
from ces_sim.scenario.loading import load_scenario
from tests.meters.reading.homes import home, written
from tests.meters.reading.samples import read, refusal, told, write

DAYS = home(days=2, minutes=60)
U, G, IN, EX = (DAYS[flow] for flow in "ugie")
HOUR = pd.Timedelta(hours=1)
# A dot, a space and an accent each need quoting in a key.
NAME = "St. Zoë"
# By place: its lines under [data], and the path of the file in doubt. Other files are beyond doubt.
PLACES = {
    "file": ([f'load = "{NAME}.csv"'], f"{NAME}.csv"),
    "folder": (['load = "meters"'], f"meters/{NAME}.csv"),
    "table": ([f'load."{NAME}" = "a.csv"', 'load.Shop = "meters/Shop.csv"'], "a.csv"),
    "generation": ([f'load."{NAME}" = "meters/Shop.csv"', 'generation = "a.csv"'], "a.csv"),
}


def rows(*lines, table=DAYS):
    """Some lines, and below them a row for each step by the template that comes last."""
    return [*lines[:-1], *written(lines[-1], table)]


def offered(message):
    """The lines to paste, by meaning."""
    text = str(message).partition("Paste the line that is right")[2]
    assert text, message
    return {line.rpartition("  # ")[2]: line for line in text.splitlines()[1:]}


def named_key(message, words):
    """The key that follows these words in a message, as it is written under [data]."""
    found = re.search(rf'{words} data\.((?:\w+|"[^"]+")(?:\.(?:\w+|"[^"]+"))*)', message)
    assert found, message
    return found[1]


class Project:
    """A folder with a scenario, to which lines are added under [data]."""

    def __init__(self, folder, place="file", content=None, *lines, table=DAYS):
        self.folder, self.place, self.table = folder, place, table
        self.lines = [*PLACES[place][0], *lines]
        self.shop = pd.Series(np.linspace(2, 1, len(table)), table.index)
        write(folder / "meters/Shop.csv", self.shop.rename("Usage (kW)").to_frame())
        self.path = folder / PLACES[place][1]
        if content is not None:
            self.path.write_bytes(content) if isinstance(content, bytes) else write(self.path, content)

    def scenario(self, *pasted, buy=0.3):
        lines = ["[tariff]", f"buy = {buy}", "sell = 0", "[data]", *self.lines, *pasted]
        return load_scenario(write(self.folder / "scenario.toml", lines))

    def read(self, *pasted):
        return read_meters(self.scenario(*pasted).data)

    def refusal(self, *pasted):
        data = self.scenario(*pasted).data
        with pytest.raises(InputError) as caught:
            read_meters(data)
        return str(caught.value)

    def gives(self, meters, expected):
        """`expected` is the file's kW, or its load and generation, or the load of each building in it."""
        if isinstance(expected, dict):
            wanted = {name: (kw, 0 * kw) for name, kw in expected.items()}
        elif self.place == "generation":
            wanted = {NAME: (self.shop.reindex(expected.index), expected)}
        else:
            wanted = {NAME: expected if isinstance(expected, tuple) else (expected, 0 * expected)}
        times = next(iter(wanted.values()))[0].index
        if self.place in ("folder", "table"):  # An answer for one file must leave the others alone.
            wanted["Shop"] = (self.shop, 0 * self.shop)
        if self.place != "file":
            times = times.intersection(self.shop.index)
        assert {*meters.names} == {*wanted}
        assert list(meters.stamps.tz_localize(None)) == list(times)
        for name, load, generation in zip(meters.names, meters.load, meters.generation, strict=True):
            own = [kw[kw.index.isin(times)] for kw in wanted[name]]
            assert_allclose([load, generation], own, atol=1e-9, err_msg=name)


@dataclass
class Doubt:
    """A file that draws a question, and what each answer means."""

    cause: str
    content: list | bytes
    means: dict
    places: str = "file"
    keys: tuple = ()
    table: pd.DataFrame = field(default_factory=lambda: DAYS)
    as_buildings: dict = field(default_factory=dict)
    """The answers that are offered only where the file may hold several buildings."""


def ways_for_two(a, b, first, second):
    return {
        f"{b} is the export": (first, second),
        f"{b} is the generation": (first, second),
        f"{a} is the export": (second, first),
        f"{a} is the generation": (second, first),
    } | one_or_both(a, b, first, second)


def one_or_both(a, b, first, second):
    only = "of these, only {} is read".format
    return {only(a): first, only(b): second, "they add up": first + second}


def replaced(series, at, value):
    return series.mask(series.index == series.index[at], value)


def workbook(**sheets):
    with pd.ExcelWriter(content := io.BytesIO()) as book:
        for name, kw in sheets.items():
            kw.rename("kW").to_excel(book, sheet_name=name)
    return content.getvalue()


def day_rows(heading):
    days = [f"2025-06-{13 + at}," + ",".join(map(str, day)) for at, day in enumerate(U.values.reshape(2, 24))]
    return ["Date," + ",".join(heading.format(hour + 1) for hour in range(24)), *days]


WATTS = 1000 + (1000 * U).round()
DIPPED = DAYS.assign(U=replaced(DAYS.U, 20, DAYS.U.iloc[20] - 9))
STALLED = DAYS.assign(U=DAYS.U.mask((DAYS.index >= "2025-06-13 10:00") & (DAYS.index < "2025-06-13 22:00")))
SPRING = home(start="2025-03-29", days=3, minutes=60)
JUNE_3 = home(start="2025-06-03", days=1, minutes=60)


def used_between(totals):
    return totals.diff().shift(-1).dropna()


DOUBTS = {
    "no unit": Doubt(
        "no unit is given",
        rows("time,Value", "{a},{u}", table=(halves := home(days=2, minutes=30))),
        {"energy in each interval": 2 * halves.u, "mean power": halves.u}
        | {"in watt-hours": halves.u / 500, "in watts": halves.u / 1000},
        "file folder",
        table=halves,
    ),
    "one unit lacking": Doubt(
        'no unit is given for "Export"',
        rows("time,Import (kWh),Export", "{a},{i},{e}"),
        {"energy in each interval": (IN, EX), "mean power": (IN, EX)}
        | {"in watt-hours": (IN, EX / 1000), "in watts": (IN, EX / 1000)},
        "file folder",
    ),
    "two units": Doubt(
        "is said to be in Wh and in kWh",
        rows("time,Value (Wh)", ",kWh", "{a},{u}"),
        {"all its readings are in Wh": U / 1000, "all its readings are in kWh": U},
    ),
    "total of power": Doubt(
        "a running total is energy",
        rows("time,kW", "{a},{U}"),
        {"kWh": used_between(DAYS.U)},
        "file",
        ("running_total = true",),
    ),
    "decimal mark": Doubt(
        "may separate thousands",
        rows("time;W", "{a};{1000 + round(1000 * u):,}"),
        {f"it is {WATTS.iloc[0] / 1000:.3f}": WATTS / 1e6, f"it is {WATTS.iloc[0]:.0f}": WATTS / 1000},
        "file table generation",
    ),
    "date order": Doubt(
        "the day or the month may come first",
        rows("time,kW", "03/06/2025 {a:%H:%M},{u}", table=JUNE_3),
        {"from 2025-06-03 to 2025-06-03": JUNE_3.u}
        | {"from 2025-03-06 to 2025-03-06": JUNE_3.u.set_axis(JUNE_3.index - pd.Timedelta(days=89))},
    ),
    "date order beside others": Doubt(
        "the day or the month may come first",
        rows("time,kW", "03/06/2025 {a:%H:%M},{u}", table=JUNE_3),
        {"from 2025-06-03 to 2025-06-03": JUNE_3.u, "from 2025-03-06 to 2025-03-06": "no time in common"},
        "folder",
        table=JUNE_3,
    ),
    "zone": Doubt(
        '"MST" may stand for several zones',
        rows("time,kW", "{a} MST,{u}"),
        {"MST is UTC-07:00": U.shift(freq=9 * HOUR), "MST is UTC+08:00": U.shift(freq=-6 * HOUR)},
        keys=('timezone = "Europe/Vienna"', "max_cut = 1"),
    ),
    "skipped hour": Doubt(
        "never happened in Europe/Vienna",
        rows("time,kW", "{a},{u}", table=SPRING),
        {
            meaning: SPRING.u.tz_localize(zone).tz_convert("Europe/Vienna").tz_localize(None)
            for meaning, zone in (("it has no summer time", "Etc/GMT-1"), ("UTC", "UTC"))
        },
        keys=('timezone = "Europe/Vienna"',),
        table=SPRING.drop(pd.Timestamp("2025-03-30 02:00")),
    ),
    "drift": Doubt(
        "does not keep the step", rows("time,kW", "{a:%F %H}:0{3 * (n == 7)},{u}"), {"they do": U}
    ),
    "numbered columns": Doubt("may be hours", day_rows("Slot {} (kWh)"), {"each is an hour": U}),
    "tables side by side": Doubt(
        "stand side by side",
        rows("time,kW,,time,kW", "{a},{u},,{b},{g}"),
        # The second table's times end a run of whole days.
        {"read column 2": U, "read column 5": G},
    ),
    "sheets": Doubt(
        "several sheets hold readings",
        workbook(One=U[:24], Two=U[24:]),
        {'only "One"': U[:24], 'only "Two"': U[24:], "they are one download": U},
        keys=("max_cut = 1",),
    ),
    "rising": Doubt(
        "mostly rise",
        rows("time,kWh", "{a},{U}", table=DIPPED),
        {"they are the meter's running total": used_between(replaced(DAYS.U, 20, np.nan).interpolate())}
        | {"each is its own interval's amount": DIPPED.U},
    ),
    "error code": Doubt(
        "is a code for an error",
        rows("time,kWh", "{a},{u}", table=DAYS.assign(u=replaced(U, 9, 65.534))),
        {"interpolate it": replaced(U, 9, np.nan).interpolate(), "it is true": replaced(U, 9, 65.534)},
    ),
    "stalled total": Doubt(
        "stands still",
        rows("time,kWh", "{a},{U}", table=STALLED.ffill()),
        {"spread its energy": used_between(STALLED.U.interpolate())}
        | {"it is true": used_between(STALLED.U.ffill())},
    ),
    "negative load": Doubt(
        "the load is negative", rows("time,kW", "{a},{i - e}"), {"it is import less export": (IN, EX)}
    ),
    "only generation": Doubt(
        "is headed as generation",
        rows("time,Solar (kW)", "{a},{g}"),
        {"it is the generation": (0 * G, G), "it is the load": G},
    ),
    "no export": Doubt(
        "has import and generation, and no export",
        rows("time,Import (kW),Solar (kW)", "{a},{u},{g}"),
        {"its panels export nothing": (U + G, G), "they are planned, or metered apart": (U, G)},
        "file table",
    ),
    "two of one flow": Doubt(
        "it is not clear which",
        rows("time,Usage (kW),Consumption (kW)", "{a},{u},{2 * u}"),
        ways_for_two('"Usage (kW)"', '"Consumption (kW)"', U, 2 * U),
        as_buildings={"each is a building": {"Usage": U, "Consumption": 2 * U}},
    ),
    "two of generation": Doubt(
        "it is not clear which",
        rows("time,Solar (kW),Yield (kW)", "{a},{g},{2 * g}"),
        one_or_both('"Solar (kW)"', '"Yield (kW)"', G, 2 * G) | {"each is a building": "data.load has no"},
        "generation",
    ),
    "two beside an export": Doubt(
        "it is not clear which",
        rows("time,Import (kW),Bought (kW),Export (kW)", "{a},{i},{2 * i},{e}"),
        {way: (kw, EX) for way, kw in one_or_both('"Import (kW)"', '"Bought (kW)"', IN, 2 * IN).items()},
        as_buildings={"each is a building": {"Import": IN, "Bought": 2 * IN, "Export": EX}},
    ),
    "unknown column": Doubt(
        'it is not clear what "Foo (kW)" measures',
        rows("time,Usage (kW),Foo (kW)", "{a},{u},{2 * u}"),
        ways_for_two('"Usage (kW)"', '"Foo (kW)"', U, 2 * U),
        as_buildings={"each is a building": {"Usage": U, "Foo": 2 * U}},
    ),
    "unknown labels": Doubt(
        "it is not clear what",
        rows("time,x,kW", "{a},Foo,{u}\n{a},Qux,{2 * u}"),
        ways_for_two('"kW" where "Foo"', '"kW" where "Qux"', U, 2 * U),
        as_buildings={"each is a building": {"Foo": U, "Qux": 2 * U}},
    ),
    "unlabelled repeats": Doubt(
        "it is not clear",
        rows("time,kW", "{a},{u}\n{a},{2 * u}"),
        ways_for_two('"kW" where "1"', '"kW" where "2"', U, 2 * U),
        as_buildings={"each is a building": {"1": U, "2": 2 * U}},
    ),
    "buildings or channels": Doubt(
        "may be buildings, or one meter's channels",
        rows("time,Foo (kW),Qux (kW)", "{a},{u},{g}"),
        {'"Qux (kW)" is the export': (U, G), '"Qux (kW)" is the generation': (U, G)}
        | one_or_both('"Foo (kW)"', '"Qux (kW)"', U, G)
        | {"each is a building": {"Foo": U, "Qux": G}},
    ),
    "no building": Doubt(
        "may be no building",
        rows("time,Shop (kW),Inn (kW),Temperature Lab (kW)", "{a},{u},{i},{g}"),
        {"each is a building": {"Shop": U, "Inn": IN, "Temperature Lab": G}}
        | {"it is none": {"Shop": U, "Inn": IN}},
    ),
    "one name twice": Doubt(
        "have one name",
        rows("time,Shop (kW),shop (kW)", "{a},{u},{2 * u}"),
        ways_for_two('"Shop (kW)"', '"shop (kW)"', U, 2 * U),
    ),
}


def in_places(cases):
    """Each case in each of its places. Only the first is quick, and only if it has few answers to try."""
    return [
        pytest.param(case, place, id=f"{name}, {place}", marks=[pytest.mark.slow] * bool(at or is_long))
        for name, case in cases.items()
        for is_long in [isinstance(case.means, dict) and len(case.means) > 2]
        for at, place in enumerate(case.places.split())
    ]


@pytest.mark.parametrize(("doubt", "place"), in_places(DOUBTS))
def test_each_line_to_paste_gives_the_readings_that_it_means(tmp_path, doubt, place):
    project = Project(tmp_path, place, doubt.content, *doubt.keys, table=doubt.table)
    message = project.refusal()
    assert doubt.cause in message and project.path.name in message and "under [data]" in message
    means = doubt.means | (doubt.as_buildings if place == "file" else {})
    assert offered(message).keys() == means.keys()
    for meaning, line in offered(message).items():
        if isinstance(means[meaning], str):  # The answer is understood, and is at odds with the other files.
            assert means[meaning] in project.refusal(line)
        else:
            project.gives(project.read(line), means[meaning])


def test_questions_on_one_file_are_answered_one_after_another(tmp_path):
    content = rows("time;Value", "03/06/2025 {a:%H:%M};{1000 + round(1000 * u):,}", table=JUNE_3)
    project = Project(tmp_path, "folder", content, table=JUNE_3)
    watts = 1000 + (1000 * JUNE_3.u).round()
    for meaning in ("from 2025-06-03 to 2025-06-03", f"it is {watts.iloc[0]:.0f}", "in watts"):
        project.lines.append(offered(project.refusal())[meaning])
    project.gives(project.read(), watts / 1000)


def test_a_file_in_an_archive_has_its_own_answer(tmp_path):
    project = Project(tmp_path, "folder")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(tmp_path / "meters/Shop.csv", "june/Shop.csv")
        archive.writestr(f"june/{NAME}.csv", "\n".join(rows("time,Value", "{a},{1000 * u}")))
    project.lines = ['load = "all.zip"']
    project.gives(project.read(offered(project.refusal())["in watts"]), U)


def test_an_unknown_encoding_is_named(tmp_path):
    project = Project(tmp_path, "folder", "\n".join(rows("time,kW", "{a},{u}")).encode("utf-16-le"))
    lines = offered(project.refusal())
    project.gives(project.read(lines["UTF-16 with no mark"]), U)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("meaning", "encoding", "name"),
    [
        ("Western Europe", "cp1252", "Café"),
        ("Central Europe", "cp1250", "Szkoła"),
        ("Cyrillic", "cp1251", "Школа"),
        ("Greek", "cp1253", "Σχολείο"),
        ("Turkish", "cp1254", "Fırın"),
        ("Baltic", "cp1257", "Kavinė"),
        ("Japanese", "cp932", "学校"),
        ("Chinese", "gb18030", "商店"),
        ("Korean", "cp949", "학교"),
        ("DOS", "cp850", "Büro"),
    ],
)
def test_each_code_page_that_is_offered_gives_its_names(tmp_path, meaning, encoding, name):
    content = "\n".join(rows(f"time,{name} (kW),Shop (kW)", "{a},{u},{2 * u}")).encode(encoding)
    project = Project(tmp_path, "file", content)
    try:
        message = project.read().doubts[0]
    except InputError as error:  # Some bytes are no characters of Windows-1252.
        message = error
    project.gives(project.read(offered(message)[meaning]), {name: U, "Shop": 2 * U})


def test_a_doubt_too_slight_to_ask_about_has_answers_too(tmp_path):
    project = Project(tmp_path, "file", rows("time,Shop (kW),Barn (kW)", "{a},{u},{g}"))
    project.gives(meters := project.read(), {"Shop": U, "Barn": G})
    project.gives(project.read(offered(meters.doubts[0])['"Barn (kW)" is the generation']), (U, G))


def test_some_columns_alone_may_be_buildings(tmp_path):
    project = Project(tmp_path, "file", rows("time,Shop (kW),Inn (kW),Usage (kW)", "{a},{u},{i},{3 * u}"))
    project.gives(
        project.read(offered(project.refusal())["only these are buildings"]), {"Shop": U, "Inn": IN}
    )


@pytest.mark.slow
def test_columns_of_generation_are_named_as_buildings(tmp_path):
    write(tmp_path / "load.csv", rows("time,Shop (kW),Inn (kW)", "{a},{u},{2 * u}"))
    write(tmp_path / "pv.csv", rows("time,Shop (kW),Mill (kW)", "{a},{g},{2 * g}"))
    project = Project(tmp_path)
    project.lines = ['load = "load.csv"', 'generation = "pv.csv"']
    lines = offered(project.refusal())
    assert lines.keys() == {"it only generates", "leave it out"}
    for meaning, count in (("it only generates", 3), ("leave it out", 2)):
        meters = project.read(lines[meaning])
        assert meters.names == ("Shop", "Inn", "Mill")[:count]
        assert_allclose(meters.load, [U, 2 * U, 0 * U][:count])
        assert_allclose(meters.generation, [G, 0 * G, 2 * G][:count])


def test_import_beside_a_file_of_generation_is_answered_at_the_load(tmp_path):
    project = Project(tmp_path, "file", rows("time,Import (kW)", "{a},{u}"), 'generation = "pv.csv"')
    write(tmp_path / "pv.csv", rows("time,kW", "{a},{g}"))
    lines = offered(project.refusal())
    project.gives(project.read(lines["its panels export nothing"]), (U + G, G))
    project.gives(project.read(lines["they are planned, or metered apart"]), (U, G))


@pytest.mark.slow
def test_a_dataframes_channels_are_named_by_the_lines_and_by_the_warning():
    table = DAYS[["i", "e"]].set_axis(["Import (kWh)", "Export (kWh)"], axis=1)
    means = one_or_both('"Import (kWh)"', '"Export (kWh)"', IN, EX)
    means = {way: ([kw], [0 * kw]) for way, kw in means.items()}
    means |= {f'"Export (kWh)" is the {flow}': ([IN], [EX]) for flow in ("export", "generation")}
    means |= {"each is a building": ([IN, EX], [0 * IN] * 2)}
    lines = offered(refusal(table))
    assert lines.keys() == means.keys()
    for meaning, line in lines.items():
        meters = read(table, **tomllib.loads(line))
        assert_allclose([meters.load, meters.generation], means[meaning], err_msg=meaning)
    table.columns = ["Load", "Solar"]
    line = named_key(told(read(table)), "Or set") + ' = { load = "Load", generation = "Solar" }'
    meters = read(table, **tomllib.loads(line))
    assert_allclose([meters.load, meters.generation], [[IN], [EX]])


@dataclass
class Hint:
    """A refusal or a note that names a key after `words`, and what the file gives once that has `value`."""

    content: list
    words: str
    value: str | None
    """None where the message gives the value too."""
    means: object
    places: str = "file"
    keys: tuple = ()
    table: pd.DataFrame = field(default_factory=lambda: DAYS)


GAP = DAYS.drop(DAYS.index[30])
AUTUMN = home(start="2025-10-25", days=3, minutes=60)
HINTS = {
    "unit for all": Hint(rows("time,Value", "{a},{u}"), "there is", '"W"', U / 1000, "folder"),
    "gap": Hint(rows("time,kW", "{a},{u}", table=GAP), "or set", None, GAP.u.reindex(U.index).interpolate()),
    "night": Hint(rows("time,kW", "{a},{g or ''}"), "as at night, set", None, G, "generation"),
    "new meter": Hint(
        rows("time,Meter reading (kWh)", "{a},{U - 4990 * (a.day == 14 and n > 6):.3f}"),
        "a gap. Set",
        None,
        replaced(used_between(DAYS.U), 29, np.nan).interpolate(),
    ),
    "stamps": Hint(rows("time,kW", "{b},{u}", table=DAYS[1:]), "If not, set", None, U[1:]),
    "dotted dates": Hint(
        rows("time,kW", "{a:%m.%d.%Y %H:%M},{u}", table=JUNE_3), "or set", '"month-first"', JUNE_3.u
    ),
    "stated zone": Hint(
        rows("time (UTC),kW", "{a},{u}"),
        "as it says. If not, set",
        '"Europe/Vienna"',
        U,
        keys=('timezone = "Europe/Vienna"',),
    ),
    "autumn hour once": Hint(
        rows("time,kW", "{a},{u}", table=AUTUMN),
        "stands for both. If not, set",
        '"UTC+01:00"',
        AUTUMN.u.tz_localize("Etc/GMT-1").tz_convert("Europe/Vienna").tz_localize(None),
        "file",
        ('timezone = "Europe/Vienna"',),
    ),
    "time format": Hint(
        rows("time,kW", "{a:%Y-%j %H:%M},{u}"),
        "(?:written so, set|and(?= data.*time_format))",
        '"%Y-%j %H:%M"',
        U,
    ),
    "unread": Hint(
        rows("time,Import (kW),Export (kW),Foo (kW)", "{a},{i},{e},{u}"),
        "To read it, set",
        '{ import = ["Import", "Foo"], export = "Export" }',
        (IN + U, EX),
    ),
    "no electricity": Hint(
        rows("time,Cost", "{a},{u}"),
        "what to read in",
        '{ load = { column = "Cost", unit = "kW" } }',
        U,
    ),
    "two columns fit": Hint(
        rows("time,Usage A (kW),Usage B (kW)", "{a},{g},{u}"),
        "Give its number in",
        "3",
        {"Usage B": U},
        "file",
        ('column = "Usage"',),
    ),
    "no such label": Hint(
        rows("time,x,kW", "{a},Foo,{u}\n{a},Qux,{g}"),
        "Correct",
        '{ x = "Foo" }',
        U,
        "file",
        ('rows = { x = "Fou" }',),
    ),
    "which column": Hint(
        rows("time,x,kW,W", "{a},Foo,{u},1\n{a},Qux,{g},1"),
        "Name one in",
        '{ load = { column = "kW", rows = { x = "Foo" } } }',
        U,
        "file",
        ('channels = { load = { rows = { x = "Foo" } } }',),
    ),
}


@pytest.mark.parametrize(("hint", "place"), in_places(HINTS))
def test_setting_the_key_that_a_message_names_gives_what_it_promises(tmp_path, hint, place):
    project = Project(tmp_path, place, hint.content, *hint.keys, table=hint.table)
    try:
        message = told(project.read())
    except InputError as error:
        message = str(error)
    key = named_key(message, hint.words)
    value = hint.value or re.search(rf'{re.escape(key)} = ("\w+")', message)[1]
    # A key that is set already is corrected where it stands.
    project.lines = [line for line in project.lines if not line.startswith(f"{key} = ")]
    project.gives(project.read(f"{key} = {value}"), hint.means)


def test_a_table_that_is_not_found_is_read_by_the_two_keys_that_are_named(tmp_path):
    project = Project(tmp_path, "folder", rows("Our meter", "time,kW", "{a:day %j of %Y at %Hh},{u}"))
    message = project.refusal()
    header_row, time_format = named_key(message, "or set"), named_key(message, "header_row and")
    project.gives(project.read(f"{header_row} = 2", f'{time_format} = "day %j of %Y at %Hh"'), U)


@pytest.mark.parametrize("above", [["Unit,kW,kW", "Meter,230,1200"], ["Meter,230,1200", "Unit,kW,kW"]])
def test_numbers_below_names_are_not_taken_for_names_unasked(tmp_path, above):
    table = DAYS.assign(g=U.to_numpy()[::-1])
    project = Project(tmp_path, "file", rows("Name,Bakery,School", *above, "{a},{u},{g}", table=table))
    answers = offered(project.refusal())
    assert [*answers] == ['"Name, Bakery, School"', '"Meter, 230, 1200"']
    for line, names in zip(answers.values(), (["Bakery", "School"], ["230", "1200"]), strict=True):
        project.gives(project.read(line), dict(zip(names, (U, table["g"]), strict=True)))


def test_a_column_that_is_not_found_is_chosen_from_the_files_own(tmp_path):
    project = Project(tmp_path, "file", rows("time,Foo (kW),Qux (kW)", "{a},{u},{g}"), 'column = "Fou"')
    message = project.refusal()
    choices = re.search(r"Choose from: (.*)\.", message)[1].split(", ")
    project.gives(project.read(f'{named_key(message, "Correct")} = "{choices[1]}"'), {"Foo": U})
    assert choices == ["time", "Foo (kW)", "Qux (kW)"]


def test_a_column_of_few_numbers_that_is_named_is_refused_by_its_line(tmp_path):
    project = Project(tmp_path, "file", rows("time,kW", "{a},{u if n < 3 else f'x{u}'}"))
    line = named_key(project.refusal(), "no column holds numbers. Set") + ' = "kW"'
    assert 'line 4, column "kW"' in project.refusal(line)


def test_numbered_columns_are_buildings_once_they_are_listed(tmp_path):
    project = Project(tmp_path, "file", day_rows("Slot {} (kWh)"))
    meters = project.read(named_key(project.refusal(), "or buildings for") + ' = ["Slot 1", "Slot 2"]')
    assert (meters.names, meters.step_minutes) == (("Slot 1", "Slot 2"), 1440)
    assert_allclose(24 * meters.load, U.values.reshape(2, 24).T[:2])


def test_the_files_of_an_archive_are_buildings_once_they_are_listed(tmp_path):
    with zipfile.ZipFile(tmp_path / f"{NAME}.zip", "w") as archive:
        for name, part in (("Inn", DAYS[:24]), ("Mill", DAYS[24:])):
            archive.writestr(f"{name}.csv", "\n".join(rows("time,kW", "{a},{u}", table=part)))
    project = Project(tmp_path)
    project.lines = [f'load = "{NAME}.zip"']
    project.gives(meters := project.read(), U)
    project.gives(project.read(named_key(told(meters), "unless") + ' = ["Mill"]'), {"Mill": U[24:]})


def test_a_gap_too_long_to_fill_is_left_out_by_the_dates(tmp_path):
    later = home(start="2025-07-13", days=1, minutes=60)
    project = Project(tmp_path, "file", rows("time,kW", "{a},{u}", table=pd.concat([DAYS, later])))
    start, end = named_key(project.refusal(), "or set"), named_key(project.refusal(), "start and")
    project.gives(project.read(f"{start} = 2025-06-13", f"{end} = 2025-06-14"), U)


def test_a_gap_is_estimated_as_the_refusal_offers(tmp_path):
    project = Project(tmp_path, "folder", rows("time,kW", "{a},{u}", table=GAP))
    key, value = re.search(r'set data\.(\w+) = "interpolate" or ("\w+")', project.refusal()).groups()
    meters = project.read(f"{key} = {value}")
    kw = pd.Series(meters.load[meters.names.index(NAME)], meters.stamps)
    assert_allclose(kw[GAP.index], GAP.u)
    assert U.min() <= kw.iloc[30] <= U.max()


def test_a_short_file_is_answered_by_the_dates_that_the_refusal_gives(tmp_path):
    project = Project(tmp_path, "folder", rows("time,kW", "{a},{u}", table=DAYS[24:]))
    project.gives(project.read(*re.findall(r"data\.(\w+ = [\d-]+)", project.refusal())), U[24:])


@pytest.mark.slow
def test_a_short_file_is_left_out_or_estimated_as_the_refusal_offers(tmp_path):
    weeks = home(days=21, minutes=60)
    project = Project(tmp_path, "folder", rows("time,kW", "{a},{u}", table=weeks[:360]), table=weeks)
    message = project.refusal()
    assert project.read(named_key(message, "out with") + ' = ["Shop"]').names == ("Shop",)
    meters = project.read(re.search(r'the rest, set data\.(\w+ = "\w+")', message)[1])
    assert list(meters.stamps) == list(weeks.index)
    assert_allclose(meters.load[meters.names.index(NAME), :360], weeks.u[:360])


def test_times_in_utc_are_matched_to_local_ones_by_the_zone_in_the_example(tmp_path):
    project = Project(tmp_path, "folder", rows("time,kW", "{a - 2 * (b - a):%FT%TZ},{u}"))
    key, zone = re.search(r'Set data\.(\w+) to .* such as (".*")', project.refusal()).groups()
    project.gives(project.read(f"{key} = {zone}"), U)


@pytest.mark.slow
def test_a_file_of_another_year_is_laid_on_the_dates_by_the_table_that_is_shown(tmp_path):
    year = pd.date_range("2019-01-01", periods=8760, freq="h", name="time")
    project = Project(tmp_path, "table", pd.DataFrame({"kW": 1 + year.hour % 5}, year))
    table = re.search(r"or write ({.*})", project.refusal())[1].replace("...", "a.csv")
    project.lines[0] = f'load."{NAME}" = {table}'
    project.gives(project.read(), pd.Series(1 + U.index.hour % 5, U.index))


def test_a_step_that_divides_what_the_refusal_says_fits_a_change_of_clocks(tmp_path):
    local = SPRING.drop(pd.Timestamp("2025-03-30 02:00"))
    project = Project(tmp_path, "file", rows("time,kW", "{a},{u}", table=local))
    key, minutes = re.search(r"data\.(\w+): .* divides (\d+)", project.refusal("step_minutes = 120")).groups()
    project.gives(project.read(f"{key} = {minutes}"), local.u)


def test_generation_at_night_is_no_longer_warned_of_once_it_is_wind(tmp_path):
    project = Project(tmp_path, "generation", rows("time,kW", "{a},{u}"))
    meters = project.read(re.search(r"For wind, set data\.(\w+ = \w+)", told(project.read()))[1])
    project.gives(meters, U)
    assert not meters.warnings


# By advice: how line 7 is spoilt, and how the advice mends that.
EDITS = {
    'Write it like "2024-03-01 00:00"': (["5 in the morning,0.1"], ["2025-06-13 05:00,0.1"]),
    "a quotation mark is never closed. Close it": (['2025-06-13 05:00,"0.1'], ['2025-06-13 05:00,"0.1"']),
    "they differ. Delete one": (["2025-06-13 05:00,0.1", "2025-06-13 05:00,0.7"], ["2025-06-13 05:00,0.1"]),
}


@pytest.mark.parametrize("advice", EDITS)
def test_a_line_that_is_edited_as_the_refusal_says_is_read(tmp_path, advice):
    lines, (spoilt, mended) = rows("time,kW", "{a},{u}"), EDITS[advice]
    project = Project(tmp_path, "file", [*lines[:6], *spoilt, *lines[7:]])
    assert advice in (message := project.refusal()) and "line 7" in message
    write(project.path, [*lines[:6], *mended, *lines[7:]])
    project.gives(project.read(), replaced(U, 5, 0.1))


def test_decimal_commas_among_commas_are_read_once_they_are_in_quotes(tmp_path):
    project = Project(tmp_path, "file", lines := rows("time,kW", "{a},{str(u).replace('.', ',')}"))
    assert "put 1,5 in quotes" in project.refusal()
    write(project.path, [re.sub(r",(\d+,\d+)$", r',"\1"', line) for line in lines])
    project.gives(project.read(), U)


def test_a_load_that_is_all_negative_is_read_without_its_signs(tmp_path):
    project = Project(tmp_path, "file", lines := rows("time,kW", "{a},-{u}"))
    assert "delete the minus signs" in project.refusal()
    write(project.path, [line.replace(",-", ",") for line in lines])
    project.gives(project.read(), U)


def test_an_hour_that_comes_twice_is_explained_by_the_zone(tmp_path):
    # No common zone's clocks go back on this night.
    times = pd.date_range("2021-09-21", periods=49, freq="h", tz="Asia/Tehran").tz_localize(None)
    kw = pd.Series(np.linspace(2, 1, 49), times)
    project = Project(tmp_path, "file", kw.rename("kW").rename_axis("time").to_frame())
    meters = project.read(named_key(project.refusal(), "went back then, set") + ' = "Asia/Tehran"')
    assert list(meters.stamps.tz_localize(None)) == list(times)
    assert_allclose(meters.load[0], kw)


def test_monthly_readings_give_way_to_an_estimate(tmp_path):
    project = Project(tmp_path, "table", ["time,kWh", *(f"2025-{n:02}-01,{300 - n}" for n in range(1, 13))])
    key = named_key(project.refusal(), "the yearly kWh in")
    del project.lines[0]
    assert project.read(f'{key}.Flat = {{ kwh = 3522, like = "Shop" }}').names == ("Shop", "Flat")


PRICES = {
    "columns": (rows("time,DE,FR", "{a},{u},{g}"), {"column 2": U, "column 3": G}),
    "rows": (
        rows("time,Area,Price", "{a},DE,{u}\n{a},FR,{g}"),
        {'"Price" where "DE"': U, '"Price" where "FR"': G},
    ),
    "decimal mark": (
        DOUBTS["decimal mark"].content,
        {way: 1000 * kw for way, kw in DOUBTS["decimal mark"].means.items()},
    ),
}


def prices(project, *keys):
    """With these keys beside the file in tariff.buy."""
    buy = ", ".join(['file = "prices.csv"', 'unit = "per kWh"', *keys])
    scenario = project.scenario(buy=f"{{ {buy} }}")
    given = scenario.tariff.buy
    return read_series(
        given.file, read_meters(scenario.data), key="tariff.buy", dialect=given, gaps=given.gaps
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", PRICES)
def test_a_line_on_prices_is_pasted_beside_their_file(tmp_path, name):
    project, (content, means) = Project(tmp_path, "file", rows("time,kW", "{a},{u}")), PRICES[name]
    write(tmp_path / "prices.csv", content)
    with pytest.raises(InputError, match=re.escape("in tariff.buy = { file = ..., ... }")) as caught:
        prices(project)
    assert offered(caught.value).keys() == means.keys()
    for meaning, line in offered(caught.value).items():
        # An inline table has no room for the comment.
        assert_allclose(prices(project, line.rpartition("  # ")[0]).values, means[meaning])


def test_the_keys_that_notes_on_prices_name_are_those_of_their_table(tmp_path):
    project = Project(tmp_path, "file", rows("time,kW", "{a},{u}"))
    write(tmp_path / "prices.csv", rows("time,Volume,Price", "{a},{g},{u}", table=GAP))
    with pytest.raises(InputError) as caught:
        prices(project)
    gaps = re.search(r'set tariff\.buy\.(\w+ = "\w+")', str(caught.value))[1]
    assert_allclose((series := prices(project, gaps)).values, GAP.u.reindex(U.index).interpolate())
    key = re.search(r"is read, or set tariff\.buy\.(\w+)", "\n".join(series.assumptions))[1]
    assert_allclose(prices(project, gaps, f'{key} = "Volume"').values, GAP.g.reindex(U.index).interpolate())
