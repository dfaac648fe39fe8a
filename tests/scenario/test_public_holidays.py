"""Public holidays by the name of a country."""

import pytest

from ces_sim.errors import InputError
from ces_sim.scenario.loading import load_scenario
from ces_sim.tariffs.prices import build_prices
from tests.meters.reading.samples import frame, read


def tariff(holidays):
    table = {"buy": 0.3, "holidays": holidays, "periods": [{"days": "holidays", "buy": 0.1}]}
    return load_scenario({"data": {"load": "load.csv"}, "tariff": table}).tariff


@pytest.mark.parametrize(
    ("holidays", "days"),
    [
        ("Germany", [1, 9, 20]),  # Labour Day, Ascension and Whit Monday.
        (["DE-BY", "10 May"], [1, 9, 10, 20, 30]),  # Bavaria keeps Corpus Christi.
        (["united states, California"], [27]),
        ("UK", [6, 27]),
    ],
)
def test_a_country_stands_for_its_public_holidays(holidays, days):
    meters = read(frame("2024-05-01", 31 * 24))
    cheap = build_prices(tariff(holidays), meters).buy[0] == 0.1
    assert sorted(set(meters.stamps[cheap].day)) == days


@pytest.mark.parametrize(
    ("name", "hint"), [("Austira", 'Did you mean "Austria"'), ("DE-Bayrn", 'Did you mean "Bayern"')]
)
def test_an_unknown_region_names_the_nearest(name, hint):
    with pytest.raises(InputError, match=hint):
        tariff([name])
