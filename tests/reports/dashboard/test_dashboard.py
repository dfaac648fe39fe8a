"""The server, and the page in a browser."""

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
from tests.absent import absent
from tests.communities import write_community
from tests.reports.samples import errors_and_requests, site, until

NAMES = ["<img src=x onerror=alert(1)>", "{{7*7}}", "Office"]
DAYS = 3000
# It stands for a long solve: a run with this price never gets ready.
PLUGIN = """
import threading
import ces_sim

class Member(ces_sim.Building):
    def __init__(self, model, name):
        if model.terms.storage.energy_cost == 99:
            threading.Event().wait()
        super().__init__(model, name)
"""
SCENARIO = """
[settlement]
period = "week"
[dynamics]
building = "Member"
[tariff.buildings.Office]
sell = 0.01
"""


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    def absent(package):
        raise PackageNotFoundError(package)

    monkeypatch.setattr(server, "version", absent)
    with pytest.raises(ces_sim.InputError, match=r'pip install "\.\[dashboard\]"'):
        server.require_extra()


def test_a_port_in_use_is_a_message():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ces_sim.InputError, match="--port"):
        server.serve(site(NAMES), "127.0.0.1", taken.getsockname()[1])


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """Of a served scenario, which is too long to be played to its end."""
    try:
        server.require_extra()
    except ces_sim.InputError:
        absent("the extra [dashboard] is not installed")
    folder = tmp_path_factory.mktemp("served")
    scenario = write_community(folder, days=14, extra=SCENARIO)
    for path in folder.glob("*.csv"):
        path.write_text(path.read_text().replace("B1,B2,B3", ",".join(NAMES)))
    (folder / "member.py").write_text(PLUGIN)
    command = [sys.executable, "-m", "ces_sim", "serve", scenario, "--port", "0"]
    command += [
        "--plugin",
        folder / "member.py",
        "--set",
        f"simulation.days={DAYS}",
        "--set",
        f"name='{NAMES[0]}'",
    ]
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


class Visitor:
    """Someone who uses the page in the browser's present tab."""

    def __init__(self, browser):
        self.browser = browser

    def text(self, name):
        return (
            self.browser.execute_script("return document.getElementById(arguments[0])?.innerText", name) or ""
        )

    def element(self, name):
        return until(lambda: self.browser.find_elements("css selector", f'[id="{name}"]'))[0]

    def press(self, name):
        until(self.element(name).is_enabled)
        self.element(name).click()

    def set(self, key, text):
        field = self.element(key)
        if field.tag_name == "select":
            field.find_element("css selector", f'[value="{text}"]').click()
        else:
            self.browser.execute_script("arguments[0].select()", field)
            field.send_keys(text or "\b")

    def sees(self, name, words):
        until(lambda: words in self.text(name))

    def rests_on(self, day):
        self.sees("status", "Ready")
        assert self.day == day

    @property
    def day(self):
        return int(self.text("tile-day").split()[0])


@pytest.fixture
def visitor(browser, address):
    """In a new tab, which must log no error, and ask nothing of any other address."""
    first = browser.current_window_handle
    errors_and_requests(browser)
    browser.switch_to.new_window("tab")
    browser.get(f"http://{address}/")
    Visitor(browser).rests_on(0)
    yield Visitor(browser)
    errors, requests = errors_and_requests(browser)
    for handle in {*browser.window_handles} - {first}:
        browser.switch_to.window(handle)
        browser.close()
    browser.switch_to.window(first)
    assert errors == []
    assert {url.split("/")[2] for url in requests} == {address}


