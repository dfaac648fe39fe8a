import json
from itertools import combinations

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import ces_sim
from ces_sim.results.verdicts import verdict_of
from tests.communities import community, meters, plain_cost, write_community


@pytest.mark.parametrize("rule", ["nucleolus", "equal"])
def test_the_audit_equals_enumeration_with_plain_lps(tmp_path, rule):
    overrides = {"storage.energy_kwh": 40.0, "storage.power_kw": 9.0, "settlement.period": "day"}
    run = ces_sim.run(community(4, 4, overrides=overrides), rule=rule, out=tmp_path)
    load, generation = meters(4, 4)
    charged, owned = run.buildings["share"], run.buildings["ownership"]
    groups = [list(group) for size in (1, 2, 3) for group in combinations(load, size)]
    gains = [charged[group].sum() - plain_cost(load[group], generation[group]) for group in groups]
    regret = charged.sum() - plain_cost(load, generation)
    audit = ces_sim.audit(tmp_path)
    assert audit.dsat == pytest.approx(max(gains), abs=1e-6)
    assert audit.verdict == ("fails" if max(gains) >= 0.01 else "passes")
    assert audit.witness == groups[gains.index(max(gains))]
    assert audit.sizing_regret == pytest.approx(regret, abs=1e-6)
    without = max(gain - regret * owned[group].sum() for gain, group in zip(gains, groups, strict=True))
    assert audit.years["dsat_without_regret"][0] == pytest.approx(without, abs=1e-6)
    assert "less than a year" in audit.to_dict()["warnings"][0]


@pytest.mark.slow
def test_each_year_is_audited_and_the_worst_is_reported(tmp_path):
    overrides = {
        "simulation.years": 2,
        "simulation.load_growth": 0.5,
        "settlement.period": "year",
        "settlement.rule": "dual-price",
    }
    scenario = community(2, 365, overrides=overrides, start="2021-01-01", step_minutes=720)
    audit = ces_sim.audit(ces_sim.run(scenario, out=tmp_path))
    assert audit.years["start"].tolist() == ["2021-01-01", "2022-01-01"]
    assert audit.dsat == audit.years["dsat"].max()


def test_an_audit_of_changed_data_is_refused(tmp_path):
    ces_sim.run(write_community(tmp_path), out=tmp_path / "out")
    write_community(tmp_path, seed=1)
    with pytest.raises(ces_sim.InputError, match=r"data.load: the data in it has changed"):
        ces_sim.audit(tmp_path / "out")


@pytest.mark.parametrize(
    ("found", "bound", "verdict"),
    [
        (-3, -1, "passes"),
        (-3, 2, "undecided"),
        (-3, None, "undecided"),
        (None, None, "undecided"),
        (1, None, "fails"),
    ],
)
def test_passing_needs_a_bound_and_failing_a_subgroup(found, bound, verdict):
    assert verdict_of(found, bound) == verdict


def test_a_run_that_another_release_billed_otherwise_is_not_judged(run):
    folder = run(community(2, 2)).folder
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    summary["versions"]["numpy"] = "0"
    (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    assert [ces_sim.audit(folder, lived=lived).verdict for lived in (False, True)] == ["passes"] * 2
    bills = pq.read_table(folder / "bills.parquet")
    dearer = pc.multiply(bills["no_storage_cost"], 1.1)
    place = bills.column_names.index("no_storage_cost")
    pq.write_table(bills.set_column(place, "no_storage_cost", dearer), folder / "bills.parquet")
    assert [ces_sim.audit(folder, lived=lived).verdict for lived in (False, True)] == ["undecided"] * 2
