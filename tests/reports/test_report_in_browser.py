from contextlib import contextmanager

import pytest

import ces_sim
from tests.reports.samples import embedded, errors_and_requests, site, until

LAPTOP, PHONE = (1280, 800), (375, 667)
FIRST_SCREEN = """return [...document.querySelectorAll('h1, p, li')]
    .filter(e => e.checkVisibility() && e.getBoundingClientRect().bottom <= innerHeight)
    .map(e => e.innerText)"""
MARKS = """return Object.fromEntries([...document.querySelectorAll('.chart')].map(chart => [
    chart.id, chart.querySelectorAll('.point, .js-line, .hm image').length]))"""


def show(browser, folder):
    errors_and_requests(browser)
    browser.get((folder / "report.html").as_uri())
    until(lambda: browser.execute_script("return document.body.dataset.drawn"))


@contextmanager
def screen(browser, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


@pytest.fixture(scope="module")
def crumbling(tmp_path_factory):
    """Five buildings that break up and merge again and again."""
    names = ["Office", "Hotel", "School", "Hospital", "Restaurant"]
    terms = {"settlement.rule": "equal", "settlement.period": "day", "dynamics.switching_cost": 0.01}
    return ces_sim.run(site(names, days=6), terms, out=tmp_path_factory.mktemp("crumbling"), workers=1)


@pytest.mark.parametrize("result", ["splitting", pytest.param("long_run", marks=pytest.mark.slow)])
def test_every_chart_is_drawn_with_no_error_and_no_request(browser, request, result):
    folder = request.getfixturevalue(result).folder
    show(browser, folder)
    marks = browser.execute_script(MARKS)
    assert set(marks) == {f"chart-{name}" for name in embedded(folder / "report.html")}
    assert len(marks) >= 6
    assert all(marks.values()), marks
    assert errors_and_requests(browser) == ([], [(folder / "report.html").as_uri()])


@pytest.mark.slow
def test_another_day_can_be_picked(browser, holding):
    show(browser, holding.folder)
    browser.execute_script("day.value = '2021-03-11'; later.click()")
    drawn = browser.execute_script("return document.getElementById('chart-dispatch').data.map(t => t.y)")
    for values, trace in zip(drawn, holding.plot_dispatch("2021-03-12").data, strict=True):
        assert values == pytest.approx(trace.y, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("size", [LAPTOP, PHONE])
def test_the_first_screen_says_who_left_when_and_at_what_cost(browser, crumbling, size):
    with screen(browser, *size):
        show(browser, crumbling.folder)
        _, headline, *rest = browser.execute_script(FIRST_SCREEN)
    breakaways = crumbling.events.query("kind == 'breakaway'")
    assert len(breakaways) > 3
    first = breakaways.iloc[0]
    lost = f"{abs(crumbling.summary['stability']['money_lost']):,.2f} EUR"
    assert all(part in headline for part in (*first["members"], str(first["date"].date()), lost))
    for event, line in zip(breakaways[:3].itertuples(), rest[:3], strict=True):
        assert line.startswith(str(event.date.date()))
        assert all(name in line.partition(" broke away")[0] for name in event.members)
    assert all(name in rest[3] for name in breakaways["members"][3:].sum())
    assert lost in rest[3]


@pytest.mark.slow
def test_nothing_is_cut_off_on_a_phone(browser, splitting):
    too_wide = """document.querySelectorAll('details').forEach(d => { d.open = true; });
        return [...document.querySelectorAll('html, .scroll, .chart')]
            .filter(e => e.scrollWidth > Math.min(e.clientWidth, 375) + 1)
            .map(e => e.outerHTML.slice(0, 80))"""
    with screen(browser, *PHONE):
        show(browser, splitting.folder)
        assert browser.execute_script(too_wide) == []


@pytest.mark.slow
def test_a_name_stays_text_in_the_words_the_charts_and_their_hover_labels(browser, tmp_path):
    names = ["<img src=x onerror=a=1>", "<a href=x>%{y}</a>", "</script><b>&amp;$x$"]
    terms = {"settlement.rule": "equal", "name": names[0]}
    run = ces_sim.run(site(names), terms, out=tmp_path, workers=1)
    assert not run.summary["stability"]["held_together"]
    show(browser, run.folder)

    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return browser.execute_script(script, selector)

    assert texts("#totals td:first-child")[:3] == names
    assert all(name in texts(".departures li")[0] for name in names)
    for chart in ("costs", "savings", "communities", "rule_shares", "core", "dispatch"):
        assert set(names) <= set(texts(f"#chart-{chart} text")), chart
    hover = """const chart = document.getElementById(arguments[0]);
        return chart.data.flatMap((_, curveNumber) => [0, 1, 2].map(pointNumber => {
            if (pointNumber >= chart.calcdata[curveNumber].length) return '';
            Plotly.Fx.unhover(chart);
            Plotly.Fx.hover(chart, [{curveNumber, pointNumber}], 'x' + chart._fullData[curveNumber].yaxis);
            return chart.querySelector('.hoverlayer').textContent;
        })).join()"""
    for chart in ("costs", "dsat", "core", "dispatch"):
        labels = browser.execute_script(hover, f"chart-{chart}")
        assert all(name in labels for name in names), chart
    assert texts("img, a[href=x], svg text a") == []
    assert errors_and_requests(browser) == ([], [(run.folder / "report.html").as_uri()])
