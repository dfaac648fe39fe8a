import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from ces_sim import InputError
from ces_sim.scenario.study_file import bundled_studies, load_study, parse_grid
from ces_sim.sweeps.design import design_of


def design(source, overrides=None, vary=None, baseline=None):
    return design_of(load_study(source), overrides or {}, vary or {}, baseline)


def study(site, text):
    path = site.parent.parent / "study.toml"
    path.write_text(f'scenario = "site/site.toml"\n{text}')
    return path


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=0, 0.5,-1", [0, 0.5, -1]),
        ("k=dual-price,equal", ["dual-price", "equal"]),
        ("k=true,false", [True, False]),
        ("k=10,all", [10, "all"]),
        ('k=["A","B"],["C, D"]', [["A", "B"], ["C, D"]]),
        ("k={a=1,b=2},3", [{"a": 1, "b": 2}, 3]),
        ("k=John's,Mary's,'a,b'", ["John's", "Mary's", "a,b"]),
    ],
)
def test_values_are_split_at_the_commas_between_them(text, values):
    assert parse_grid([text]) == {"k": values}


@pytest.mark.parametrize("texts", [["k"], ["k="], ["=1"], ["k=1,,2"], ["k=1", "k=2"]])
def test_a_malformed_grid_is_refused(texts):
    with pytest.raises(InputError, match="--vary"):
        parse_grid(texts)


def test_a_grid_runs_every_combination_with_the_last_key_fastest(site):
    made = design(
        site, {"tariff.buy": 0.2}, {"policy.grant": np.array([0, 0.5]), "planning.days": range(1, 4)}
    )
    scenarios = [run.scenario for run in made.runs]
    assert [(s.policy.grant, s.planning.days) for s in scenarios] == list(
        itertools.product([0, 0.5], [1, 2, 3])
    )
    assert {s.tariff.buy for s in scenarios} == {0.2}
    assert {run.baseline for run in made.runs} == {"policy.grant=0.0, planning.days=1"}


def test_a_baseline_fixes_only_what_it_names(site):
    grid = {"policy.grant": [0.3, 0], "tariff.sell": [0.01, 0.02]}
    baselines = {t.variant: t.baseline for t in design(site, vary=grid, baseline="policy.grant=0.0").runs}
    assert baselines["policy.grant=0.3, tariff.sell=0.02"] == "policy.grant=0, tariff.sell=0.02"


def test_named_variants_cross_with_the_grid_and_the_seeds(site):
    text = """seeds = [4, 7]
        baseline = "today"
        set = { storage.energy_cost = 99 }
        vary.tariff.sell = [0.01, 0.03]
        variants.grant = { policy.grant = 0.3 }
        variants.today = {}"""
    made = design(study(site, text), {"storage.power_cost": 5})
    assert made.name == "study"
    assert made.varied == ("policy.grant", "tariff.sell")
    assert [(t.values["policy.grant"], t.values["tariff.sell"], t.seed) for t in made.runs] == list(
        itertools.product([0.3, 0], [0.01, 0.03], [4, 7])
    )
    assert made.runs[2].baseline == "today, tariff.sell=0.03"
    assert {(t.scenario.storage.energy_cost, t.scenario.storage.power_cost) for t in made.runs} == {(99, 5)}


def test_a_quoted_key_replaces_a_table_and_a_bare_one_changes_it(site):
    text = """set.limits.export_kw = { Mill = 1, Shop = 2 }
        variants.bare = { limits.export_kw.Mill = 5 }
        variants.quoted = { "limits.export_kw" = { Mill = 5 } }"""
    limits = [run.scenario.limits.export_kw for run in design(study(site, text)).runs]
    assert limits == [{"Mill": 5, "Shop": 2}, {"Mill": 5}]


def test_paths_start_from_the_file_that_holds_them(site):
    text = """variants.now = { tariff.buy.file = "mine.csv" }
        variants.later = { events = [{ year = 1, set = { "tariff.buy" = { file = "next.csv" } } }] }"""
    path = study(site, text)
    now, later = (t.scenario for t in design(path, {"policy.carbon_intensity": "co2.csv"}).runs)
    assert now.tariff.buy.file == path.parent / "mine.csv"
    assert later.events[0].set["tariff.buy"]["file"] == path.parent / "next.csv"
    assert now.data.load == site.parent / "load.csv"
    assert now.policy.carbon_intensity == site.parent / "co2.csv"


