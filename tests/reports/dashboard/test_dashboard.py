import http.client
import re
import signal
import socket
import subprocess
import sys
from importlib.metadata import PackageNotFoundError

import pytest

import ces_sim
from ces_sim.reports.dashboard import server
from ces_sim.reports.dashboard.board import board
from ces_sim.reports.dashboard.live import LiveModel, Site
from ces_sim.reports.figures.style import to_plotly
from tests.absent import absent
from tests.reports.samples import HOSTILE, errors_and_requests, site, until


@pytest.fixture
def served(monkeypatch):
    monkeypatch.setattr(Site, "served", Site(site(HOSTILE)), raising=False)
    yield Site.served
    Site.served.close()


def played(**settings):
    model = LiveModel(**settings)
    for _ in range(14):
        model.step()
    until(lambda: not model.running)
    return model.view


def test_the_live_model_shows_what_a_run_records(served, tmp_path):
    run = ces_sim.run(served.scenario, rule="equal", out=tmp_path)
    view = played(rule="equal")
    assert view.status == "Finished"
    figures = {chart["id"]: to_plotly(chart["figure"]) for chart in board(view.scene)["charts"]}
    assert figures["dsat"] == run.plot_dsat()
    assert figures["savings"] == run.plot_savings()
    assert figures["dispatch"] == run.plot_dispatch("2021-03-14")
    assert len(figures["network"].layout.shapes) == len(view.scene.communities)


def test_each_setting_takes_effect(served):
    assert played(rule="equal").scene.events
    assert not played(rule="nucleolus").scene.events
    assert not played(rule="equal", switching_cost="1000").scene.events
    assert played(network="empty").scene.links == []
    assert played(energy_cost="1e6").scene.size[0] == 0 < played().scene.size[0]


@pytest.mark.slow
def test_the_behaviours_reach_the_board_as_they_do_a_run(served, tmp_path):
    settings = {"perception_error": 5, "risk_aversion": 1, "imitation": 2, "consent": "each", "turnover": 1}
    view = played(outside_option="walk-away", **{key: str(value) for key, value in settings.items()})
    changes = {f"dynamics.{key}": value for key, value in settings.items()}
    run = ces_sim.run(served.scenario, changes | {"settlement.outside_option": "walk-away"}, out=tmp_path)
    assert [event["members"] for event in view.scene.events] == list(map(list, run.events["members"]))
    assert any("by an error" in sentence for sentence in board(view.scene)["events"])


def test_asking_for_a_step_never_waits_for_the_solver(served):
    with served.solving:
        model = LiveModel(stride="a day")
        model.step()
        assert model.view.is_busy
    until(lambda: model.view.scene and model.view.scene.days_done == 1 and not model.view.is_busy)
    model.close()
    until(lambda: not model.running)
    assert model.view.scene.days_done == 1


@pytest.mark.parametrize("text", ["-5", "cheap", "", "nan"])
def test_a_bad_setting_is_a_message(served, text):
    (problem,) = played(energy_cost=text).problems
    assert "storage.energy_cost" in problem


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    def absent(package):
        raise PackageNotFoundError(package)

    monkeypatch.setattr(server, "version", absent)
    with pytest.raises(ces_sim.InputError, match=r'pip install "\.\[dashboard\]"'):
        server.require_extra()


def test_a_port_in_use_is_a_message(served):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ces_sim.InputError, match="--port"):
        server.serve(served.scenario, "127.0.0.1", taken.getsockname()[1])


@pytest.fixture(scope="module")
def address():
    """Of the default scenario's first two months, served."""
    try:
        server.require_extra()
    except ces_sim.InputError:
        absent("the extra [dashboard] is not installed")
    short = ["--set", "simulation.days=59", "--set", "planning.refine=false", "--set", "planning.days=3"]
    command = [sys.executable, "-m", "ces_sim", "serve", "--port", "0", *short]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://(\S+)/", process.stdout.readline())[1]
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()


@pytest.mark.slow
def test_it_listens_on_loopback_and_answers_only_its_own_pages(address):
    def status(**headers):
        connection = http.client.HTTPConnection(address, timeout=60)
        connection.request("HEAD", "/plotly.min.js", headers=headers)
        with connection.getresponse() as response:
            connection.close()
            return response.status

    assert address.startswith("127.0.0.1:")
    assert status() == status(Origin=f"http://{address}") == 200
    assert status(Host="elsewhere.test") == status(Origin="http://elsewhere.test") == 403


@pytest.mark.slow
def test_it_steps_to_a_breakaway_under_equal_and_to_none_under_the_nucleolus(browser, address):
    def text(name):
        return browser.execute_script("return document.getElementById(arguments[0])?.textContent", name) or ""

    def find(path):
        return until(lambda: [e for e in browser.find_elements("xpath", path) if e.is_displayed()])[0]

    def press(label):
        find(f"//button[normalize-space()='{label}' and not(@disabled)]").click()

    def reach(day, status):
        until(lambda: text("tile-day") == f"{day} of 59" and text("status") == status)

    errors_and_requests(browser)
    browser.get(f"http://{address}/")
    reach(0, "Ready")
    press("▶")
    reach(59, "Finished")
    assert text("tile-breakaways") == "0"
    assert text("tile-dsat").startswith("-")

    find("//label[.='Rule']/..").click()
    find("//*[@role='option'][normalize-space()='equal']").click()
    find("//*[contains(@class, 'v-select__selection')][normalize-space()='equal']")
    press("Reset")
    reach(0, "Ready")
    press("Step")
    reach(31, "Ready")
    assert text("tile-breakaways") == "1"
    assert "broke away" in text("events")
    discs = "return document.querySelectorAll('#chart-network .shapelayer path').length"
    until(lambda: browser.execute_script(discs) == 2)
    for chart in ("dsat", "savings", "dispatch"):
        assert until(lambda chart=chart: browser.find_elements("css selector", f"#chart-{chart} .point"))

    find("//label[contains(., 'Switching cost')]/../input").send_keys("x")
    press("Reset")
    assert "dynamics.switching_cost" in until(lambda: text("problems"))
    errors, requests = errors_and_requests(browser)
    browser.get("about:blank")
    assert errors == []
    assert {url.split("/")[2] for url in requests} == {address}


def test_sharing_a_contract_and_a_controller_show_on_the_board(served, tmp_path):
    terms = {
        "sharing.regime": "netted",
        "contract.shared_price": 0.08,
        "operation.controller": "self-consumption",
    }
    run = ces_sim.run(served.scenario, terms, rule="contract", out=tmp_path, workers=1)
    assert board(played().scene)["tiles"][-1]["note"] == "impossible under this rule"
    settings = {"regime": "netted", "shared_price": "0.08", "controller": "self-consumption"}
    shown = board(played(rule="contract", **settings).scene)
    tiles, outcomes = {tile["id"]: tile for tile in shown["tiles"]}, run.summary["outcomes"]
    assert tiles["shared"]["value"] == f"{run.buildings['taken_kwh'].sum():,.0f} kWh"
    assert tiles["saving"]["value"] == f"{outcomes['saving']:,.0f} EUR"
    assert tiles["battery"]["value"] == f"{run.summary['plan']['energy_kwh']:,.0f} kWh"
    assert "a shared kWh costs 0.0800 EUR" in shown["terms"][-1]
    assert not any("foresight" in caution for caution in shown["cautions"])
