"""Each sign of the proposer on a tiny file: the key that it fills or the question that it asks.

A test's name starts with its sign's.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ces_sim.errors import InputError
from ces_sim.meters.price_reader import read_series
from ces_sim.meters.reading.proposer import amounts, signs, structure
from tests.meters.reading.homes import home, written
from tests.meters.reading.samples import frame, read, refusal, told, write

DAYS = home(days=2, minutes=60)
USED, MADE, IMPORTED, EXPORTED = (DAYS[flow].to_numpy() for flow in "ugie")


@pytest.fixture
def file(tmp_path):
    """Write some lines, and below them a row for each hour by the template that comes last."""

    def file(*lines, table=DAYS, encoding="utf-8"):
        return write(tmp_path / "meter.csv", [*lines[:-1], *written(lines[-1], table)], encoding)

    return file


def holds(meters, /, load=USED, generation=0, **keys):
    """Assert the kW, the times, and these keys of the recipe. None stands for a key that is not set."""
    assert {key: meters.recipes[0].keys.get(key) for key in keys} == keys
    assert_allclose(meters.load, np.atleast_2d(load), atol=1e-9)
    assert_allclose(meters.generation, generation + 0 * meters.load, atol=1e-9)
    assert list(meters.stamps.tz_localize(None)) == list(DAYS.index)


def asked(load, reader=read, **options):
    """The one question's doubt, and its answers as pairs of key and value."""
    with pytest.raises(InputError) as caught:
        reader(load, **options)
    (question,) = caught.value.problems
    return question.doubt, [(answer.path[-1], answer.value) for answer in question.answers]


def test_every_sign_has_a_test():
    every = (*signs.SIGNS, *signs._OF_PRICES, structure.encoding, structure.separator, amounts.one_price)
    untested = {s.__name__ for s in every if not any(n.startswith(f"test_{s.__name__}_") for n in globals())}
    assert not untested


@pytest.mark.parametrize(("encoding", "key"), [("utf-8", "utf_8"), ("utf-16", "utf_16"), ("cp1252",) * 2])
def test_encoding_is_the_western_one_that_fits(file, encoding, key):
    meters = read(file("time,Café Zoë (kW),Bäckerei (kW)", "{a},{u},{2 * u}", encoding=encoding))
    holds(meters, [USED, 2 * USED], encoding=key)
    assert meters.names == ("Café Zoë", "Bäckerei")
    assert ("Windows-1252" in told(meters)) == (encoding == "cp1252")


def test_encoding_is_asked_for_where_utf_16_has_no_mark(file):
    assert ("encoding", "utf-16-le") in asked(file("time,kW", "{a},{u}", encoding="utf-16-le"))[1]


@pytest.mark.parametrize("mark", ";\t|,")
def test_separator_is_the_one_under_which_there_are_readings(file, mark):
    holds(read(file(f"time{mark}kW", f"{{a}}{mark}{{u}}")), delimiter=mark)


def test_separator_is_no_mark_that_only_stands_within_cells(file):
    holds(read(file("time;kW", "{a};{str(u).replace('.', ',')}")), delimiter=";")
    holds(read(file("time,kW,Notes", "{a},{u},read; checked")), delimiter=",")


def test_header_row_is_the_row_above_the_readings(file):
    holds(read(file("Account,123", "Exported,2025-07-01 10:00", "", "time,kW", "{a},{u}")), header_row=4)
    holds(read(file("{a},{u}"), unit="kW"), header_row=0)


def test_header_row_is_the_first_of_two_where_units_stand_below_names(file):
    meters = read(file("Our street", "time,Shop,School", ",kW,W", "{a},{u},{2000 * u}"))
    holds(meters, [USED, 2 * USED], header_row=2)


