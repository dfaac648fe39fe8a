"""The figures on the pages are those of the tables, and a name stays text wherever it is shown."""

import html
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import ces_sim
from ces_sim.reports.sweep.terminal import print_sweep
from tests.reports.samples import HOSTILE, cells, embedded, site, words
from tests.sweeps.in_process import sweeping_in_process

CENT = 0.0051
RELEASED = Path(__file__).parents[1] / "results" / "format-1"
CUT = [{"date": "2021-03-02", "set": {"tariff.sell": 0.0}}]


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """Sharing, a contract, a real controller, a grant and both audits."""
    terms = {"sharing.regime": "netted", "sharing.fee": 0.02, "sharing.reward": 0.01, "policy.grant": 0.25}
    terms |= {"storage.energy_kwh": 60, "storage.power_kw": 20, "operation.controller": "self-consumption"}
    terms |= {"settlement.rule": "contract", "simulation.lived_audit": True, "settlement.period": "day"}
    terms["contract"] = {"shared_price": 0.08, "subscription": {HOSTILE[0]: 0.5, HOSTILE[2]: -0.5}}
    terms["contract"]["design_until"] = "2021-03-03"
    folder = tmp_path_factory.mktemp("everything")
    return ces_sim.run(site(HOSTILE, days=3), terms, out=folder, audit=True, workers=1)


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    """A cut of the feed-in price, which raises the saving and the cost together."""
    variants = {
        "today": {},
        "<b>cut</b>": {"events": CUT},
        "cut and grant": {"events": CUT, "policy.grant": 0.01},
    }
    study = {"scenario": site(HOSTILE, days=3), "variants": variants, "baseline": "today"}
    terms = {
        "tariff.sell": 0.1,
        "policy.public_feed_in": 0.5,
        "storage.energy_kwh": 30,
        "storage.power_kw": 10,
    }
    with sweeping_in_process():
        return ces_sim.sweep(study, terms, out=tmp_path_factory.mktemp("policy"), workers=1)


def column(page, table, heading):
    return {name: row[heading] for name, row in cells(page, table).items()}


def with_total(amounts):
    return pytest.approx(amounts.to_dict() | {"Total": amounts.sum()}, abs=CENT)


def test_a_reports_figures_are_those_of_the_runs_tables(everything):
    run, page = everything, everything.folder / "report.html"
    shares, bills = (t.groupby("building").sum(numeric_only=True) for t in (run.shares, run.bills))
    alone = shares[["no_storage_cost", "own_battery_cost"]].min(axis=1)
    bought = run.investments.query("kind == 'purchase'").set_index("building")
    expected = {
        ("totals", "No sharing or battery"): bills["no_storage_cost"],
        ("totals", "Shared"): shares["share"],
        ("totals", "Gain over alone"): alone - shares["share"],
        ("stakes", "Stake"): bought["amount"],
        ("shared", "Taken, kWh"): bills["taken_kwh"],
        ("shared", "Given, kWh"): bills["given_kwh"],
        ("shared", "Fees"): bills["sharing_fees"],
        ("shared", "Reward"): bills["reward"],
        ("gap", "Part of the gap"): shares["operating_gap"],
    }
    for (table, heading), amounts in expected.items():
        assert amounts.abs().sum() > 0.1
        assert column(page, table, heading) == with_total(amounts), heading
    assert cells(page, "terms")[f"Daily subscription of {HOSTILE[0]}"] == {"Price": 0.5}
    designed = run.summary["designed_contract"]["contract"]["subscription"]
    assert column(page, "design-members", "subscription") == pytest.approx(designed, abs=1e-4)


def test_the_price_is_that_worked_out_by_hand_and_three_days_give_no_payback(everything):
    page, price = everything.folder / "report.html", 60 * 150 + 20 * 450
    assert f"price is {price:,} EUR, of which a grant pays {price // 4:,} EUR" in words(page)
    assert set(cells(page, "stakes")["Total"]) == {"Stake", "Part"}
    assert "Payback" not in words(page) and "paid back" not in words(page)
    operation = everything.summary["operation"]
    tile = (
        f"<b>{operation['saving']:,.0f} EUR</b><span>in hindsight: {operation['hindsight_saving']:,.0f} EUR"
    )
    assert tile in words(page).replace(' class="alarm"', "")


@pytest.mark.slow
def test_a_sweeps_page_leads_with_who_pays_more_and_not_with_the_saving(policy, capsys):
    page, results = policy.folder / "report.html", policy.results.set_index("variant")
    costs = policy.buildings.pivot(index="building", columns="variant", values="cost")
    changes = costs["<b>cut</b>"] - costs["today"]
    assert results["saving"]["<b>cut</b>"] > results["saving"]["today"] and changes.sum() > 0
    headline = html.unescape(re.search("<h1>(.*)</h1>", words(page))[1])
    assert re.search("pays? more", headline) and "saving" not in headline
    assert column(page, "cost-changes", "<b>cut</b>") == pytest.approx(changes.to_dict(), abs=CENT)
    bars = embedded(page)["cost_changes"]["data"][0]
    assert bars["x"] == pytest.approx(changes[HOSTILE].tolist(), abs=CENT)
    assert policy.plot_cost_changes().data[0].x == tuple(bars["x"])
    for heading, key in {
        "Public cost": "public_cost",
        "Grants": "grants",
        "Feed-in": "public_feed_in",
    }.items():
        assert column(page, "public-costs", heading) == pytest.approx(results[key].to_dict(), abs=CENT)
    assert set(column(page, "staying", "Runs that held").values()) == {"cannot split"}
    print_sweep(policy)
    assert capsys.readouterr().out.splitlines()[1] == f"{headline}."


