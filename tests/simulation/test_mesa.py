"""The model under Mesa's own tools: `batch_run` and the `DataCollector`."""

import gc
import inspect
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest

import ces_sim
from tests.communities import community

pytestmark = pytest.mark.filterwarnings("ignore:The `iterations` keyword:DeprecationWarning")
takes_rng = pytest.mark.skipif(
    "rng" not in inspect.signature(mesa.batch_run).parameters, reason="needs Mesa 3.4"
)
DAILY = {"settlement.period": "day"}
NOISY = {"operation.forecast": "noisy", "operation.controller": "schedule", "simulation.seed": 10}
GIVEN = {"storage.energy_kwh": 20, "storage.power_kw": 10}


def batch(scenario, parameters=None, **options):
    parameters = {"scenario": [scenario]} | (parameters or {})
    return pd.DataFrame(mesa.batch_run(ces_sim.CommunityModel, parameters, display_progress=False, **options))


def finished(scenario, **options):
    model = ces_sim.CommunityModel(scenario, **options)
    model.run_model()
    return model


@pytest.fixture(scope="module")
def noisy():
    return community(2, 1, overrides=NOISY | GIVEN | {"planning.for_controller": False})


def test_iterations_are_replicates_that_their_seed_repeats(noisy):
    rows = batch(noisy, iterations=3).groupby("iteration").first()
    assert rows["seed"].tolist() == [10, 11, 12]
    assert rows["saving"].nunique() == 3
    assert finished(noisy).datacollector.model_vars["saving"] == [rows["saving"][0]]
    assert finished(noisy, rng=12).datacollector.model_vars["saving"] == [rows["saving"][2]]


@pytest.mark.parametrize(
    ("parameters", "options", "seeds"),
    [
        ({"rng": [4, 7]}, {}, [4, 7]),
        ({"seed": [4, 7]}, {}, [4, 7]),
        ({"simulation.seed": [4]}, {"iterations": 2}, [4, 4]),
        ({"rng": [0]}, {"iterations": 2}, [0, 0]),
        pytest.param({}, {"rng": [4, 7]}, [4, 7], marks=takes_rng),
        pytest.param({}, {"rng": [None, None]}, [0, 1], marks=takes_rng),
    ],
)
def test_every_way_of_giving_a_seed_reaches_the_model(parameters, options, seeds):
    assert batch(community(1, 1), parameters, **options)["seed"].tolist() == seeds


def test_a_generator_gives_a_seed_and_anything_else_is_refused():
    scenario = community(1, 1)
    first, second = (ces_sim.CommunityModel(scenario, rng=np.random.default_rng(3)) for _ in range(2))
    assert first.terms.simulation.seed == second.terms.simulation.seed != 0
    with pytest.raises(ces_sim.InputError, match="is not a seed"):
        ces_sim.CommunityModel(scenario, rng="x")
    for other in ("seed", "simulation.seed"):
        with pytest.raises(ces_sim.InputError, match="Give one"):
            ces_sim.CommunityModel(scenario, rng=1, **{other: 7})
    assert "plugins" in inspect.signature(ces_sim.CommunityModel).parameters


def test_each_row_is_one_building_on_its_own_day(run):
    scenario = community(3, 3, overrides=DAILY | {"settlement.rule": "equal"})
    shares = run(scenario).shares.sort_values(["end", "building"])
    assert shares["community"].nunique() > 1
    rows = batch(scenario, data_collection_period=1)
    collector = finished(scenario).datacollector
    joined = collector.get_agent_vars_dataframe().reset_index()
    joined = joined.join(collector.get_model_vars_dataframe(), on="Step")
    for table in (rows, joined):
        assert table["Step"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
        assert pd.to_datetime(table["date"]).tolist() == shares["end"].tolist()
        assert table["name"].tolist() == shares["building"].tolist()
        assert table[["share", "payment"]].to_numpy() == pytest.approx(
            shares[["share", "payment"]].to_numpy()
        )
    assert batch(scenario)["share"].tolist() == rows["share"].tolist()[-3:]


def test_the_collected_saving_is_the_summarys(run):
    frictions = {"dynamics.switching_cost": 0.05, "dynamics.exit_fee": 0.02, "settlement.rule": "equal"}
    scrapping = {"events": [{"date": "2021-03-03", "resize": {"energy_kwh": 1, "power_kw": 1}}]}
    scenario = community(3, 3, overrides=DAILY | GIVEN | frictions | scrapping)
    result, collected = run(scenario), finished(scenario).datacollector.model_vars
    assert result.buildings[["switching_costs", "exit_fees", "debt_on_scrap"]].abs().sum().min() > 0
    assert collected["saving"][-1] == pytest.approx(result.summary["outcomes"]["saving"], abs=1e-9)
    assert collected["breakaways"][-1] == (result.events["kind"] == "breakaway").sum()
    assert collected["dsat"][0] == result.reviews["dsat"][0]


def test_a_finished_model_is_freed():
    held = weakref.ref(finished(community(2, 1)))
    gc.collect()
    assert held() is None
