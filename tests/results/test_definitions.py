"""Each figure is defined once, and each warning has a code."""

import json
import pickle
import re
import string
from pathlib import Path

import pytest

import ces_sim
from ces_sim.notes import Note, wordings
from experiments import summary_reference
from tests.communities import community

PACKAGE = Path(ces_sim.__file__).parent


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    terms = {"settlement.rule": "equal", "settlement.period": "day", "settlement.outside_option": "rebuild"}
    terms |= {"dynamics.switching_cost": 0.02, "dynamics.exit_fee": 0.01}
    return ces_sim.run(community(3, 3, 1, terms), out=tmp_path_factory.mktemp("split"), workers=1)


def test_there_is_one_saving_and_it_counts_the_cost_of_leaving(split):
    fees = split.ledger.dropna(subset="building").query("kind != 'settlement'")["cents"].sum() / 100
    saving = (split.shares["no_storage_cost"] - split.shares["share"]).sum() - fees
    assert fees > 0
    summary = split.summary
    assert summary["outcomes"]["saving"] == summary["operation"]["saving"] == pytest.approx(saving)
    assert split.buildings["saving"].sum() == pytest.approx(saving)


def test_the_typed_summary_loses_nothing_of_the_stored_one(split):
    assert split.result.to_dict() == json.loads((split.folder / "summary.json").read_text(encoding="utf-8"))


def test_notes_stand_beside_the_warnings(split):
    scenario = community(3, 3, 1, {"planning.days": 1, "storage.energy_kwh": 5, "storage.power_kw": 2})
    results = [split.summary, ces_sim.audit(split).to_dict(), ces_sim.allocate(scenario).to_dict()]
    codes = ["run.rebuild_under_a_year", "audit.under_a_year", "commands.size_not_used"]
    for result, code in zip(results, codes, strict=True):
        assert [note["text"] for note in result["notes"]] == result["warnings"]
        assert code in [note["code"] for note in result["notes"]]
    assert results[1]["notes"][0]["values"] == {"start": "2021-03-01", "end": "2021-03-03"}


def test_a_search_that_was_cut_short_is_a_note_of_the_allocation():
    result = ces_sim.allocate(community(6, 1), time_limit=1e-9).to_dict()
    assert "allocation.stopped_at_dual_prices" in [note["code"] for note in result["notes"]]


def test_a_note_keeps_its_code_on_the_way_to_a_worker():
    note = pickle.loads(pickle.dumps(Note("run.reviews_unproved", reviews=3).at("variant 2")))
    assert (note.code, note.values) == ("run.reviews_unproved", {"reviews": 3, "place": "variant 2"})
    assert note.startswith("variant 2: At 3 reviews")


def test_every_code_in_the_source_is_worded_and_every_wording_is_used():
    source = "".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    worded = {f"{file.stem}.{name}" for file in PACKAGE.glob("notes/*.toml") for name in wordings(file.stem)}
    asked = set(re.findall(r"""(?:Note|\.warn|\.assume)\(\s*["'](\w+\.\w+)["']""", source))
    assert asked - worded == set()
    assert {code for code in worded if not re.search(f"[\"']{code}[\"']", source)} == set()
    for area, name in (code.split(".") for code in worded):
        assert all(field != "" for _, field, _, _ in string.Formatter().parse(wordings(area)[name]))


def test_the_reference_of_the_summary_is_up_to_date():
    assert summary_reference.PAGE.read_text(encoding="utf-8") == summary_reference.page()