@pytest.mark.slow
def test_a_sweeps_axes_have_the_variants_names_and_no_json(policy):
    names = ("today", "&lt;b&gt;cut&lt;/b&gt;", "cut and grant")
    assert policy.plot_outcome().layout.xaxis.ticktext == names
    assert policy.plot_outcome("saving", "events").layout.xaxis.ticktext[0] == "today"
    page = policy.folder / "report.html"
    assert "{" not in re.sub("<style>.*</style>", "", words(page), flags=re.DOTALL)
    assert "<b>cut" not in page.read_text(encoding="utf-8") + policy._repr_html_()
    assert "tariff.sell" not in str(embedded(page))
    assert "perfect foresight" in words(page) and "repaid over 10 years" in words(page)


@pytest.mark.slow
def test_the_terminal_has_the_rows_of_a_sweeps_page(swept, capsys):
    print_sweep(swept)
    printed = capsys.readouterr().out
    rows = re.findall(
        r"^(rule = \w+, switching_cost = \d+) .* (cannot split|\d of 1)$", printed, re.MULTILINE
    )
    assert [name for name, _ in rows] == list(cells(swept.folder / "report.html", "totals"))
    assert [held for _, held in rows] == ["cannot split", "cannot split", "0 of 1", "1 of 1"]
    assert "settlement.rule=" not in printed


@pytest.mark.slow
def test_a_sweeps_saving_is_against_no_sharing_too_where_meters_share(tmp_path):
    terms = {"storage.energy_kwh": 0, "storage.power_kw": 0, "simulation.days": 1}
    for regime, basis in {"none": "no battery", "netted": "no sharing and no battery"}.items():
        vary = {"sharing.regime": [regime]}
        sweep = ces_sim.sweep(site(["A", "B"], days=2), terms, vary=vary, out=tmp_path / regime, workers=1)
        assert set(re.findall("against (no [a-z ]*?battery)", words(sweep.folder / "report.html"))) == {basis}
        assert basis in sweep.plot_outcome().layout.yaxis.title.text.replace("<br>", " ")


@pytest.mark.slow
def test_survival_comes_first_only_where_it_varies(swept, policy):
    def order(sweep):
        return re.findall('<section id="(gains|public|stays)"', words(sweep.folder / "report.html"))

    assert order(swept) == ["stays", "gains", "public"]
    assert order(policy) == ["gains", "public", "stays"]


def test_names_stay_text_on_every_page_and_in_every_notebook_display(everything, swept, tmp_path):
    results = [everything, ces_sim.allocate(site(HOSTILE, days=2), compare=True, workers=1)]
    failing = ces_sim.audit(everything, workers=1).to_dict()
    failing["years"][0]["witness"] = HOSTILE[:2]
    lived = everything.summary["lived_audit"]
    lived = lived | {"years": [lived["years"][0] | {"witness": HOSTILE[:2]}]}
    results += [ces_sim.Audit(failing), ces_sim.LivedAudit(lived)]
    files = [everything.folder / "report.html", swept.folder / "report.html"]
    files += ces_sim.statements(everything, out=tmp_path, buildings=HOSTILE[0], formats="html")
    for text in [*(result._repr_html_() for result in results), *(f.read_text("utf-8") for f in files)]:
        assert HOSTILE[0] not in text
        assert html.escape(HOSTILE[0]) in text


@pytest.mark.slow
def test_no_page_shows_where_the_data_lie(tmp_path):
    scenario, files = site(["A", "B"], days=2), [tmp_path / "my data" / name for name in ("a.csv", "b.csv")]
    files[0].parent.mkdir()
    for factor, file in enumerate(files, 1):
        (factor * scenario.data.load).rename_axis("time").to_csv(file)
    sweep = ces_sim.sweep(scenario, vary={"data.load": [*map(str, files)]}, out=tmp_path / "sweep", workers=1)
    pages = [sweep.folder / "report.html", ces_sim.report(sweep.run(2)), *ces_sim.statements(sweep.run(2))]
    assert "b.csv" in words(pages[0]) and "b.csv" in words(pages[1])
    for page in pages:
        assert tmp_path.name not in page.read_text(encoding="utf-8"), page.name


def test_folders_of_the_first_release_get_todays_pages(tmp_path):
    run, sweep = (shutil.copytree(RELEASED / name, tmp_path / name) for name in ("finished", "sweep"))
    shares = pd.read_parquet(run / "shares.parquet").groupby("building")["share"].sum()
    assert column(ces_sim.report(run), "totals", "Shared") == with_total(shares)
    assert pd.read_csv(ces_sim.statements(run, formats="csv")[0])["load_kwh"].all()
    grants = pd.read_parquet(sweep / "results.parquet")["grants"].tolist()
    assert [*column(ces_sim.report(sweep), "public-costs", "Grants").values()] == pytest.approx(
        grants, abs=CENT
    )