def test_provider_layout_serves_only_where_all_its_headings_stand(file):
    meters = read(file("Date,Duration,Consumption,Generation,Net", "{a},60,{i},{e},{i - e:.3f}"), unit="kWh")
    holds(meters, IMPORTED, EXPORTED, channels={"import": "Consumption", "export": "Generation"})
    assert meters.recipes[0].layout == "San Diego Gas & Electric"
    meters = read(file("Date,Consumption,Generation", "{a},{u},{g}"), unit="kWh")
    holds(meters, USED, MADE, channels={"load": "Consumption", "generation": "Generation"})
    assert meters.recipes[0].layout is None


def day_rows(folder, heading):
    rows = [f"2025-06-{13 + at}," + ",".join(map(str, day)) for at, day in enumerate(USED.reshape(2, 24))]
    return write(folder / "meter.csv", ["Date," + ",".join(map(heading, range(24))), *rows])


@pytest.mark.parametrize("heading", ["{:02}:00".format, lambda hour: f"H{hour + 1}"], ids=["times", "counts"])
def test_times_in_headings_make_a_day_of_each_row(tmp_path, heading):
    holds(read(day_rows(tmp_path, heading), unit="kWh"), time_headings=[2, 25])


def test_times_in_headings_are_asked_about_where_they_may_be_names(tmp_path):
    path = day_rows(tmp_path, lambda hour: f"Slot {hour + 1}")
    assert ("time_headings", [2, 25]) in asked(path, unit="kWh")[1]


def test_times_in_headings_are_not_seen_where_rows_have_a_time_of_day(file):
    path = file("time," + ",".join(f"H{n}" for n in range(1, 25)), "{a}" + ",{u}" * 24)
    holds(read(path, unit="kW"), [USED] * 24, time_headings=None)


@pytest.mark.parametrize(
    ("head", "row", "columns"),
    [
        ("kW,when", "{u},{a}", ["when"]),
        ("Time,Date,kW", "{a:%H:%M},{a:%F},{u}", ["Date", "Time"]),
        ("End,Start,kW", "{b},{a},{u}", ["Start"]),
        ("Updated,Timestamp,kW", "{b},{a},{u}", ["Timestamp"]),
        (
            "Day,Month,Year,Hour,kW",
            "{a.day},{a.month},{a.year},{a.hour},{u}",
            ["Year", "Month", "Day", "Hour"],
        ),
    ],
)
def test_time_columns_are_a_date_and_its_time_of_day(file, head, row, columns):
    holds(read(file(head, row)), time_column=columns)


@pytest.mark.parametrize("watts", [1_000, 40_000])
def test_time_columns_are_not_flows_from_and_to_the_grid_that_look_like_counts_of_days(file, watts):
    table = DAYS.assign(i=(DAYS.i > 0) * (watts + 7 * DAYS.n), e=(DAYS.e > 0) * (40_000 + 7 * DAYS.n))
    meters = read(file("time,From grid,To grid", "{a},{i},{e}", table=table), unit="W")
    holds(meters, table.i / 1000, table.e.to_numpy() / 1000, time_column=["time"])


@pytest.mark.parametrize(
    ("head", "row", "minutes", "key"),
    [
        ("Hour", "{n}", 60, 60),
        ("Hour", "{n - 1}", 60, 60),
        ("Period", "{n}", 15, 15),
        ("Hour,Quarter", "{a.hour + 1},{a.minute // 15 + 1}", 15, [60, 15]),
        ("Hour", "{a:%H:%M}", 60, None),
    ],
)
def test_numbered_periods_have_the_length_that_fills_a_day(file, head, row, minutes, key):
    table = home(days=2, minutes=minutes)
    meters = read(file(f"Date,{head},kW", f"{{a:%F}},{row},{{u}}", table=table))
    assert meters.recipes[0].keys.get("period_minutes") == key
    assert list(meters.stamps) == list(table.index)
    assert_allclose(meters.load[0], table.u)


@pytest.mark.parametrize("start", ["2025-06-13", "2025-06-03"], ids=["only-dates", "only-in-a-row"])
@pytest.mark.parametrize(("date", "order"), [("%d/%m/%Y", "day-first"), ("%m/%d/%Y", "month-first")])
def test_date_order_is_the_only_one_that_fits(file, start, date, order):
    table = home(start=start, days=2, minutes=60)
    meters = read(file("time,kW", f"{{a:{date} %H:%M}},{{u}}", table=table))
    assert meters.recipes[0].keys["date_order"] == order
    assert list(meters.stamps) == list(table.index)


