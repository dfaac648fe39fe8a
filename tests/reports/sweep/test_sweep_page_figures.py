"""Under drawn combinations of options, every figure on a sweep's page is that of its tables."""

import html
import random
import re

import pytest

from tests.reports.samples import HOSTILE, cells, embedded, site, words

CENT = 0.0051
AXES = {
    "policy.grant": [0, 0.25],
    "settlement.rule": ["nucleolus", "equal"],
    "dynamics.perception_error": [0.1, 5],
    "dynamics.switching_cost": [0, 0.5],
    "tariff.sell": [0.02, 0.08],
    "simulation.days": [2, 3],
}
SETTINGS = {
    "policy.public_feed_in": [0, 0.5],
    "sharing.regime": ["none", "netted"],
    "operation.forecast": ["perfect", "noisy"],
}


@pytest.fixture(scope="module", params=range(4))
def drawn(request, sweep_of):
    draw = random.Random(request.param)
    study = {"scenario": site(HOSTILE, days=3), "seeds": 1 + request.param % 2}
    study["vary"] = {key: AXES[key] for key in draw.sample(list(AXES), 1 if request.param == 3 else 2)}
    if request.param == 3:
        study["sample"] = {"count": 2, "ranges": {"storage.energy_cost": {"low": 100, "high": 200}}}
    terms = {"storage.energy_kwh": 30, "storage.power_kw": 10, "settlement.period": "day"}
    terms |= {key: draw.choice(values) for key, values in SETTINGS.items()}
    return sweep_of(study, terms | {"data.step_minutes": 240}, tables_only=True)


def column(sweep, table, heading):
    """The cells under the heading that starts so."""
    rows = cells(sweep.folder / "report.html", table).values()
    return [cell for row in rows for title, cell in row.items() if title.startswith(heading)]


@pytest.mark.slow
def test_the_tables_hold_the_means_of_the_runs(drawn):
    runs = drawn.results.groupby("variant", sort=False)
    shown = {
        ("totals", "Total cost"): "total_cost",
        ("totals", "Saving"): "saving",
        ("public-costs", "Grants"): "grants",
        ("public-costs", "Public feed-in"): "public_feed_in",
        ("public-costs", "Utility's lost revenue"): "utility_lost_revenue",
    }
    for (table, heading), name in shown.items():
        expected = runs[name].mean().tolist() if drawn.results[name].any() else []
        assert column(drawn, table, heading) == pytest.approx(expected, abs=CENT), heading
    assert column(drawn, "staying", "Largest DSAT") == pytest.approx(
        runs["largest_dsat"].max().tolist(), abs=CENT
    )
    assert column(drawn, "staying", "Days together") == pytest.approx(
        runs["days_together"].mean().tolist(), abs=0.051
    )
    for held, (_, own) in zip(column(drawn, "staying", "Runs that held"), runs, strict=True):
        assert held == own["held_together"].sum() or (held == "cannot split" and own["held_together"].all())


@pytest.mark.slow
def test_the_differences_are_those_between_the_means(drawn):
    totals = drawn.results.groupby("variant", sort=False)["total_cost"].mean()
    assert column(drawn, "differences", "Total cost") == pytest.approx(
        (totals - totals.iloc[0])[1:].tolist(), abs=CENT
    )
    costs = drawn.buildings.pivot_table("cost", "building", "variant").loc[HOSTILE, totals.index]
    changes, page = costs.sub(costs.iloc[:, 0], axis=0).iloc[:, 1:], drawn.folder / "report.html"
    assert column(drawn, "cost-changes", "") == pytest.approx(changes.to_numpy().ravel().tolist(), abs=CENT)
    for bars, variant in zip(embedded(page)["cost_changes"]["data"], changes, strict=True):
        assert bars["x"] == pytest.approx(changes[variant].tolist(), abs=CENT)
    stored = drawn.building_differences.query("outcome == 'cost'")
    for margin in (stored["high"] - stored["difference"]).dropna():
        assert f" ± {margin:,.2f}<" in words(page)


@pytest.mark.slow
def test_the_charts_and_the_sentences_count_the_tables_runs(drawn):
    page, results = drawn.folder / "report.html", drawn.results.set_index("run")
    text, charts = html.unescape(words(page)), embedded(page)
    for name in (name for name in charts if name.rpartition("-")[0] in results):
        marks = [trace for trace in charts[name]["data"] if "hovertext" in trace]
        shown = {run: y for trace in marks for run, y in zip(trace["hovertext"], trace["y"], strict=True)}
        assert shown == pytest.approx(results[name.rpartition("-")[0]].dropna().to_dict(), abs=1e-6)
    if apart := re.search(r"the dearest are ([\d,.]+) EUR apart", text):
        costs = drawn.buildings.groupby("variant")["cost"].sum() / results.groupby("variant").size()
        assert float(apart[1].replace(",", "")) == pytest.approx(costs.max() - costs.min(), abs=CENT)
    if broken := int((~results["held_together"]).sum()):
        said, able = map(int, re.search(r"breaks up in (\d+) of (?:the )?(\d+) run", text).groups())
        curves = [trace for trace in charts["survival-0"]["data"] if trace["name"] != "band"]
        sizes = [int(re.search(r"\((\d+) runs?\)", curve["name"])[1]) for curve in curves]
        ended = sum(size * (1 - curve["y"][-1] / 100) for size, curve in zip(sizes, curves, strict=True))
        assert (said, able, ended) == (broken, sum(sizes), pytest.approx(broken))
