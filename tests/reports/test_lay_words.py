"""What a reader who knows none of the terms could take the wrong way."""

import json
import re

import pytest

import ces_sim
from ces_sim.reports.run.answer import RunAnswer
from ces_sim.reports.terminal.results import print_run
from tests.communities import from_meters, meters
from tests.reports.samples import TERMS, words

NO_BATTERY = {"storage.energy_kwh": 0, "storage.power_kw": 0}


def run_of(folder, terms):
    """Two homes with panels and one without, at one price."""
    load, generation = (table.set_axis(["A", "B", "C"], axis=1) for table in meters(3, 3))
    generation["C"] = 0.0
    scenario = from_meters(load, generation, TERMS)
    flat = {"tariff": {"buy": 0.4, "sell": 0.02}, "planning.for_controller": False}
    return ces_sim.run(scenario, flat | terms, out=folder, workers=1)


def statement(run, name):
    (path,) = ces_sim.statements(run, buildings=name, formats="html", overwrite=True)
    return words(path)


@pytest.fixture(scope="module")
def lived(tmp_path_factory):
    terms = {"operation.forecast": "persistence", "operation.controller": "schedule"}
    return run_of(tmp_path_factory.mktemp("lived"), terms)


def test_stability_in_hindsight_is_not_passed_off_as_the_real_thing(lived, capsys):
    assert lived.summary["operating_gap"] > 0.01
    print_run(lived)
    told = capsys.readouterr().out
    assert "impossible" not in told and "leave out the operating gap" in told and "audit --lived" in told
    assert told.index("Witness") < told.index("DSAT with gap")


def test_the_cost_of_leaving_says_when_it_alone_has_hindsight(lived, holding, tmp_path):
    assert "part of the battery, at best (in hindsight)" in statement(lived, "A")
    (path,) = ces_sim.statements(holding, out=tmp_path, buildings="A", formats="html")
    assert "(in hindsight)" not in words(path)


def test_a_member_who_saves_nothing_is_told_why(lived):
    assert "C saves nothing" in RunAnswer(lived).who_gains and "energy_sharing" in RunAnswer(lived).who_gains
    page = statement(lived, "C")
    assert "You save nothing" in page and "better off by" not in page
    assert "You save nothing" not in statement(lived, "A")


def test_sharing_with_no_battery_is_held_against_both_today_and_alone(tmp_path):
    run = run_of(tmp_path, NO_BATTERY | {"sharing.regime": "netted", "sharing.fee": 0.2})
    answer = RunAnswer(run)
    assert (run.buildings["saving"] > 0.01).all() and answer.worse_off
    assert answer.headline.startswith("With no battery, everyone pays less than today, but ")
    assert not any("is priced at" in note for note in answer.cautions)
    report = re.sub("<h1>.*</h1>", "", (tmp_path / "report.html").read_text("utf-8"))
    for page in (statement(run, "A"), report):
        assert "No battery<" not in page and '"No battery"' not in page and "With no battery" not in page


def test_a_question_in_an_error_ends_with_its_own_mark():
    with pytest.raises(ces_sim.InputError, match=r'Did you mean "Austria"\?(?!\.)'):
        ces_sim.load_scenario("default", {"tariff.holidays": ["Austira"]})


@pytest.fixture(scope="module")
def too_large(tmp_path_factory):
    """A battery on its own meter that costs more than it and sharing save."""
    terms = {"sharing.regime": "netted", "storage.connection": "own-meter"}
    terms |= {"storage.energy_kwh": 400, "storage.power_kw": 100, "storage.energy_cost": 2000}
    terms["storage.ownership"] = {"A": 0.5, "B": 0.5, "C": 0}
    # A yearly return takes a year.
    terms |= {"simulation.days": 365, "settlement.period": "year"}
    return run_of(tmp_path_factory.mktemp("too-large"), terms)


def test_one_who_gains_from_a_losing_battery_is_not_charged_with_all_of_sharings_saving(too_large):
    assert (too_large.buildings["saving"] > 0).tolist() == [False, False, True]
    purchase = RunAnswer(too_large).purchase
    assert purchase.whole.yearly_return > 0
    assert all(stake.yearly_return > 0 for stake in purchase.stakes.values())


def test_gaps_that_cancel_are_told_of_in_their_periods_and_not_as_a_total(spare):
    summary = json.loads((spare / "summary.json").read_text("utf-8"))
    for settlement, gap in zip(summary["settlements"], (3.0, -3.0), strict=True):
        settlement["operating_gap"] = gap
    (spare / "summary.json").write_text(json.dumps(summary | {"operating_gap": 1e-9}), "utf-8")
    page = words(ces_sim.report(spare))
    assert "impossible" not in page and "can be below 0" in page
    assert "operating gap of" not in page and "Part of the gap" not in page


def test_a_member_who_earns_is_told_what_it_would_have_received(tmp_path):
    terms = NO_BATTERY | {"sharing.regime": "virtual", "sharing.reward": 0.005, "tariff.sell": 0.39}
    load, generation = (table.set_axis(["A", "B"], axis=1) for table in meters(2, 2))
    scenario = from_meters(load, generation * [50, 0], TERMS)
    run = ces_sim.run(scenario, {"tariff": {"buy": 0.4}} | terms, out=tmp_path, workers=1)
    assert run.buildings["share"]["A"] < run.buildings["no_storage_cost"]["A"] < 0
    assert re.search(r"Alone you would have received [\d.]+ EUR less", statement(run, "A"))
    assert re.search(r"Alone you would have paid [\d.]+ EUR more", statement(run, "B"))