def test_date_order_is_asked_for_where_both_fit(file):
    path = file("time,kW", "03/06/2025 {a:%H:%M},{u}", table=DAYS[:24])
    assert asked(path)[1] == [("date_order", "day-first"), ("date_order", "month-first")]


@pytest.mark.parametrize(
    ("head", "time", "stamps"),
    [
        ("Interval end", "{b}", "end"),
        ("time", "{b}", "end"),
        ("time", "{a:%F} {a.hour + 1:02}:00", "end"),
        ("time", "{a:%F %H:%M} - {b:%H:%M}", "start"),
        ("time", "{a}", "start"),
    ],
)
def test_interval_ends_are_told_by_a_heading_a_range_or_whole_days(file, head, time, stamps):
    holds(read(file(f"{head},kW", time + ",{u}")), stamps=stamps)


def test_interval_ends_are_not_assumed_in_a_file_of_broken_days(file):
    meters = read(file("time,kW", "{a},{u}", table=DAYS[1:]))
    assert meters.stamps[0] == DAYS.index[1]
    assert "each time starts its interval" in told(meters)


@pytest.mark.parametrize(
    ("lines", "zone", "first"),
    [
        (["time (UTC),kW", "{a},{u}"], "UTC", "00:00"),
        (["time,kW", "{a} AEST,{u}"], "UTC+10:00", "00:00+10:00"),
        (["Times are in Europe/Vienna", "time,kW", "{a},{u}"], "Europe/Vienna", "00:00+02:00"),
        (["time,kW,Timezone", "{a},{u},America/Denver"], "America/Denver", "00:00-06:00"),
    ],
)
def test_stated_zone_stands_beside_the_times_or_in_a_heading_a_title_or_a_column(file, lines, zone, first):
    holds(meters := read(file(*lines)), stamp_timezone=zone)
    assert meters.stamps[0] == pd.to_datetime(f"2025-06-13 {first}", utc=True)


def test_stated_zone_is_not_that_of_the_time_of_download(file):
    holds(read(file("Exported 2025-07-01 10:00 UTC", "time,kW", "{a},{u}")), stamp_timezone=None)


def test_stated_zone_is_asked_for_unless_the_local_zone_tells_an_abbreviation(file):
    path = file("time,kW", "{a} CST,{u}")
    assert [zone for _, zone in asked(path)[1]] == ["UTC-06:00", "UTC+08:00", "UTC+09:30"]
    holds(read(path, timezone="Asia/Shanghai"), stamp_timezone="UTC+08:00")


@pytest.mark.parametrize("mark", ".,")
def test_decimal_mark_is_the_one_that_some_number_proves(file, mark):
    holds(read(file("time;kW", f"{{a}};{{str(u).replace('.', '{mark}')}}")), decimal=mark)


def test_decimal_mark_is_asked_for_where_it_may_separate_thousands(file):
    doubt, answers = asked(file("time;W", "{a};{1000 + round(1000 * u):,}"))
    assert "may separate thousands" in doubt
    assert answers == [("decimal", ","), ("decimal", ".")]


def test_blanks_that_are_explained_are_zero_and_others_are_gaps(file):
    row = "{{a}},{{u if n != 5 else ''}},{{'Read' if n != 5 else '{}'}}".format
    meters = read(file("time,kWh,Status", row("No consumption")))
    holds(meters, USED * (DAYS.n != 5), blank_is_zero={"Status": ["No consumption"]})
    assert "readings are missing" in refusal(file("time,kWh,Status", row("No signal")))


