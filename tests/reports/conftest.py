import os
import shutil
from importlib.util import find_spec

import pytest

import ces_sim
from tests.absent import absent
from tests.reports.samples import HOSTILE, site


@pytest.fixture(scope="session")
def splitting(tmp_path_factory):
    """Three buildings with hostile names, who split the saving equally and break up."""
    terms = {"settlement.rule": "equal", "dynamics.switching_cost": 0.02, "dynamics.exit_fee": 0.03}
    return ces_sim.run(site(HOSTILE), terms, out=tmp_path_factory.mktemp("splitting"), workers=1)


@pytest.fixture(scope="session")
def holding(tmp_path_factory):
    """Four buildings under the nucleolus."""
    return ces_sim.run(site(["A", "B", "C", "D"]), out=tmp_path_factory.mktemp("holding"), workers=1)


@pytest.fixture(scope="session")
def long_run(tmp_path_factory):
    """Two buildings for more than a year, with a battery that ages."""
    terms = {"simulation.days": 370, "settlement.period": "quarter", "settlement.rule": "dual-price"}
    terms |= {"ageing.enabled": True, "dynamics.enabled": False}
    return ces_sim.run(site(["A", "B"]), terms, out=tmp_path_factory.mktemp("long"), workers=1)


@pytest.fixture
def spare(holding, tmp_path):
    """A copy of a run's folder to damage."""
    return shutil.copytree(holding.folder, tmp_path / "run")


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium, which can reach nothing but this machine."""
    if not find_spec("selenium"):
        absent("the browser tests need selenium")
    from selenium import webdriver

    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        absent("the browser tests need chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", "disable-dev-shm-usage", "window-size=1366,900"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened
