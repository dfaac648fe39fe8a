import html
import json
import re
from itertools import combinations

import openpyxl
import pandas as pd
import pytest

import ces_sim
from ces_sim.views.statements.reasons import closest_subgroups, why
from ces_sim.views.statements.writing import _stem
from tests.views.samples import HOSTILE, site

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


def test_the_subgroups_named_are_the_closest_of_all(tmp_path):
    names = ["A", "B", "C", "D"]
    costs = {}

    def spy(problem):
        costs.update({s: problem.cost(s) for size in (1, 2, 3) for s in combinations(names, size)})
        return problem.bills + problem.ownership * problem.capital

    ces_sim.run(site(names, days=3), rule=spy, out=tmp_path / "spy")
    run = ces_sim.run(site(names, days=3), out=tmp_path / "run")
    shares = run.buildings["share"]
    margins = {members: cost - shares[list(members)].sum() for members, cost in costs.items()}
    for name, path in zip(names, ces_sim.statements(run, formats="csv"), strict=True):
        (row,) = pd.read_csv(path).to_dict("records")
        for side, inside in (("with", True), ("without", False)):
            named = tuple(sorted(re.findall(r"[A-D]", row[f"closest_{side}"].replace("you", name))))
            least = min(margin for members, margin in margins.items() if (name in members) == inside)
            assert (name in named) == inside
            assert margins[named] == pytest.approx(least, abs=1e-4)
            assert row[f"closest_{side}"] in row["why"]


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
    assert "kw" not in table.splitlines()[0]


def test_the_margin_of_another_member_alone_is_withheld():
    solved = [(["B"], -1.0), (["A"], -2.0), (["B", "C"], -3.0), (["A", "C"], 4.0)]
    told = [(group.who, group.margin) for group in closest_subgroups("A", "ABC", solved)]
    assert told == [("you and C", -4), ("you alone", 2), ("B alone", None), ("B and C", 3)]


def test_only_rules_that_balance_margins_are_said_to_be_held_by_them():
    subgroups = closest_subgroups("A", "ABCDEF", [("ABCDE", -1.0), ("BCDEF", -1.0)])
    assert "held down by the subgroup of everyone but F" in why("nucleolus", subgroups, 0, "")
    assert "held up by the subgroup of everyone but you" in why("nucleolus", subgroups, 0, "")
    for rule in ("equal", "shapley", "dual-price", "custom:mine"):
        assert "do not set this share" in why(rule, subgroups, 0, "")
    assert "1.50 EUR of the operating gap" in why("equal", subgroups, 1.5, "EUR")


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


def test_the_command_picks_a_member_and_a_period_and_overwrites_nothing(cli, spare):
    arguments = ["statements", spare, "--building", "B", "--period", "2021-03-09", "--format", "csv"]
    path = spare / "statements" / "2-B-2021-03-09.csv"
    assert json.loads(cli(*arguments, "--json").stdout) == {"files": [str(path)]}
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