def test_a_study_file_may_hold_its_scenario(tmp_path):
    path = tmp_path / "all.toml"
    path.write_text('seeds = 2\n[scenario]\ndata.load = "load.csv"\ntariff.buy = 0.2')
    runs = design(path).runs
    assert [(t.seed, t.scenario.data.load) for t in runs] == [(n, tmp_path / "load.csv") for n in (0, 1)]


def test_samples_fill_every_stratum_and_are_common_to_the_variants(site):
    text = """variants = { a = {}, b = { policy.grant = 0.1 } }
        [sample]
        count = 8
        ranges.storage.energy_cost = { low = 100, high = 180 }
        ranges."storage.power_cost" = { low = 1, high = 256, scale = "log" }
        ranges.dynamics.memory = { low = 1, high = 4, whole = true }"""
    runs = design(study(site, text)).runs
    first = [run.scenario for run in runs[:8]]
    assert sorted(s.storage.energy_cost // 10 for s in first) == list(range(10, 18))
    assert sorted(int(np.log2(s.storage.power_cost)) for s in first) == list(range(8))
    assert sorted(s.dynamics.memory for s in first) == [1, 1, 2, 2, 3, 3, 4, 4]
    assert [s.storage for s in first] == [run.scenario.storage for run in runs[8:]]
    fewer = design(study(site, text.rpartition("\n")[0])).runs
    assert [t.scenario.storage for t in fewer] == [t.scenario.storage for t in runs]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vary.tariff.sel = [1, 2]", 'Did you mean "sell"'),
        ("vary.policy.grant = [0.5, 1.5]", 'Variant "policy.grant=1.5".*less than 1'),
        ("vary.policy.grant = 0.5", "should be a list"),
        ("vary.policy.grant = []", "empty"),
        ("vary.policy.grant = [0.5, 0.5]", "0.5 is listed twice"),
        ("seeds = [1, 1]", "1 is listed twice"),
        ("seeds = true", "seeds"),
        ("seeds = 10001", "limit of a sweep is 10,000"),
        ("seeds = 5000\nvary.policy.grant = [0, 0.1, 0.2]", "15,000 runs"),
        ("", "nothing to vary"),
        ("variant.a = {}", 'Did you mean "variants"'),
        ('variants.today = {}\nbaseline = "todya"', 'Did you mean "today"'),
        ('variants."" = {}', "no name"),
        ("variants.a.policy.grant = 0.1\nvary.policy.grant = [0, 0.2]", "also varied"),
        ("variants.a.simulation.seed = 1", "seeds"),
        ("sample = { count = 2, ranges.policy.grant = { low = 0.5, high = 0.1 } }", "less than high"),
        ("sample = { count = 2, ranges.policy.grant = { low = 0.5 } }", "high: this key is required"),
        ("format_version = 99\nnew = 1", "newer"),
    ],
)
def test_a_faulty_study_is_refused(site, text, message):
    with pytest.raises(InputError, match=message):
        design(study(site, text))


def test_a_mistyped_key_is_reported_once(site):
    with pytest.raises(InputError) as refusal:
        design(site, vary={"policy.grnt": [0, 0.1], "tariff.sell": [0, 0.01]})
    assert len(refusal.value.problems) == 1


def test_a_setting_that_the_grid_would_undo_is_refused(site):
    with pytest.raises(InputError, match="also varied"):
        design(site, {"policy.grant": 0.5}, {"policy.grant": [0, 0.1]})


def test_the_bundled_studies_load_by_name():
    assert set(bundled_studies()) > {"feed-in-cut", "grant", "network-fee", "survival"}
    for name in bundled_studies():
        runs = design(name, vary={"simulation.seed": [0]}).runs
        assert {run.baseline for run in runs} <= {run.variant for run in runs}


def test_the_manuals_studies_are_sound(tmp_path):
    docs = Path(__file__).parents[2] / "docs"
    manual = "".join((docs / part / "sweeps.md").read_text("utf-8") for part in ("guides", "reference"))
    sizes = []
    for text in re.findall(r"```toml\n(.*?)```", manual, re.DOTALL):
        (tmp_path / "study.toml").write_text(text)
        sizes.append(len(design(tmp_path / "study.toml").runs))
    assert sizes == [9, 40]
