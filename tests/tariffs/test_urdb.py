import contextlib
import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ces_sim.errors import InputError
from tests.tariffs.samples import lay, meters, record, saved, schedule, total

TIERS = [[{"rate": 0.1, "max": 500}, {"rate": 0.2}], [{"rate": 0.3}]]
WEEK = ([0.1] * 8 + [0.32] * 12 + [0.1] * 4) * 5 + [0.1] * 48


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("content", [record(), [record()], {"items": [record()]}])
def test_a_record_is_read_however_it_was_saved(tmp_path, content, encoding):
    prices = lay({"urdb": saved(tmp_path, content, encoding)})
    assert prices.buy[0] == pytest.approx(WEEK)
    assert prices.warnings == ()


def test_the_bulk_downloads_spelling_is_read(tmp_path):
    bulk = {
        "_id": {"$oid": "abc"},
        "rateName": "Bulk",
        "energyRateStrux": [{"energyRateTiers": tiers} for tiers in record()["energyratestructure"]],
        "energyWeekdaySched": record()["energyweekdayschedule"],
        "energyWeekendSched": schedule(),
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 7.457}]}],
        "flatDemandUnits": "hp",
        "fixedChargeFirstMeter": 2,
        "fixedChargeUnits": "$/day",
    }
    path = saved(tmp_path, [record(label="other"), bulk])
    with pytest.raises(InputError, match=r'2 records. Set tariff.urdb_label to one of "other".*"abc"'):
        lay({"urdb": path})
    prices = lay({"urdb": path, "urdb_label": "abc"})
    assert prices.buy[0] == pytest.approx(WEEK)
    assert (prices.demand[0].rate[0], prices.fixed_per_day[0]) == pytest.approx((10, 2))
    assert prices.warnings == ()


def test_holidays_fuel_adjustments_sell_prices_and_yearly_charges(tmp_path):
    fields = record(
        energyratestructure=[[{"rate": 0.1, "sell": 0.04}], [{"rate": 0.3}]],
        fueladjustmentsmonthly=[0.01, 0.02] + [0] * 10,
        fixedchargefirstmeter=120,
        fixedchargeunits="$/year",
    )
    tariff = {"urdb": saved(tmp_path, fields), "holidays": ["30 Jan"]}
    prices = lay(tariff, meters("2024-01-30", days=3))
    assert prices.buy[0, 12::24] == pytest.approx([0.11, 0.31, 0.32])
    assert prices.sell[0, 12::24].tolist() == [0.04, 0, 0]
    assert prices.fixed_per_month[0] == 10
    assert not lay(tariff | {"sell": 0}).sell.any()


def test_a_record_replaces_written_charges_and_says_so(tmp_path):
    prices = lay({"urdb": saved(tmp_path, record()), "buy": 9, "demand_charge": 9})
    assert (prices.buy[0, 0], prices.demand) == (0.1, ())
    assert "replaces tariff.buy, tariff.demand_charge" in prices.warnings[0]


FLAT_PEAK = {"flatdemandstructure": [[{"rate": 3}]]}
APRIL = {"start": "2021-04-01", "days": 30}


@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ({"lookbackPercent": 0.8, "lookbackRange": 11}, "no monthly demand charge"),
        ({"demandreactivepowercharge": 0.5}, "power factor"),
        (FLAT_PEAK | {"flatdemandunit": "kW daily"}, "for each of its days"),
        (FLAT_PEAK | {"demandwindow": 15}, "15 minutes"),
        ({"fixedchargeeaaddl": 4}, "additional meters"),
        ({"peakkwcapacitymin": 500}, "500 kW or more"),
        (FLAT_PEAK | {"flatdemandunit": "kVA"}, "kVA"),
        ({"flatdemandstructure": [[{"rate": 3, "max": 50}]]}, "has a max"),
        ({"flatdemandstructure": [[{"rate": None}]]}, "has no rate"),
    ],
)
def test_what_must_be_assumed_is_warned_of(tmp_path, fields, name):
    (warning,) = lay({"urdb": saved(tmp_path, record(**fields))}).warnings
    assert name in warning


@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ({"demandRatchetPercentage": [0] * 6 + [0.8] * 6}, "demandratchetpercentage"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure"),
        ({"flatdemandstructure": [[{"rate": 3}, {"rate": 4}]]}, "flatdemandstructure"),
        (FLAT_PEAK | {"demandwindow": 30}, "demandwindow"),
        ({"dgrules": "Net Billing Hourly"}, "dgrules"),
        ({"dgrules": "Feed-in"}, "dgrules"),
        ({"energyattrs": [{"Surcharge": "2%"}]}, "energyattrs"),
        ({"servicetype": "Delivery"}, "servicetype"),
        ({"flatdemandstructure": [[{"rate": 3, "levy": 1}]]}, "levy"),
        ({"stormsurcharge": 0.02}, "stormsurcharge"),
    ],
)
def test_what_cannot_be_billed_is_refused_until_it_is_waived(tmp_path, fields, name):
    tariff, axis = {"urdb": saved(tmp_path, record(**fields))}, meters(days=1, step=15, generation=0.5)
    with pytest.raises(InputError, match=rf'rate\.json.*add "{name}" to tariff\.waive'):
        lay(tariff | {"waive": ["currency"]}, axis)
    for waive in ([name], "all"):
        (warning,) = lay(tariff | {"waive": waive}, axis).warnings
        assert name in warning


