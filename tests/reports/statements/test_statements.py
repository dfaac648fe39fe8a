import html
import json
import re

import openpyxl
import pandas as pd
import pytest

import ces_sim
from ces_sim.cli import app
from ces_sim.reports.statements.reasons import closest_subgroup
from ces_sim.reports.statements.writing import _stem
from tests.cli.running import invoke
from tests.communities import community, from_meters, meters, plain_cost
from tests.reports.samples import HOSTILE, cells, site
from tests.simulation.test_dynamics import proper

FORMATS = ["html", "csv", "xlsx"]


def test_a_statement_adds_up_and_agrees_with_the_ledger(splitting, tmp_path):
    paths = ces_sim.statements(splitting, out=tmp_path, formats="csv")
    assert splitting.buildings["exit_fees"].any()
    for name, path in zip(HOSTILE, paths, strict=True):
        table, shares = pd.read_csv(path), splitting.shares.query("building == @name")
        assert table["share"].tolist() == pytest.approx((table["bill"] + table["payment"]).tolist())
        for column in ("bill", "no_storage_cost", "own_battery_cost", "outside_cost"):
            assert table[column].tolist() == pytest.approx(shares[column].tolist(), abs=0.005)
        paid = table[["payment", "exit_fees", "switching_costs"]].to_numpy().sum()
        assert paid == pytest.approx(splitting.ledger.query("building == @name")["cents"].sum() / 100)
        assert table["saving"].sum() == pytest.approx(splitting.buildings["saving"][name], abs=0.04)


@pytest.mark.parametrize(
    ("rule", "option"),
    [
        ("proportional", "take-share"),
        ("nucleolus", "take-share"),
        ("dual-price", "take-share"),
        ("equal", "walk-away"),
        ("ownership", "rebuild"),
    ],
)
def test_the_subgroups_told_of_are_the_closest_of_all(run, rule, option):
    load, generation = meters(6 if rule == "proportional" else 4, 1, 3)
    result = run(
        from_meters(load, generation, {"settlement.rule": rule, "settlement.outside_option": option})
    )
    shares, margins = result.shares.set_index("building"), {}
    for group in map(list, proper(list(load))):
        own = shares.loc[group, ["share", "capital", "owned_kwh", "owned_kw"]].sum()
        size = {"take-share": (own["owned_kwh"], own["owned_kw"]), "walk-away": (0, 0), "rebuild": None}[
            option
        ]
        cost = plain_cost(load[group], generation[group], size) + own["capital"] * (option == "take-share")
        margins[tuple(group)] = cost - own["share"]
    for row in result.coalitions.itertuples():
        assert row.excess == pytest.approx(-margins[tuple(row.members)], abs=1e-6)
    for name, path in zip(load, ces_sim.statements(result, formats="csv"), strict=True):
        (row,) = pd.read_csv(path).to_dict("records")
        for side, inside in (("with", True), ("without", False)):
            size = inside + sum(map(int, re.findall(r"\d", row[f"closest_{side}"])))
            among = {members: margin for members, margin in margins.items() if (name in members) == inside}
            least = min(among.values())
            assert size in {len(members) for members, margin in among.items() if margin < least + 1e-4}
            if inside or size > 1:
                assert row[f"margin_{side}"] == pytest.approx(least, abs=0.0051)


@pytest.mark.parametrize(
    "doubt", [{"settlement.time_limit": 1e-9}, {"tariff.sell": 0.15}], ids=["hurried", "approximate"]
)
def test_a_margin_that_is_not_proved_is_left_empty(run, doubt):
    result = run(community(6, 1, 3, {"settlement.rule": "proportional"} | doubt))
    (path,) = ces_sim.statements(result, buildings="B1", formats="csv")
    table = pd.read_csv(path)
    assert not table["exact"].any()
    assert table.filter(regex="margin|closest").isna().all(axis=None)
    assert table["outside_cost"].isna().all() == ("tariff.sell" in doubt)
    assert result.plot_dsat().data[1].name == ("Undecided" if "tariff.sell" in doubt else "Only bounded")


def test_a_statement_says_when_it_gives_the_other_member_away(run, holding, tmp_path):
    for result, told in ((run(community(2, 1)), True), (holding, False)):
        page = ces_sim.statements(result, out=tmp_path / str(told), formats="html")[0]
        assert ("has two members" in page.read_text(encoding="utf-8")) == told


def test_a_statement_shows_no_figure_of_another_member(holding, tmp_path):
    page, table = (path.read_text() for path in ces_sim.statements(holding, out=tmp_path, buildings="A"))
    shown = {float(figure.replace(",", "")) for figure in re.findall(r"\d[\d,]*\.\d\d\b", page)}
    shown |= set(pd.read_csv(tmp_path / "1-A.csv").select_dtypes("number").to_numpy().ravel())
    columns = ["bill", "share", "payment", "no_storage_cost", "own_battery_cost", "outside_cost"]
    own, others = (holding.shares.query(f"building {sign} 'A'")[columns] for sign in ("==", "!="))
    subgroups = holding.coalitions[holding.coalitions["members"].map(lambda members: members != ["A"])]
    secret = [others, subgroups[["charged", "outside_cost"]], holding.settlements[["total_cost", "bills"]]]
    assert set(own["bill"].round(2)) <= shown
    assert not shown & {value for part in secret for value in part.round(2).to_numpy().ravel()}
    assert len(table.splitlines()) == 3


def test_the_margin_of_another_member_alone_is_withheld():
    groups = [
        closest_subgroup(2, 4.0, includes_reader=True),
        closest_subgroup(1, -1.0, includes_reader=False),
    ]
    told = [(group.who, group.margin) for group in groups]
    assert told == [("you and 1 other member", -4), ("1 other member", None)]