@pytest.mark.slow
def test_settings_are_marked_and_a_bad_one_leaves_the_run(visitor):
    visitor.press("step")
    visitor.rests_on(7)
    for text, error in (
        ("12o", 'a number, such as 12.5. It is "12o"'),
        ("-5", "greater than"),
        ("", "empty"),
    ):
        visitor.set("storage.energy_cost", text)
        visitor.press("apply")
        visitor.sees("marks-storage.energy_cost", error)
        assert visitor.text("marks-storage.energy_cost").startswith("Battery's capacity price should be")
        visitor.rests_on(7)
    visitor.press("discard")
    until(lambda: not visitor.text("marks-storage.energy_cost"))
    assert visitor.element("storage.energy_cost").get_property("value") == "150"

    visitor.sees("marks-contract.drawn_price", 'Ignored: only the rule "contract" uses it')
    visitor.set("settlement.rule", "contract")
    visitor.sees("marks-settlement.rule", "Not applied yet. The run has nucleolus")
    assert not visitor.text("marks-contract.drawn_price")

    visitor.set("sharing.regime", "one-meter")
    visitor.press("apply")
    visitor.sees("marks-sharing.regime", 'under “Sharing between meters” = "one-meter" there is one tariff')
    assert "tariff" not in visitor.text("marks-settlement.rule") and not visitor.text("problems")
    visitor.press("step")
    visitor.rests_on(14)


@pytest.mark.slow
def test_a_tab_that_plans_says_so_and_holds_up_no_other(visitor, browser, address):
    visitor.press("day")
    visitor.rests_on(1)
    visitor.set("storage.energy_cost", "99")
    visitor.press("apply")
    assert visitor.text("status") != "Ready"
    visitor.sees("status", "Planning")
    planning = browser.current_window_handle

    browser.switch_to.new_window("tab")
    browser.get(f"http://{address}/")
    visitor.rests_on(0)
    visitor.set("storage.energy_cost", "140")
    visitor.press("apply")
    visitor.press("step")
    visitor.rests_on(7)
    assert not visitor.text("unapplied")

    browser.switch_to.window(planning)
    assert visitor.text("status").startswith("Planning")
    visitor.press("discard")
    visitor.sees("status", "Paused")
    assert visitor.day == 1


@pytest.mark.slow
def test_pause_stops_on_the_day_shown_and_a_reload_keeps_the_run(visitor, browser):
    visitor.press("play")
    until(lambda: visitor.day > 7)
    assert visitor.text("status").startswith("Simulating")
    click = "document.getElementById('pause').click(); return document.getElementById('tile-day').innerText"
    day = int(browser.execute_script(click).split()[0])
    visitor.sees("status", "Paused")
    assert visitor.day == day
    visitor.set("dynamics.imitation", "3")
    visitor.sees("unapplied", "1 not applied yet")
    savings = visitor.text("table-savings")

    browser.refresh()
    visitor.sees("status", "Paused")
    assert (visitor.day, visitor.text("table-savings")) == (day, savings)
    assert visitor.element("dynamics.imitation").get_property("value") == "3"
    visitor.press("day")
    visitor.rests_on(day + 1)


@pytest.mark.slow
def test_on_a_phone_the_drawer_closes_and_a_breakaway_can_be_read_with_names_as_text(visitor, browser):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    visitor.press("close")
    until(lambda: not visitor.element("drawer").is_displayed())
    visitor.press("settings")
    visitor.set("settlement.rule", "equal")
    visitor.press("apply")
    visitor.press("close")
    visitor.press("step")
    visitor.rests_on(7)
    assert visitor.text("tile-breakaways") == "1" and "broke away" in visitor.text("events")
    for table in ("table-savings", "table-dsat"):
        assert visitor.element(table).is_displayed()
        assert all(name in visitor.text(table) for name in NAMES)
        assert re.search(r"\d\.\d\d\s*$", visitor.text(table))
        assert visitor.element(table).rect["x"] + visitor.element(table).rect["width"] <= phone["width"]
    for chart in ("savings", "dsat", "network", "dispatch"):
        until(lambda chart=chart: browser.find_elements("css selector", f"#chart-{chart} .point"))
    assert "{{7*7}}" in visitor.element("chart-network").get_property("textContent")
    assert browser.title == f"ces-sim: {NAMES[0]}"
    assert not browser.find_elements("css selector", 'img[src="x"]')
