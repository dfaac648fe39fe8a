"""Recipes that users write, those that are guessed, and the advice that leads from one to the other."""

import random
import re
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ces_sim.commands.check import check
from ces_sim.errors import InputError
from ces_sim.reports.terminal.check import print_check
from tests.meters.reading.homes import HOME, assert_flows, assert_gives, home, saved, written
from tests.meters.reading.samples import kwh, nem12, read, refusal, told, write


def test_any_table_is_read_by_its_header_row_time_format_and_numbers(tmp_path):
    head = "logger 7\n2025-01-01 5 6\nq r s t u"
    path = saved(tmp_path, head, "{a:%j/%y}   {a:%Hu%M} {i / 2}  {i / 2} {e}")
    assert "data.time_format" in refusal(path)
    keys = {"header_row": 3, "delimiter": " ", "time_format": "%j/%y %Hu%M", "unit": "kWh"}
    assert_gives(read(path, **keys, channels={"import": [3, "t"], "export": 5}), HOME.i, HOME.e)
    assert_gives(read(path, **keys, time_column=[1, 2], column=[3, 4]), HOME.i)


def test_a_table_without_headings(tmp_path):
    path = write(tmp_path / "home.csv", written("{a:%d%m%Y%H%M};9;{u}"))
    assert_gives(read(path, header_row=0, time_format="%d%m%Y%H%M", column=3, unit="kWh"), HOME.u)


def test_a_list_of_columns_keeps_the_directions_that_they_state(tmp_path):
    path = saved(tmp_path, "time,Incomer (kWh),Export (kWh),Spare (kWh)", "{a},{i},{-e},{u}")
    assert_gives(read(path, column=["Incomer", "Export"]), HOME.i, HOME.e)


def test_rows_are_picked_by_their_labels_and_the_others_are_listed(tmp_path):
    path = saved(tmp_path, "time,Status,Way,kWh", "{a},final,X,{i}\n{a},final,Y,{e}\n{a},draft,X,{u}")
    channels = {"import": {"rows": {"Way": "x"}}, "export": {"rows": {"Way": "Y"}}}
    meters = read(path, rows={"Status": "final"}, channels=channels)
    assert_gives(meters, HOME.i, HOME.e)
    assert '"draft"' in told(meters)
    assert 'Did you mean "final"' in refusal(path, rows={"Status": "finale"})


def test_unnamed_blocks_are_numbered(tmp_path):
    path = write(tmp_path / "home.csv", ["time,kWh", *written("{a},{i}"), "time,kWh", *written("{a},{e}")])
    assert 'block = "2"' in refusal(path)
    channels = {"import": {"rows": {"block": 1}}, "export": {"rows": {"block": 2}}}
    assert_gives(read(path, channels=channels), HOME.i, HOME.e)


def test_headings_that_change_places_within_a_file_are_refused(tmp_path):
    first, second = written("{a},{i},{e}", HOME[:96]), written("{a},{e},{i}", HOME[96:])
    lines = ["time,Import kWh,Export kWh", *first, "time,Export kWh,Import kWh", *second]
    assert "line 98: the headings change" in refusal(write(tmp_path / "home.csv", lines))


def test_one_of_two_tables_side_by_side_is_read_with_its_own_times(tmp_path):
    days = [f"{day};{own.u.sum():.3f}" for day, own in HOME.groupby(HOME.index.date)]
    rows = [f"{days[n] if n < 3 else ';'};{row}" for n, row in enumerate(written("{a};{u}"))]
    path = write(tmp_path / "home.csv", ["kWh", "From;Value;From;Value", *rows])
    assert "side by side" in refusal(path)
    assert_gives(read(path, column=4), HOME.u)
    assert read(path, column=2).step_minutes == 1440


def test_each_days_total_is_told_by_its_sum(tmp_path):
    sums = HOME.u.resample("D").sum().items()
    totals = [f"{day},{day + pd.Timedelta(days=1)},{kwh:.3f}" for day, kwh in sums]
    meters = read(write(tmp_path / "home.csv", ["Begin,End,kWh", *totals, *written("{a},{b},{u}")]))
    assert_gives(meters, HOME.u)
    assert "3 days' totals are left out" in told(meters)


@pytest.mark.parametrize("overlap", [0, 96])
def test_the_parts_of_a_download_may_have_different_headings(tmp_path, overlap):
    before, after = HOME[:96].assign(e=0), HOME[96:]
    parts = {
        "part1.csv": ["time,Usage (kWh)", *written("{a},{i}", before)],
        "part2.csv": [
            "time,Import (kWh),Export (kWh)",
            *written("{a},{i},{e}", pd.concat([before[:overlap], after])),
        ],
        "gas.csv": ["time,Usage,Units", *written("{a},{u},therms")],
    }
    with zipfile.ZipFile(tmp_path / "home.zip", "w") as archive:
        for name, lines in parts.items():
            archive.write(write(tmp_path / "home" / name, lines), name)
    expected = HOME.i, [*before.e, *after.e]
    for load in (tmp_path / "home.zip", {"A": tmp_path / "home.zip"}, {"A": tmp_path / "home"}):
        assert_gives(meters := read(load), *expected)
        assert "gas.csv" in told(meters)
    (tmp_path / "home/gas.csv").unlink()
    channels = {"import": ["Usage", "Import"], "export": "Export"}
    assert_gives(read({"A": tmp_path / "home"}, channels=channels), *expected)
    assert "no file has the export" in refusal(
        {"A": tmp_path / "home"}, channels=channels | {"export": "Exprt"}
    )