def test_given_channels_are_read_whatever_their_headings_say(file):
    path = file("time,Export (kW),Import (kW),Shop (kW)", "{a},{u},{g},{i}")
    channels = {"load": "Export (kW)", "generation": "Import (kW)"}
    holds(meters := read(path, channels=channels), USED, MADE, channels=channels)
    assert meters.recipes[0].left_out == ('column "Shop (kW)"',)
    holds(meters := read(path, meters={"Kiln": 3}), MADE, meters={"Kiln": "Import (kW)"})
    assert meters.names == ("Kiln",)


def test_channel_labels_name_directions(file):
    meters = read(file("time,Name,kWh", "{a},Import,{i}\n{a},Export,{e}"))
    places = {flow: {"column": "kWh", "rows": {"Name": flow.title()}} for flow in ("import", "export")}
    holds(meters, IMPORTED, EXPORTED, channels=places, building_column=None)


def test_channel_labels_name_commodities(file):
    meters = read(file("time,Type,kWh", "{a},Electricity,{u}\n{a},Gas,{g}"))
    holds(meters, channels={"load": {"column": "kWh", "rows": {"Type": "Electricity"}}})
    assert meters.recipes[0].left_out == ('rows with "Gas" in "Type"',)


def test_channel_labels_are_not_names_that_have_a_flow_in_them(file):
    meters = read(file("time,Name,kWh", "{a},Import Office,{u}\n{a},Export Hall,{g}"))
    holds(meters, [USED, MADE], building_column="Name")


@pytest.mark.parametrize(("head", "names"), [("Site", ("Kiln", "Forge")), ("x", ("Shop", "Kiln"))])
def test_building_column_is_headed_so_or_has_plain_names(file, head, names):
    meters = read(file(f"time,{head},kW", f"{{a}},{names[0]},{{u}}\n{{a}},{names[1]},{{2 * u}}"))
    holds(meters, [USED, 2 * USED], building_column=head)
    assert meters.names == names


def test_building_column_is_asked_for_where_the_labels_may_be_channels(file):
    assert ("building_column", "x") in asked(file("time,x,kW", "{a},Foo,{u}\n{a},Qux,{g}"))[1]


def test_columns_of_numbers_are_read_but_for_the_numbers_of_rows_and_meters(file):
    path = file(",time,Contract,kW,Notes", "{a.day % 13 * 24 + n},{a},40012345,{u},fine")
    holds(meters := read(path), column="kW")
    assert len(meters.recipes[0].left_out) == 3


def test_columns_of_numbers_need_a_heading(file):
    assert "put 1,5 in quotes" in refusal(file("time,kW", "{a},{str(u).replace('.', ',')}"))
    assert "no column holds numbers" in refusal(file("time,kW", "{a},high"))


def test_listed_buildings_are_buildings_whatever_their_headings_say(file):
    path = file("time,L1 (kW),L2 (kW)", "{a},{u},{2 * u}")
    holds(read(path, buildings=["L1", "L2"]), [USED, 2 * USED], meters={"L1": "L1 (kW)", "L2": "L2 (kW)"})
    holds(read(path), 3 * USED, meters=None)


def test_listed_buildings_do_not_split_one_meters_file(file):
    holds(read({"Home": file("time,Home (kW),Solar (kW)", "{a},{u},{g}")}), USED, MADE, meters=None)


def test_columns_of_a_dataframe_are_buildings():
    meters = read(DAYS[["u", "g"]].set_axis(["Load", "Solar"], axis=1))
    holds(meters, [USED, MADE], meters={"Load": "Load", "Solar": "Solar"}, unit="kW")
    assert "may be one meter's channels" in meters.warnings[0]


def test_columns_of_a_dataframe_are_asked_about_where_they_are_flows_with_units():
    _, answers = asked(DAYS[["i", "e"]].set_axis(["Import (kWh)", "Export (kWh)"], axis=1))
    assert answers[0] == ("channels", {"import": "Import (kWh)", "export": "Export (kWh)"})


def test_other_quantities_are_left_out_beside_one_meter(file):
    meters = read(file("time,Usage (kWh),Cost,Temperature", "{a},{u},{u / 4},{15 + g}"))
    holds(meters, column="Usage (kWh)")
    assert meters.recipes[0].left_out == ('column "Cost"', 'column "Temperature"')


