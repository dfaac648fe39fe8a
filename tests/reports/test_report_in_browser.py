import json

import pytest

from tests.reports.samples import HOSTILE, embedded, errors_and_requests, until

CELLS = "return [...document.querySelectorAll('#totals tr')].map(r => [...r.cells].map(c => c.textContent))"
MARKS = """return Object.fromEntries([...document.querySelectorAll('.chart')].map(chart => [
    chart.id, chart.querySelectorAll('.point, .js-line, .hm image').length]))"""


def show(browser, folder):
    errors_and_requests(browser)
    browser.get((folder / "report.html").as_uri())
    until(lambda: browser.execute_script("return document.body.dataset.drawn"))


@pytest.mark.parametrize(
    "result", ["splitting", *(pytest.param(r, marks=pytest.mark.slow) for r in ("long_run", "swept"))]
)
def test_every_chart_is_drawn_with_no_error_and_no_request(browser, request, result):
    folder = request.getfixturevalue(result).folder
    show(browser, folder)
    marks = browser.execute_script(MARKS)
    assert set(marks) == {f"chart-{name}" for name in embedded(folder / "report.html")}
    assert len(marks) >= 6
    assert all(marks.values()), marks
    assert errors_and_requests(browser) == ([], [(folder / "report.html").as_uri()])


def test_the_totals_are_the_summarys_and_names_are_text(browser, splitting):
    show(browser, splitting.folder)
    summary = json.loads((splitting.folder / "summary.json").read_text(encoding="utf-8"))
    header, *rows = browser.execute_script(CELLS)
    total = summary | {"share": summary["total_cost"], "saving": summary["outcomes"]["saving"]}
    expected = summary["buildings"] | {"Total": total}
    assert [row[0] for row in rows] == [*HOSTILE, "Total"]
    columns = {"No battery": "no_storage_cost", "Own battery": "own_battery_cost", "Shared": "share"}
    for title, key in (columns | {"Saving": "saving"}).items():
        assert [row[header.index(title)] for row in rows] == [f"{b[key]:z,.2f}" for b in expected.values()]
    for chart in ("costs", "communities", "rule_shares", "core", "dispatch"):
        texts = f"return [...document.querySelectorAll('#chart-{chart} text')].map(t => t.textContent)"
        assert set(HOSTILE) <= set(browser.execute_script(texts)), chart


@pytest.mark.slow
def test_another_day_can_be_picked(browser, holding):
    show(browser, holding.folder)
    browser.execute_script("day.value = '2021-03-11'; later.click()")
    drawn = browser.execute_script("return document.getElementById('chart-dispatch').data.map(t => t.y)")
    for values, trace in zip(drawn, holding.plot_dispatch("2021-03-12").data, strict=True):
        assert values == pytest.approx(trace.y, abs=1e-3)


@pytest.mark.slow
def test_nothing_is_cut_off_on_a_phone(browser, splitting):
    phone = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        show(browser, splitting.folder)
        too_wide = """document.querySelectorAll('details').forEach(d => { d.open = true; });
            return [...document.querySelectorAll('html, .scroll, .chart')]
                .filter(e => e.scrollWidth > Math.min(e.clientWidth, 375) + 1)
                .map(e => e.outerHTML.slice(0, 80))"""
        assert browser.execute_script(too_wide) == []
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