def test_a_statement_names_no_neighbour(splitting, tmp_path):
    page, table, book = ces_sim.statements(splitting, out=tmp_path, buildings=HOSTILE[0], formats=FORMATS)
    sheets = [
        " ".join(map(str, rows.to_numpy().ravel()))
        for rows in (pd.read_csv(table), pd.read_excel(book, engine="openpyxl"))
    ]
    for told in (html.unescape(page.read_text(encoding="utf-8")), *sheets):
        assert [name for name in HOSTILE if name in told] == HOSTILE[:1]


@pytest.mark.slow
def test_the_year_comes_first_and_is_the_sum_of_its_periods(long_run, tmp_path):
    (path,) = ces_sim.statements(long_run, out=tmp_path, buildings="B", formats="html")
    page, own = path.read_text(encoding="utf-8"), long_run.shares.query("building == 'B'")
    titles = re.findall("<h[12]>(.*?)</h", page)
    assert titles[0] == "Your year" and len(titles) == len(own) + 1
    assert "2021-03-01 to 2022-03-05" in page.partition("<h1>")[0]
    total = cells(path, "overview")["Total"]
    assert total["Payment"] == pytest.approx(own["payment"].sum(), abs=0.005)
    assert total["Utility bill"] == pytest.approx(own["bill"].sum(), abs=0.005 * len(own))


@pytest.mark.parametrize("connection", ["members", "own-meter"])
def test_a_statements_kwh_balance_and_explain_its_bill(tmp_path, connection):
    terms = {"sharing.regime": "netted", "storage.connection": connection, "tariff.curtailment": False}
    terms |= {"storage.energy_kwh": 60, "storage.power_kw": 20, "settlement.period": "day"}
    run = ces_sim.run(site(["H10", "H2"], days=2), terms, out=tmp_path, workers=1)
    page, path = ces_sim.statements(run, buildings="H10")
    told, bills = pd.read_csv(path), run.bills.query("building == 'H10'")
    supplied = told["generation_kwh"] + told["import_kwh"] + told["drawn_kwh"]
    spent = told["load_kwh"] + told["export_kwh"] + told["charged_kwh"]
    assert supplied.tolist() == pytest.approx(spent.tolist(), abs=0.01)
    for column in ("drawn_kwh", "taken_kwh", "given_kwh", "sharing_only_cost"):
        assert told[column].tolist() == pytest.approx(bills[column].tolist(), abs=0.006)
    assert told["drawn_kwh"].any() == (connection == "members")
    story = re.search('"answer">(.*?)</p>', page.read_text(encoding="utf-8"))[1]
    moves = re.findall(r"(cut|raised) your utility bill by ([\d.]+\d)", story)
    change = sum(float(by) * (-1 if verb == "cut" else 1) for verb, by in moves)
    assert len(moves) == 2
    assert change == pytest.approx((bills["bill"] - bills["no_storage_cost"]).sum(), abs=0.02)


def test_hostile_names_stay_text_and_never_become_paths(splitting, tmp_path):
    out = tmp_path / "inner" / "statements"
    paths = ces_sim.statements(splitting, out=out, formats=FORMATS)
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == set(paths)
    assert {path.stem for path in paths} == {"1-script-alert-1-script", "2-1-1", "3-x"}
    page = paths[0].read_text()
    assert "<script" not in page
    assert html.escape(HOSTILE[0]) in page
    assert pd.read_csv(out / "2-1-1.csv")["building"][0] == "'=1+1"
    for path in out.glob("*.csv"):
        assert not [cell for cell in pd.read_csv(path).to_numpy().ravel() if str(cell).startswith("=")]
    sheet = openpyxl.load_workbook(out / "2-1-1.xlsx").active
    assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1", "s")
    assert sheet["E2"].value == pd.read_csv(out / "2-1-1.csv")["bill"][0]


def test_file_names_differ_and_are_short_whatever_the_names():
    names = ["a", "A", "a/", "..", "CON", "学校" * 200, "x\x00\n"]
    stems = [_stem(name, names) for name in names]
    assert len({stem.lower() for stem in stems}) == len(names)
    assert all(re.fullmatch(r"\d-[\w-]+", stem) and len(stem.encode()) < 200 for stem in stems)


def test_the_command_picks_a_member_and_a_period_and_overwrites_nothing(spare):
    arguments = ["statements", spare, "--building", "B", "--period", "2021-03-09", "--format", "csv"]
    path = spare / "statements" / "2-B-2021-03-09.csv"
    assert json.loads(invoke(app, *arguments, "--json").stdout) == {"files": [str(path)]}
    assert pd.read_csv(path)["start"].tolist() == ["2021-03-08"]
    path.write_text("my notes")
    again = {"buildings": "B", "period": "2021-03-09", "formats": "csv"}
    with pytest.raises(ces_sim.InputError, match="--overwrite"):
        ces_sim.statements(spare, **again)
    assert path.read_text() == "my notes"
    ces_sim.statements(spare, **again, overwrite=True)
    assert len(pd.read_csv(path)) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"buildings": "Z"}, 'no building "Z"'),
        ({"formats": "xls"}, 'Did you mean "xlsx"'),
        ({"period": "../2021"}, "no year, month or day"),
        ({"period": "2021-04"}, "outside the run"),
    ],
)
def test_a_bad_request_writes_nothing(holding, tmp_path, options, cause):
    with pytest.raises(ces_sim.InputError, match=cause):
        ces_sim.statements(holding, out=tmp_path, **options)
    assert not list(tmp_path.iterdir())
