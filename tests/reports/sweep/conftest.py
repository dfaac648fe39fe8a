import pytest

import ces_sim
from tests.reports.samples import HOSTILE, site
from tests.sweeps.in_process import sweeping_in_process

SMALL = {"planning.days": 1, "planning.refine": False}


@pytest.fixture(scope="session")
def sweep_of(tmp_path_factory):
    def swept(scenario, overrides, **options):
        with sweeping_in_process():
            return ces_sim.sweep(scenario, SMALL | overrides, out=tmp_path_factory.mktemp("sweep"), **options)

    return swept


@pytest.fixture(scope="session")
def granted(sweep_of):
    """The grant alone sets the cost, and the rule alone whether the group splits, at its only review."""
    vary = {"policy.grant": [0, 0.3], "settlement.rule": ["equal", "nucleolus"]}
    return sweep_of(site(HOSTILE, days=7), {}, vary=vary)


@pytest.fixture(scope="session")
def policy(sweep_of):
    """A cut of the feed-in price, which raises the saving and the cost together."""
    cut = [{"date": "2021-03-02", "set": {"tariff.sell": 0.0}}]
    variants = {
        "today": {},
        "<b>cut</b>": {"events": cut},
        "=cut and grant": {"events": cut, "policy.grant": 0.01},
    }
    terms = {
        "tariff.sell": 0.1,
        "policy.public_feed_in": 0.5,
        "storage.energy_kwh": 30,
        "storage.power_kw": 10,
    }
    return sweep_of({"scenario": site(HOSTILE, days=3), "variants": variants, "baseline": "today"}, terms)
