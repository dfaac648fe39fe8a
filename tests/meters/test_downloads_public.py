"""Files in providers' layouts, with the values that they were written from."""

import json

import pandas as pd
import pytest

from ces_sim.scenario.tariff import Tariff
from ces_sim.tariffs.prices import build_prices
from tests.absent import absent
from tests.meters.reading.samples import kwh, read

OF_THE_SCENARIO = ("timezone", "gaps")
BY_NUMBER = {"two_tables_side_by_side.csv": 6, "twin_usage_columns.csv": 6}


def downloads(shared, role, folder="downloads"):
    path = shared / folder / "expected.json"
    if not path.exists():
        absent(f"../shared/{folder} is absent")
    for name, expected in json.loads(path.read_text("utf-8")).items():
        if expected["role"] == role:
            keys = expected["keys"]
            options = {key: keys.pop(key) for key in OF_THE_SCENARIO if key in keys}
            if keys.get("column") == "by number":
                keys["column"] = BY_NUMBER[name]
            yield {"file": path.with_name(name), **keys}, options, expected


def flat_load(expected):
    start, end = pd.Timestamp(expected["start"]), pd.Timestamp(expected["end"])
    index = pd.date_range(start, start + (end - start), freq=f"{expected['step_minutes']}min")[:-1]
    return pd.DataFrame({"House (kW)": 1.0}, index)


@pytest.mark.parametrize("folder", ["downloads", "unread"])
@pytest.mark.slow
def test_loads_by_both_routes(shared, folder):
    for source, options, expected in downloads(shared, "load", folder):
        for load in (source, {"House": source}):
            meters = read(load, **options)
            found = [*kwh(meters), *kwh(meters, "generation"), meters.load.max(), meters.step_minutes]
            wanted = [expected[key] for key in ("load_kwh", "generation_kwh", "peak_kw", "step_minutes")]
            assert found == pytest.approx(wanted, abs=2e-3), source
            # A time with no offset is expected by the clock, in whatever zone the file states.
            assert meters.stamps[0].isoformat().startswith(expected["start"]), source
            end = meters.stamps[-1] + pd.Timedelta(minutes=meters.step_minutes)
            assert end.isoformat().startswith(expected["end"]), source


def test_generation_by_both_routes(shared):
    for source, options, expected in downloads(shared, "generation"):
        for generation in (source, {"House": source}):
            meters = read(flat_load(expected), generation=generation, **options)
            assert kwh(meters, "generation") == pytest.approx([expected["generation_kwh"]], abs=2e-3), source
            assert len(meters.stamps) == len(flat_load(expected)), source
            if "peak_at" in expected:
                assert meters.stamps[meters.generation.argmax()] == pd.Timestamp(expected["peak_at"])


def test_prices(shared):
    for source, options, expected in downloads(shared, "price"):
        meters = read(flat_load(expected), **options)
        (prices,) = build_prices(Tariff(buy=source), meters).buy
        assert prices.mean() == pytest.approx(expected["mean_per_kwh"], abs=1e-6), source
        if "peak_at" in expected:
            assert meters.stamps[prices.argmax()] == pd.Timestamp(expected["peak_at"])
