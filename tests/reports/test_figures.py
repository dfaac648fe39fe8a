import datetime as dt
import html
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ces_sim
from ces_sim.reports.figures import coalitions, rules
from ces_sim.reports.figures.style import PALETTE, label, to_plotly
from ces_sim.reports.run import dispatch_days
from ces_sim.results.model import Partition
from tests.communities import from_meters
from tests.reports.samples import HOSTILE, embedded


def trace(figure, name):
    return next(each for each in figure.data if each.name == name)


def test_python_returns_the_figures_of_the_report(splitting, long_run):
    seen = set()
    for run in (splitting, long_run):
        for name, figure in embedded(run.folder / "report.html").items():
            assert getattr(run, f"plot_{name}")() == to_plotly(figure)
            seen.add(f"plot_{name}")
    assert seen == {name for name in dir(ces_sim.Run) if name.startswith("plot_")}


def test_costs_are_the_sums_of_the_shares(splitting):
    totals = splitting.shares.groupby("building").sum(numeric_only=True).loc[HOSTILE]
    columns = {"No battery": "no_storage_cost", "Own battery": "own_battery_cost", "Shared": "share"}
    for name, column in columns.items():
        assert trace(splitting.plot_costs(), name).x == pytest.approx(totals[column].tolist(), abs=0.005)
    fees = splitting.ledger.query("kind != 'settlement'").groupby("building")["cents"].sum() / 100
    saved = (totals["no_storage_cost"] - totals["share"] - fees)[HOSTILE].tolist()
    assert trace(splitting.plot_savings(), "Shared").x == pytest.approx(saved, abs=0.005)
    assert splitting.plot_costs().layout.xaxis.title.text == "Total cost (EUR)"


def test_a_building_keeps_its_colour(holding):
    for number, name in enumerate("ABCD"):
        assert {
            trace(holding.plot_costs(), "Shared").marker.color[number],
            trace(holding.plot_communities(), name).line.color,
            trace(holding.plot_dispatch(), name).marker.color,
            trace(holding.plot_rule_shares(), name).marker.color,
        } == {PALETTE[number]}


@pytest.mark.parametrize(
    "vision",
    # Machado, Oliveira and Fernandes (2009), at full severity: protan, deutan and tritan.
    [
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ],
)
def test_colour_blind_readers_can_tell_the_palette_apart(vision):
    def lab(code):
        rgb = np.array(list(bytes.fromhex(code[1:]))) / 255
        linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
        to_xyz = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
        x, y, z = np.cbrt(to_xyz @ np.clip(vision @ linear, 0, 1))
        return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])

    assert min(np.linalg.norm(lab(a) - lab(b)) for a, b in combinations(PALETTE, 2)) > 15


@given(st.text(st.sampled_from("<>&%{}$ab/;#"), max_size=30))
def test_a_label_has_no_markup_and_reads_as_it_was_written(text):
    assert not set(label(text)) & set("<>%$")
    assert html.unescape(label(text)) == text


def test_breakaways_are_marked_on_their_dates(splitting):
    events = splitting.events.query("kind == 'breakaway'")
    assert len(events)
    assert set(trace(splitting.plot_dsat(), "Breakaway").x) == set(events["date"].dt.strftime("%Y-%m-%d"))
    assert max(trace(splitting.plot_dsat(), "Some would gain").y) == round(events["gain"].max(), 2)


def test_a_bounded_dsat_is_drawn_as_a_range():
    settlement = {"end": "2021-01-31", "members": ["A", "B"], "witness": ["A"]}
    settlement |= {"dsat": 2.0, "dsat_low": -5.0, "approximate_prices": False}
    drawn = trace(
        to_plotly(coalitions.dsat([settlement], [], "2021-01-01", "2021-01-31", "")), "Only bounded"
    )
    assert (drawn.y, drawn.error_y.arrayminus) == ((2,), (7,))


def test_lines_run_side_by_side_only_within_a_community():
    partitions = [
        Partition(start="2021-01-01", communities=[["A", "B", "C"]]),
        Partition(start="2021-02-01", communities=[["A", "C"], ["B"]]),
    ]
    figure = to_plotly(coalitions.communities("ABC", partitions, dt.date(2021, 2, 28)))
    a, b, c = (trace(figure, name).y[-1] for name in "ABC")
    assert abs(a - c) == pytest.approx(1)
    assert min(abs(b - a), abs(b - c)) > 1.5