def test_other_quantities_are_asked_about_beside_buildings(file):
    _, answers = asked(file("time,Shop,School,Temperature Lab", "{a},{u},{i},{g}"), unit="kW")
    assert [names for _, names in answers] == [["Shop", "School", "Temperature Lab"], ["Shop", "School"]]


def test_other_quantities_alone_are_refused(file):
    assert "no column holds power or energy" in refusal(file("time,Gas (m3)", "{a},{u}"), unit="kW")


def test_inverters_under_one_heading_add_up_beside_one_load(file):
    head = ["time,Consumption,Generation,Generation", ",Kiln,Barn,Garage"]
    holds(read(file(*head, "{a},{u},{g},{2 * g}"), unit="kW"), USED, 3 * MADE)


def test_inverters_under_one_heading_are_asked_about_where_one_is_the_loads_own(file):
    head = ["time,Consumption,Generation,Generation", ",Kiln,Kiln,Garage"]
    assert "may be buildings" in asked(file(*head, "{a},{u},{g},{2 * g}"), unit="kW")[0]


def test_column_of_totals_is_left_out_only_where_it_is_the_sum(file):
    meters = read(file("time,Shop,School,Total", "{a},{u},{i},{u + i}"), unit="kW")
    holds(meters, [USED, IMPORTED], meters={"Shop": "Shop", "School": "School"})
    _, answers = asked(file("time,Shop,School,Total", "{a},{u},{i},{3 * u}"), unit="kW")
    lists = [sorted(names) for key, names in answers if key == "buildings"]
    assert lists == [["School", "Shop"], ["School", "Shop", "Total"]]


def test_names_with_flows_are_buildings_where_each_has_a_pair(file):
    head = "time,Shop import,Shop export,Inn load,Inn generation"
    holds(meters := read(file(head, "{a},{i},{e},{u},{g}"), unit="kW"), [IMPORTED, USED], [EXPORTED, MADE])
    assert meters.names == ("Shop", "Inn")
    path = file("time,Shop import,Shop export,Inn load", "{a},{i},{e},{u}")
    assert "may be buildings" in asked(path, unit="kW")[0]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Shop,School,Community", "{u},{i},{u + i:.1f}"),
        ("Everyone,Shop,School", "{u + i},{u},{i}"),
        ("Shop,School,Street,Hall", "{u},{i},{u + i},{e + 1}"),
    ],
)
def test_column_of_totals_is_asked_about_under_any_name(file, head, row):
    doubt, answers = asked(path := file(f"time,{head}", f"{{a}},{row}"), unit="kW")
    assert "is the sum" in doubt
    assert_allclose(read(path, unit="kW", **dict(answers[:1])).load[:2], [USED, IMPORTED])


def test_column_of_totals_is_no_multiple_of_a_made_up_building(file):
    holds(read(file("time,Ann,Bob,Cy", "{a},{u},{2 * u},{3 * u}"), unit="kW"), [USED, 2 * USED, 3 * USED])


@pytest.mark.parametrize("row", ["{U},{u}", "{U - u:.3f},{u}", "{U if n == 1 or n == 9 else ''},{u}"])
def test_counted_twice_is_a_register_that_rises_by_the_use(file, row):
    holds(read(file("time,Zed (kWh),Use (kWh)", f"{{a}},{row}")), column="Use (kWh)")
    assert "Zed" in asked(file("time,Zed (kWh),Use (kWh)", "{a},{E},{u}"))[0]


def test_flows_in_balance_or_the_use_may_be_the_import(file):
    head = "time,Consumption (kWh),Export (kWh),Solar (kWh)"
    holds(read(file(head, "{a},{u},{e},{g}")), USED, MADE)
    _, answers = asked(path := file(head, "{a},{i},{e},{g}"))
    holds(read(path, **dict(answers[:1])), USED, MADE)