def test_a_sheet_for_each_direction(tmp_path):
    with pd.ExcelWriter(tmp_path / "home.xlsx") as writer:
        HOME.i.rename("kWh").to_excel(writer, sheet_name="Bezug")
        HOME.e.rename("kWh").to_excel(writer, sheet_name="Einspeisung")
    assert_gives(read(tmp_path / "home.xlsx"), HOME.i, HOME.e)


def test_a_channel_counts_as_0_while_it_does_not_exist_but_not_within_its_life(tmp_path):
    day = [1] * 48
    lines = nem12(
        {("NMI0000001", "E1"): [day] * 3, ("NMI0000001", "E2"): [day] * 3, ("NMI0000001", "B1"): [day] * 3}
    )
    e1, e2, b1 = 2, 6, 10
    kept = [line for n, line in enumerate(lines) if n not in (e1 + 1, e1 + 2, e2, b1, b1 + 1)]
    meters = read(write(tmp_path / "home.csv", kept))
    assert (kwh(meters), kwh(meters, "generation"), len(meters.days)) == (144, 48, 3)
    assert "readings are missing for 1 day" in refusal(
        write(tmp_path / "home.csv", lines[: e2 + 1] + lines[e2 + 2 :])
    )


def test_a_meter_with_export_alone_has_no_load(tmp_path):
    meters = read(saved(tmp_path, "time,Export (kWh)", "{a},{e}"))
    assert_gives(meters, HOME.u * 0, HOME.e)
    assert "load is 0" in meters.warnings[0]


def test_a_blank_phase_is_a_gap(tmp_path):
    path = saved(tmp_path, "time,L1 kWh,L2 kWh,L3 kWh", "{a},{u},{'' if n == 9 else u * 2},{u * 4}")
    assert "line 10" in refusal(path)


def test_totals_go_on_from_file_to_file_and_through_a_missing_reading(tmp_path):
    saved(tmp_path, "time,Import (kWh)", "{b},{U}", "a.csv", HOME[:100], opening=True)
    saved(tmp_path, "time,Import (kWh)", "{b},{U}", "b.csv", HOME[100:])
    assert_gives(read({"A": tmp_path}), HOME.u)
    saved(tmp_path, "time,Import (kWh)", "{b},{0 if n == 50 else U}", "b.csv", HOME[100:])
    meters = read({"A": tmp_path}, running_total=True)
    assert kwh(meters) == pytest.approx(HOME.u.sum()) and meters.load.max() <= 4 * HOME.u.max() + 1e-9


def test_check_prints_the_recipe_and_all_that_it_leaves_out(tmp_path, capsys):
    path = saved(
        tmp_path, "time,Type,kWh,Cost,Notes", "{a},Import,{i},1,x\n{a},Export,{e},1,x\n{a},Gas,{u},1,x"
    )
    result = check({"data": {"load": path}, "tariff": {"buy": 0.2}})
    (recipe,) = result.to_dict()["recipes"]
    assert recipe["keys"]["channels"]["export"] == {"column": "kWh", "rows": {"Type": "Export"}}
    print_check(result)
    shown = " ".join(capsys.readouterr().out.split())
    assert all(shown.count(text) == 1 for text in ('"Cost"', '"Notes"', '"Gas"', 'Type = "Export"'))


WORDS = {
    "import": ["Import", "Bezug", "Afname", "Delivered"],
    "export": ["Export", "Einspeisung", "Injectie", "Returned"],
}
PARTS = [[""], [" T1", " T2"], [" L1", " L2", " L3"], [" peak", " off-peak"]]


