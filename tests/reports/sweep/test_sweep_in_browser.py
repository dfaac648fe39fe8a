import pytest

from tests.reports.samples import HOSTILE, embedded, errors_and_requests, until

pytestmark = pytest.mark.slow

IN_SIGHT = """return [...document.querySelectorAll('header h1, header p')]
    .filter(e => e.getBoundingClientRect().bottom <= innerHeight).map(e => e.textContent).join(' ')"""
TOO_WIDE = """return [...document.querySelectorAll('html, .scroll, .chart')]
    .filter(e => e.scrollWidth > Math.min(e.clientWidth, innerWidth) + 1)
    .map(e => e.outerHTML.slice(0, 80))"""
MARKS = """return Object.fromEntries([...document.querySelectorAll('.chart')].map(chart => [
    chart.id, chart.querySelectorAll('.point, .js-line').length]))"""
TEXTS = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"


@pytest.fixture
def show(browser):
    def shown(sweep, width=1366, height=768):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        errors_and_requests(browser)
        browser.get((sweep.folder / "report.html").as_uri())
        until(lambda: browser.execute_script("return document.body.dataset.drawn"))

    yield shown
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


@pytest.mark.parametrize("screen", [(1366, 768), (375, 667)], ids=["desktop", "phone"])
def test_the_first_screen_names_the_variants_and_what_they_rest_on(browser, show, granted, screen):
    show(granted, *screen)
    first = browser.execute_script(IN_SIGHT)
    for words in ('breaks up with "rule = equal"', 'pays least with "grant = 0.3"', "1 run of 7 days"):
        assert words in first
    assert browser.execute_script(TOO_WIDE) == []
    page, marks = granted.folder / "report.html", browser.execute_script(MARKS)
    assert set(marks) == {f"chart-{name}" for name in embedded(page)} and all(marks.values())
    assert errors_and_requests(browser) == ([], [page.as_uri()])


def test_the_names_of_members_and_variants_are_text(browser, show, policy):
    show(policy)
    variants = ["today", "<b>cut</b>", "=cut and grant"]
    assert browser.execute_script(TEXTS, "#totals td:first-child") == variants
    assert browser.execute_script(TEXTS, "#cost-changes td:first-child") == HOSTILE
    assert {*HOSTILE, *variants[1:]} <= set(browser.execute_script(TEXTS, "#chart-cost_changes text"))
    assert variants[1] in browser.execute_script(TEXTS, "h1")[0]