def test_flows_in_balance_need_the_use_beside_a_battery_and_the_right_sign(file):
    path = file("time,Import (kWh),Export (kWh),Solar (kWh),Battery (kWh)", "{a},{i},{e},{g},{peak}")
    doubt, answers = asked(path)
    assert "battery would count as load" in doubt
    holds(read(path, **dict(answers)), USED, MADE)
    assert "Reverse its signs" in refusal(file("time,Grid (kW),Solar (kW)", "{a},{g - u},{g}"))
    holds(read(file("time,Grid (kW),Solar (kW)", "{a},{u - g},{g}")), USED, MADE)


def test_readings_marked_as_missing_are_gaps_whatever_their_number(file):
    path = file("time,kWh,Status", "{a},{u * (n != 5)},{'Missing' if n == 5 else 'Read'}")
    assert "missing for 1 hour from 2025-06-13 04:00" in refusal(path)
    assert read(path, gaps="interpolate").load[0, 4] == pytest.approx(USED[[3, 5]].mean())


def test_headings_that_are_names_are_buildings(file):
    meters = read(file("time,Kiln,Forge", "{a},{u},{2 * u}"), unit="kW")
    holds(meters, [USED, 2 * USED], meters={"Kiln": "Kiln", "Forge": "Forge"})


@pytest.mark.parametrize(
    ("head", "row", "reason"),
    [
        ("Foo,Qux", "{i},{e}", "they take turns"),
        ("Foo,Qux", "{u},{g}", "only some count by day alone"),
        ("Shop,Zed", "{u},{g}", "only some count by day alone"),
        ("Home-Mains,Home-Oven", "{u},{u / 4}", "the mains may include the others"),
        ("Foo (kW),Qux (kWh)", "{u},{2 * u}", "their units differ"),
        ("Shop,Roof solar", "{u},{2 * u}", "the headings speak of a flow"),
    ],
)
def test_headings_that_are_names_are_asked_about_where_they_may_be_one_meters(file, head, row, reason):
    assert reason in asked(file(f"time,{head}", f"{{a}},{row}"), unit="kW")[0]


@pytest.mark.parametrize("total", ["U", "daily"])
def test_proved_running_totals_never_fall_but_to_start_a_day(file, total):
    table = DAYS.assign(daily=DAYS.u.groupby(DAYS.index.date).cumsum().round(3))
    meters = read(file("End,kWh", f"{{b}},{{{total}}}", table=table))
    assert meters.recipes[0].keys["running_total"] is True
    # A total that does not start from 0 has no reading before the first interval.
    known = DAYS[1:] if total == "U" else DAYS
    assert list(meters.stamps) == list(known.index)
    assert_allclose(meters.load[0], known.u)


def test_proved_running_totals_are_not_power(file):
    holds(read(file("time,kW", "{a},{U}")), DAYS.U, running_total=None)


@pytest.mark.parametrize(
    "head", ["Import,Export", "Bezug,Einspeisung", "1.8.0,2.8.0", "A+,A-", "From grid,To grid", "DEL,REC"]
)
def test_words_for_flows_are_whole_words_and_codes(file, head):
    meters = read(file(f"time,{head}", "{a},{i},{e}"), unit="kW")
    holds(meters, IMPORTED, EXPORTED, channels=dict(zip(("import", "export"), head.split(","), strict=True)))


def test_words_for_flows_are_no_fragments_of_names(file):
    meters = read(file("time,Importers Hall,Solarium", "{a},{u},{2 * u}"), unit="kW")
    holds(meters, [USED, 2 * USED], channels=None)


def test_opposite_signs_tell_two_blocks_apart(tmp_path):
    def blocks(second):
        return write(tmp_path / "meter.csv", ["time,kWh", *written("{a},{i}", DAYS), *written(second, DAYS)])

    holds(meters := read(blocks("{a},{-e}")), IMPORTED, EXPORTED)
    assert meters.recipes[0].keys["channels"].keys() == {"import", "export"}
    assert asked(blocks("{a},{e}"))[1][0][0] == "channels"