def test_a_record_on_a_batterys_meter_is_refused_alike(tmp_path):
    tariff = {"buy": 0.1, "battery": {"urdb": saved(tmp_path, record(stormsurcharge=0.02))}}
    with pytest.raises(InputError, match=r"tariff\.battery\.urdb.*stormsurcharge"):
        total(tariff, meters(), storage={"connection": "own-meter"})


@pytest.mark.parametrize("end", [1e38, 10**20, float("inf")])
def test_a_last_tier_may_end_at_a_huge_number(tmp_path, end):
    content = {
        "energyratestructure": [[{"rate": 0.1, "max": 1000}, {"rate": 0.2, "max": end}]],
        "flatdemandstructure": [[{"rate": 3, "max": 1}, {"rate": 5, "max": end}]],
        "peakkwcapacitymax": end,
    }
    tariff = {"urdb": saved(tmp_path, content)}
    assert total(tariff, meters(**APRIL, load=2)) == pytest.approx(100 + 0.2 * 440 + 3 + 5)
    assert lay(tariff).warnings == ()


def test_a_records_dollars_are_converted_or_refused(tmp_path):
    content = FLAT_PEAK | {
        "energyratestructure": [
            [{"rate": 0.1, "adj": 0.02, "sell": 0.05, "max": 100}, {"rate": 0.2, "sell": 0.05}]
        ],
        "fueladjustmentsmonthly": [0.01] * 12,
        "fixedchargefirstmeter": 7,
        "mincharge": 20,
    }
    tariff, axis = {"urdb": saved(tmp_path, content)}, meters(**APRIL, names="AB", load=[[1], [0]])
    axis.generation[0, :10] = 2
    dollars = 0.13 * 100 + 0.21 * 610 - 0.05 * 10 + 3 + 7 + 20
    assert total(tariff, axis, currency="$") == pytest.approx(dollars)
    with pytest.raises(InputError, match=r'in USD, but .* "CAD"\. Set tariff\.urdb_factor'):
        total(tariff, axis, currency="CAD")
    assert total(tariff | {"urdb_factor": 1.4}, axis, currency="CAD") == pytest.approx(1.4 * dollars)


def test_features_that_are_switched_off_need_no_warning(tmp_path):
    off = record(mincharge=0, lookbackmonths=[False] * 12, coincidentratestructure=[[{"rate": 0}]])
    assert lay({"urdb": saved(tmp_path, off)}).warnings == ()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (record(energyratestructure=[[{"rate": 1, "max": 5, "unit": "therm"}, {"rate": 2}]] * 2), "therm"),
        (record(mincharge=5, minchargeunits="$/week"), "minchargeunits"),
        (record(lookbackpercent=80), "lookbackpercent is 80"),
        (record(lookbackpercent=0.8, lookbackrange=500), "lookbackrange is 500"),
        (record(flatdemandstructure=[[{"rate": 1}]], flatdemandunit="kW weekly"), "kW weekly"),
        (record(demandratestructure=[[{"rate": 1, "adj": -2}]]), "negative demand charge"),
        (record(energyweekendschedule=None), "energyweekendschedule is missing"),
        (record(energyweekendschedule=schedule(lambda month, hour: 2)), "names period 2"),
        (record(energyweekendschedule=schedule()[:11]), "energyweekendschedule"),
        (record(energyratestructure=[[{"rate": float("nan")}], [{"rate": 1}]]), "finite"),
        (record(fixedchargefirstmeter=1, fixedchargeunits="$/week"), "fixedchargeunits"),
        ({"error": {"code": "API_KEY_MISSING"}}, "no energy prices"),
        ({"items": []}, "no rate record"),
    ],
)
def test_what_cannot_be_priced_is_refused_by_name(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"rate\.json.*{cause}"):
        lay({"urdb": saved(tmp_path, content)})


@pytest.mark.parametrize("text", ["", "<html>", "[" * 100_000], ids=["empty", "page", "deep"])
def test_a_file_that_is_not_json_is_refused(tmp_path, text):
    (tmp_path / "rate.json").write_text(text)
    with pytest.raises(InputError, match="not valid JSON"):
        lay({"urdb": tmp_path / "rate.json"})


@settings(max_examples=80)
@given(st.data())
def test_a_damaged_record_gives_finite_prices_or_a_clear_error(tmp_path, data):
    content = record(
        label="x", flatdemandstructure=[[{"rate": 2, "unit": "kW"}]], flatdemandmonths=[0] * 12
    ) | {"fixedchargefirstmeter": 1, "fixedchargeunits": "$/day", "demandwindow": 60}
    content |= {"mincharge": 5, "minchargeunits": "$/day", "lookbackpercent": 0.5, "lookbackrange": 3}
    content |= {"energyratestructure": copy.deepcopy(TIERS), "dgrules": "Net Metering"}
    inner, key = {"": content}, ""
    root = inner
    while isinstance(inner[key], dict | list) and (inner is root or data.draw(st.booleans())):
        inner = inner[key]
        key = data.draw(st.sampled_from(list(inner) if isinstance(inner, dict) else range(len(inner))))
    junk = [None, "", "x", -1, 1.5, 10**400, True, [], [[]], [None], {}, {"a": 1}, float("inf")]
    inner[key] = copy.deepcopy(data.draw(st.sampled_from(junk)))
    with contextlib.suppress(InputError):
        assert np.isfinite(lay({"urdb": saved(tmp_path, content)}).buy).all()