def test_the_core_of_known_games():
    # Each pair saves 4 of the 12 that all three save, so nobody gets over 8: a hexagon.
    corners = rules.core_corners([10, 10, 16, 10, 16, 16, 18])
    assert len(corners) == 6
    assert np.sort(corners) == pytest.approx(np.tile([0, 1 / 3, 2 / 3], (6, 1)), abs=1e-6)
    # Only the first two gain, so the third gets nothing.
    assert rules.core_corners([10, 10, 14, 10, 20, 20, 24])[:, 2] == pytest.approx(0, abs=1e-6)
    # Any pair saves as much as all three.
    assert not len(rules.core_corners([10, 10, 14, 10, 14, 14, 24]))


def test_a_rule_is_drawn_in_the_core_just_when_its_dsat_is_not_positive(splitting):
    figure, splits = splitting.plot_core(), splitting.summary["plan"]["comparison"]["rules"].values()
    core = trace(figure, "The core")
    x, y = np.array(core.x), np.array(core.y)
    for split in splits:
        point = trace(figure, split["rule"])
        to_the_left = np.diff(x) * (point.y[0] - y[:-1]) - np.diff(y) * (point.x[0] - x[:-1])
        assert (to_the_left > -1e-6).all() == (split["dsat"] < 1e-6)
    assert {split["dsat"] < 1e-6 for split in splits} == {True, False}


@pytest.mark.parametrize("batch", [7, 18, 10_000])
def test_a_days_accounts_and_the_heat_map_are_the_dispatch(splitting, monkeypatch, batch):
    monkeypatch.setattr(dispatch_days, "_BATCH_ROWS", batch)
    day = splitting.dispatch[splitting.dispatch["time"].dt.day == 10]
    assert day["community"].nunique() > 1
    figure = splitting.plot_dispatch(dt.date(2021, 3, 10))
    for name, steps in day.groupby("building"):
        assert trace(figure, label(name)).y == pytest.approx(steps["stored_kwh"].tolist(), abs=1e-3)
    totals = day.groupby("time").sum(numeric_only=True)
    bought = (totals["import_kw"] - totals["export_kw"]).tolist()
    assert trace(figure, "From the grid").y == pytest.approx(bought, abs=1e-3)
    percent = 100 * totals["stored_kwh"].to_numpy() / splitting.summary["plan"]["energy_kwh"]
    drawn = [hour[9] for hour in splitting.plot_state_of_charge().data[0].z]
    assert drawn == pytest.approx(np.repeat(percent, 4), abs=0.5)


@pytest.mark.parametrize(("start", "steps"), [("2021-03-27", 23), ("2021-10-30", 25)])
def test_a_day_on_which_the_clocks_change_has_its_own_steps(tmp_path, start, steps):
    times = pd.date_range(start, periods=48 + steps, freq="h", tz="Europe/Berlin")
    load = pd.DataFrame({"A": 10.0 + times.hour}, times)
    given = {"data.timezone": "Europe/Berlin", "storage.energy_kwh": 20, "storage.power_kw": 5}
    run = ces_sim.run(from_meters(load, load / 10, given), out=tmp_path)
    second = times[30].date()
    assert trace(run.plot_dispatch(second), "Load").y == tuple(load["A"][times.date == second])
    assert sum(hour[1] is None for hour in run.plot_state_of_charge().data[0].z) == (steps == 23)


def test_ageing_and_cash_flow(long_run):
    new, aged = (trace(long_run.plot_ageing(), name).y for name in ("When new", "After ageing"))
    assert aged[0] == new[0] == new[-1] > aged[-1]
    assert aged[:-1] == pytest.approx(long_run.settlements["energy_kwh"].tolist(), abs=0.005)
    flows = long_run.summary["finance"]["community"]["cash_flows"]
    bars, running = (trace(long_run.plot_cash_flow(), name).y for name in ("Cash flow", "Running total"))
    assert running == pytest.approx(np.cumsum(flows).round(2))
    assert running == pytest.approx(np.cumsum(bars), rel=1e-12)


def test_a_figure_that_the_run_lacks_says_why(holding):
    with pytest.raises(ces_sim.InputError, match="only for three buildings"):
        holding.plot_core()
    with pytest.raises(ces_sim.InputError, match="no yearly cash flow"):
        holding.plot_cash_flow()


def test_notebooks_get_the_answer_and_no_script(splitting):
    assert "the group breaks up" in splitting._repr_html_()
    assert html.escape(HOSTILE[0]) in splitting._repr_html_()
    assert "<script" not in splitting._repr_html_()
