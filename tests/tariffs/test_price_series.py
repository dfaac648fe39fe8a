import pandas as pd
import pytest

from ces_sim.errors import InputError
from tests.tariffs.samples import lay, meters, record, saved, total


@pytest.fixture
def price_file(tmp_path):
    def write(heading, value):
        stamps = pd.date_range("2024-01-01", periods=168, freq="h", name="time")
        pd.DataFrame({heading: value}, index=stamps).to_csv(tmp_path / "prices.csv")
        return tmp_path / "prices.csv"

    return write


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("Day-ahead Price [EUR/MWh]", 80),
        ("Frankreich [€/MWh] Originalauflösungen", 80),
        ("Zone C $/MWh", 80),
        ("Pool price (C$/MWh)", 80),
        ("price_eur_mwh", 80),
        ("SpotPriceEURperMWh", 80),
        ("price per MWh", 80),
        ("DollarsPerMegawattHour", 80),
        ("東京(円/MWh)", 80),
        ("Preis in ct/kWh", 8),
        ("Prix (c€/kWh)", 8),
        ("Unit rate (p/kWh)", 8),
        ("GBp/kWh", 8),
        ("öre/kWh", 8),
        ("Price per kWh (pence)", 8),
        ("EUR cent per kWh", 8),
        ("GBP/kWh", 0.08),
        ("USD/kWh", 0.08),
        ("price per kWh", 0.08),
    ],
)
def test_the_unit_is_read_from_the_heading(price_file, heading, value):
    assert lay({"buy": {"file": price_file(heading, value)}}).buy[0] == pytest.approx(0.08)


@pytest.mark.parametrize("heading", ["price", "price per kWh", "Rp/kWh", "EUR"])
def test_a_heading_that_leaves_the_unit_open_is_refused_until_it_is_given(price_file, heading):
    series = {"file": price_file(heading, 28)}
    with pytest.raises(InputError, match=r"prices\.csv.*Set tariff\.buy\.unit"):
        lay({"buy": series})
    assert lay({"buy": series | {"unit": "ct/kWh"}}).buy[0, 0] == pytest.approx(0.28)
    assert lay({"buy": series | {"unit": "per kWh"}}).buy[0, 0] == 28


@pytest.mark.parametrize("unit", ["EUR", "EUR/kW", "Rp/kWh", "EUR/GWh", ""])
def test_an_unknown_unit_is_refused(price_file, unit):
    with pytest.raises(InputError, match=r"tariff\.sell\.unit"):
        lay({"buy": 1, "sell": {"file": price_file("EUR/MWh", 80), "unit": unit}})


def test_a_stated_unit_beats_the_heading_with_a_warning(price_file):
    prices = lay({"buy": {"file": price_file("EUR/MWh", 8), "unit": "ct/kWh"}})
    assert prices.buy[0, 0] == pytest.approx(0.08)
    assert "another unit" in prices.warnings[0]


def test_adders_and_periods_go_on_top_of_a_series(price_file):
    file = price_file("EUR/MWh", [100, -50] * 84)
    prices = lay(
        {
            "buy": {"file": file, "factor": 1.1, "add": 0.15, "tax": 0.2},
            "sell": {"file": file, "add": -0.01},
            "periods": [{"hours": "2-3", "add": 0.03}, {"hours": "3:30-4", "buy": 0.5}],
        }
    )
    assert prices.buy[0, :4] == pytest.approx([0.312, 0.114, 0.342, 0.307])
    assert prices.sell[0, :2] == pytest.approx([0.09, -0.06])
    assert "replace the series" in prices.warnings[0]


def test_the_day_ahead_prices_of_2024(shared):
    series = {"file": shared / "data/prices/smard-day-ahead-2024.csv", "column": "Deutschland/Luxemburg"}
    (buy,) = 1000 * lay({"buy": series}, meters(days=366, zone="Europe/Berlin")).buy
    assert (len(buy), round(buy.mean(), 2), round(buy.min(), 2), sum(buy < 0)) == (8784, 78.51, -135.45, 457)


@pytest.mark.parametrize(
    ("heading", "own", "other"),
    [
        ("Price (EUR/MWh)", "€", "SEK"),
        ("€/MWh", "eur", "$"),
        ("FR EUR/MWh", "EUR", "CHF"),
        ("GR €/MWh", "EUR", "PLN"),
        ("$/MWh", "AUD", "EUR"),
        ("A$/MWh", "$", "US$"),
        ("ct/kWh", "EUR", "GBP"),
        ("c€/kWh", "euros", "USD"),
        ("p/kWh", "£", "EUR"),
        ("GBp/kWh", "GBP", "USD"),
        ("öre/kWh", "SEK", "NOK"),
        ("øre/kWh", "kr", "SEK"),
        ("RSD/MWh", "RSD", "tokens"),
    ],
)
def test_a_price_in_another_currency_is_refused_until_it_is_converted(price_file, heading, own, other):
    series, axis = {"file": price_file(heading, 200 if "MWh" in heading else 20)}, meters(days=1)
    for currency in (own, ""):
        assert total({"buy": series}, axis, currency=currency) == pytest.approx(4.8)
    with pytest.raises(InputError, match=r"tariff\.buy \(prices\.csv.*Set tariff\.buy\.factor"):
        total({"buy": series}, axis, currency=other)
    assert total({"buy": series | {"factor": 11}}, axis, currency=other) == pytest.approx(52.8)
    assert total({"buy": series, "waive": ["currency"]}, axis, currency=other) == pytest.approx(4.8)


@pytest.mark.parametrize(
    ("heading", "unit"), [("price", "EUR/MWh"), ("Price (EUR)", "per MWh"), ("EUR/MWh", "SEK/MWh")]
)
def test_neither_the_heading_nor_the_stated_unit_may_name_another_currency(price_file, heading, unit):
    with pytest.raises(InputError, match='in EUR, but the scenario\'s currency is "SEK"'):
        total({"buy": {"file": price_file(heading, 80), "unit": unit}}, meters(), currency="SEK")


@pytest.mark.parametrize("key", ["fee", "reward"])
def test_the_prices_of_sharing_are_in_the_scenarios_currency(price_file, key):
    sharing = {"regime": "netted", key: {"file": price_file("EUR/MWh", 10)}}
    with pytest.raises(InputError, match=rf"Set sharing\.{key}\.factor"):
        total({"buy": 1}, meters(), currency="SEK", sharing=sharing)


@pytest.mark.parametrize("heading", ["FR", "CT"])
def test_a_zones_code_is_no_currency(price_file, heading):
    series = {"file": price_file(heading, 100), "unit": "per MWh"}
    assert total({"buy": series}, meters(days=1), currency="GBP") == pytest.approx(2.4)


def test_with_no_currency_the_prices_must_agree_among_themselves(price_file, tmp_path):
    tariff = {"urdb": saved(tmp_path, record()), "sell": {"file": price_file("EUR/MWh", 10)}}
    with pytest.raises(InputError, match=r"in EUR, but those of tariff\.urdb .* are in USD"):
        total(tariff, meters())