def random_meter(rng, path, *, in_words):
    """Write a home in a random recipe, and give it with the keys that ask for that recipe."""
    minutes, unit = rng.choice([15, 30, 60]), rng.choice(["kWh", "Wh", "kW", "W"])
    table = home(rng.getrandbits(32), rng.choice(["2024-02-28", "2025-06-13", "2023-12-31"]), minutes=minutes)
    shape, parts = rng.choice(["columns", "rows", "blocks"]), rng.choice(PARTS)
    running = unit.endswith("h") and rng.random() < 0.4
    scale = (1000 if unit[0] == "W" else 1) * (1 if unit.endswith("h") else 60 / minutes)
    ends = running or rng.random() < 0.3
    times = [*table.a[: int(running)], *(table.b if ends else table.a)]
    pattern = rng.choice(
        ["%Y-%m-%d %H:%M", "%d.%m.%Y %H.%M"] if in_words else ["%y|%j %Hh%M", "%M:%H %d%b%Y"]
    )
    series, channels = {}, {}
    for flow, energy in (("import", table.i), ("export", table.e)):
        word, weights = (
            rng.choice(WORDS[flow]),
            np.array([rng.randint(1, 9) + k / 7 for k in range(len(parts))]),
        )
        for part, weight in zip(parts, weights / weights.sum(), strict=True):
            label = word + part if in_words else f"k{rng.getrandbits(16)}z"
            values = energy.to_numpy() * weight * scale
            series[label] = (
                rng.randint(100, 9000) * scale + np.append(0, values.cumsum()) if running else values
            )
            place = {"rows": {"rows": {"Kind": label}}, "blocks": {"rows": {"block": label}}}
            channels.setdefault(flow, []).append(
                {"column": "Value", **place[shape]} if shape in place else label
            )
    series["Gas"] = np.arange(len(times)) % 7 / 3
    labels = rng.sample(list(series), len(series))
    order = list(range(len(times)))[:: rng.choice([1, -1])]
    stamp = [f"{time:{pattern}}" for time in times]
    lines = [f"Unit: {unit}"] * in_words
    if shape == "columns":
        lines += [";".join(["Time", "Account number", *labels])]
        lines += [";".join([stamp[k], "5550001", *(f"{series[x][k]:.9f}" for x in labels)]) for k in order]
    elif shape == "rows":
        lines += ["Time;Kind;Value", *(f"{stamp[k]};{x};{series[x][k]:.9f}" for k in order for x in labels)]
    else:
        for label in labels:
            lines += [label, "Time;Value", *(f"{stamp[k]};{series[label][k]:.9f}" for k in order)]
    write(path, lines)
    keys = {"channels": channels, "unit": unit, "time_format": pattern, "running_total": running}
    return table, {"file": path} | ({} if in_words else keys)


@pytest.mark.parametrize("in_words", [True, False], ids=["guessed", "given"])
@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 80), marks=pytest.mark.slow)])
def test_a_random_meter_in_a_random_recipe_comes_back(tmp_path, seeds, in_words):
    for seed in seeds:
        table, source = random_meter(random.Random(seed), tmp_path / f"{seed}.csv", in_words=in_words)
        meters = read(source if seed % 2 else {"House": source})
        assert_gives(meters, table.i, table.e)
        assert '"Gas"' in told(meters)
        assert_gives(read(source | meters.recipes[0].keys), table.i, table.e)


@pytest.mark.parametrize("seed", range(40))
def test_no_reading_is_dropped_without_a_word(tmp_path, seed):
    """A channel that no word explains is read, named as left out, or the cause of a refusal."""
    rng = random.Random(seed)
    path = tmp_path / "home.csv"
    table, _ = random_meter(rng, path, in_words=True)
    path.write_text(path.read_text().replace("Gas", "Zorblat"))
    try:
        meters = read(path if seed % 2 else {"House": path})
    except InputError as error:
        assert "Zorblat" in str(error)
    else:
        assert_gives(meters, table.i, table.e)
        assert "Zorblat" in "".join(meters.warnings)


def test_a_column_beyond_the_headings_is_read_by_its_number(tmp_path):
    path = saved(tmp_path, "HDR,1.1", "DET,7,{a},RD,{u}")
    assert_gives(read(path, header_row=1, column=5, unit="kWh"), HOME.u)


def test_the_manuals_recipe(tmp_path):
    manual = (Path(__file__).parents[3] / "docs/reference/meter-files.md").read_text("utf-8")
    (recipe,) = re.findall(r"```toml\n(\[data\.load\.Mill\].*?)```", manual, re.DOTALL)
    rows = "{a:%Y/%j %Hh%M};X;{i * peak};{i * (1 - peak)}\n{a:%Y/%j %Hh%M};Y;{e * peak};{e * (1 - peak)}"
    path = saved(tmp_path, "Logger 7\nWhen;Way;Day rate;Night rate", rows)
    assert_gives(
        read({"Mill": tomllib.loads(recipe)["data"]["load"]["Mill"] | {"file": path}}), HOME.i, HOME.e
    )


def test_rows_that_nothing_tells_apart_are_added_on_request(tmp_path):
    path = saved(tmp_path, "time,Type,kWh", "{a},Import,{i * 0.75}\n{a},Import,{i / 4}\n{a},Export,{e}")
    assert 'repeat = "2"' in refusal(path)
    channels = {"import": {"rows": {"Type": "Import", "repeat": "*"}}, "export": {"rows": {"Type": "Export"}}}
    assert_flows(read({"file": path, "channels": channels}), "ie")


def test_a_column_without_a_unit_does_not_borrow_that_of_another(tmp_path):
    path = saved(tmp_path, "time;Energy (Wh);Substitute", "{a};{u * 1000 * peak};{u * (1 - peak)}")
    assert 'no unit is given for "Substitute"' in refusal(path, column=[2, 3])
    assert_gives(read(path, column=[2, 3], unit="kWh"), HOME.u)


def test_a_download_in_kw_pasted_below_one_in_kwh(tmp_path):
    lines = [
        "time,Use (kWh)",
        *written("{a},{u}", HOME[:96]),
        "time,Use (kW)",
        *written("{a},{u * 4}", HOME[96:]),
    ]
    assert_gives(read(write(tmp_path / "home.csv", lines)), HOME.u)