@pytest.mark.parametrize(
    ("head", "row", "keys"),
    [
        ("L1 (kW),L2 (kW)", "{u / 4},{3 * u / 4}", {"column": ["L1 (kW)", "L2 (kW)"]}),
        ("L1 (kW),L2 (kW),Total (kW)", "{u / 4},{3 * u / 4},{u}", {"column": "Total (kW)"}),
        ("Usage (kWh),Demand (kW)", "{u},{2 * u}", {"column": "Usage (kWh)"}),
        ("Meter reading (kWh),Usage (kWh)", "{U},{u}", {"column": "Usage (kWh)"}),
    ],
)
def test_each_flow_once_adds_parts_and_leaves_out_what_repeats_them(file, head, row, keys):
    holds(read(file(f"time,{head}", f"{{a}},{row}")), **keys)


def test_each_flow_once_takes_just_enough_to_tell_load_and_generation(file):
    meters = read(file("time,Import,Export,Load,Solar", "{a},{i},{e},{u},{g}"), unit="kW")
    holds(meters, USED, MADE, channels={"load": "Load", "generation": "Solar"})


def test_each_flow_once_asks_where_two_columns_may_or_may_not_add_up(file):
    doubt, answers = asked(file("time,Usage,Consumption", "{a},{u},{2 * u}"), unit="kW")
    assert "not clear which" in doubt
    assert ("channels", {"load": ["Usage", "Consumption"]}) in answers


def test_readings_that_mostly_rise_are_asked_about(file):
    doubt, answers = asked(file("time,kWh", "{a},{U - 9 * (n == 12)}"))
    assert "mostly rise" in doubt
    assert answers == [("running_total", True), ("running_total", False)]
    holds(read(file("time,kWh", "{a},{u}")), running_total=None)


def test_readings_that_mostly_rise_from_a_midnight_that_is_not_zero_were_read_at_the_end(file):
    table = DAYS.assign(daily=DAYS.u.groupby(DAYS.index.date).cumsum().round(3))
    holds(read(file("time,Energy today (kWh)", "{a},{daily}", table=table)), stamps="interval")


@pytest.mark.parametrize(
    "lines",
    [
        ["time,Usage (Wh)", "{a},{1000 * u}"],
        ["time,Usage,Unit", "{a},{1000 * u},Wh"],
        ["time,Usage", "{a},{1000 * u} Wh"],
        ["Unit: Wh", "time,Usage", "{a},{1000 * u}"],
        ["Energy in Wh", "time,Usage", "{a},{1000 * u}"],
    ],
)
def test_stated_units_stand_in_a_heading_a_label_a_cell_or_a_plain_title(file, lines):
    holds(read(file(*lines)), unit="Wh")


@pytest.mark.parametrize("title", ["", "Your connection allows 12 kW at most", "Peak demand (kW),12"])
def test_stated_units_are_asked_for_where_only_prose_has_one(file, title):
    _, answers = asked(file(title, "time,Usage", "{a},{u}"))
    assert answers == [("unit", unit) for unit in ("kWh", "kW", "Wh", "W")]


def test_stated_units_are_asked_about_where_they_disagree(file):
    assert asked(file("time,Usage (Wh)", ",kWh", "{a},{u}"))[1] == [("unit", "Wh"), ("unit", "kWh")]


def prices(path):
    return read_series(path, read(frame("2025-06-13")), key="tariff.buy")


def test_one_price_is_the_only_column_of_prices(file):
    series = prices(file("time,Volume,Price (EUR/MWh)", "{a},{g},{u}"))
    assert series.header == "Price (EUR/MWh)"
    assert_allclose(series.values, USED)


def test_one_price_is_asked_for_among_several_columns_or_series(file):
    assert asked(file("time,DE,FR", "{a},{u},{g}"), prices)[1] == [("column", "DE"), ("column", "FR")]
    _, answers = asked(file("time,Area,Price", "{a},DE,{u}\n{a},FR,{g}"), prices)
    assert answers == [("rows", {"Area": "DE"}), ("rows", {"Area": "FR"})]
